"""The figures of docs/surface.md: `python -m tests.benchmarks.surfaces`."""

import numpy as np
from scipy.special import ndtr

from ngarch.daemon import Flag
from tests.benchmarks.report import table
from tests.support import DAY, blank, fit_of, held_out, inside_spread, rows, snapshots

CHAINS = {
    "SPX 2008-11-03": "spx_2008-11_daily.csv",
    "SPX 2011-01-24": "spx_2011-01-24_cboe.csv",
    "SPX 2019-04-25": "spx_2019_daily/SPX_20190425.csv.gz",
    "SPX 2020-03-20": "spx_2020-03-20_cboe.dat",
    "SPX 2023-06-09": "spx_2023-06-09_cboe.csv",
    "SPX 2023-09-14": "american/spx_2023-09-14.csv.gz",
    "SPX 2026-08-19": "spx_2026-08-19_cboe.csv.gz",
    "SPX 2026-08-20": "spx_2026-08-20_cboe.csv.gz",
    "RUT 2023-09-20": "rut_2023-09-20_cboe.json",
}
SPOTS = {"SPX 2026-08-19": 7707.98, "SPX 2026-08-20": 7641.16}


def straight_lines(found, hidden):
    """Whether each hidden quote is met by a line in time through its strike's volatilities."""
    surface, now, expiry_ns = found.surface, hidden["ts_ns"], hidden["expiry_ns"]
    quoted = np.unique(found.prices["expiry_ns"][found.prices["bid"] > 0])
    after = np.searchsorted(quoted, expiry_ns)
    before, after = quoted[np.maximum(after - 1, 0)], quoted[np.minimum(after, len(quoted) - 1)]
    share, strike = (expiry_ns - before) / np.maximum(after - before, 1), hidden["strike"]
    vol = surface.vol(before, strike)
    vol = vol + np.clip(share, 0, 1) * (surface.vol(after, strike) - vol)
    s, forward = vol * np.sqrt((expiry_ns - now) / (365 * DAY)), surface.forward(expiry_ns)
    d, sign = np.log(forward / strike) / s + s / 2, np.where(hidden["is_call"], 1, -1)
    price = sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - s)))
    price *= surface.discount(expiry_ns)
    return (hidden["bid"] <= price) & (price <= hidden["ask"])


def scores(name):
    message = snapshots(CHAINS[name])[0]
    message |= {"spot": SPOTS.get(name, message["spot"])}
    found, two_sided, strikes = fit_of(message), message["bid"] > 0, held_out(message)
    thirds = np.isin(message["expiry_ns"], np.unique(message["expiry_ns"])[1::3])
    hidden, used = rows(message, thirds & two_sided), found.prices["flags"] & Flag.USED > 0
    without, no_night = (fit_of(blank(message, thirds), **s) for s in ({}, {"night_share": 0}))
    fitted = rows(found.prices, used)
    shares = (
        (fitted["bid"] <= found.prices["price"][used])
        & (found.prices["price"][used] <= fitted["ask"]),
        inside_spread(found.prices, rows(message, two_sided)),
        inside_spread(fit_of(blank(message, strikes)).prices, rows(message, strikes & two_sided)),
        inside_spread(without.prices, hidden),
        inside_spread(no_night.prices, hidden),
        straight_lines(without, hidden),
    )
    fit = found.message
    return (
        name,
        f"{fit['n_used']:,}",
        f"{100 * fit['rmse_vol']:.2f}",
        *(f"{s.mean():.1%}" for s in shares),
    )


def clock_shares(name):
    """From variances at the money: nights over their whole days, and weekends over weekdays."""
    surface = fit_of(snapshots(CHAINS[name])[0]).surface
    times = surface.message["expiry_ns"]
    variance = surface.vol(times, surface.forward(times)) ** 2 * (times - surface.message["ts_ns"])
    hours, rises = np.round(np.diff(times) / (DAY / 24), 1), np.diff(variance)
    nights = np.flatnonzero((hours[:-1] == 17.5) & (hours[1:] == 6.5))
    weekends = rises[(hours == 72) & (times[1:] // DAY % 7 == 4)] / np.median(rises[hours == 24])
    return rises[nights] / (rises[nights] + rises[nights + 1]), weekends


def main():
    headers = (
        "chain",
        "fitted",
        "rmse_vol",
        "price",
        "fair",
        "strikes",
        "expiries",
        "no night",
        "lines",
    )
    table("Inside the spread", headers, map(scores, CHAINS))
    daily = [name for name in CHAINS if name.startswith("SPX 202") and "2020" not in name]
    found = map(np.concatenate, zip(*map(clock_shares, daily), strict=True))
    for what, ratios in zip(("nights", "weekends"), found, strict=True):
        print(
            f"{len(ratios)} {what}: median {np.median(ratios):.2f}, of {np.sort(ratios).round(2)}"
        )


if __name__ == "__main__":
    main()
