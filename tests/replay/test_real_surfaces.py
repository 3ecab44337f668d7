"""The surface and the Greeks, against real chains and Cboe's own columns."""

import numpy as np
import pandas as pd
import pytest

from ngarch.daemon import Flag
from ngarch.replay import fit
from tests.support import (
    DAY,
    blank,
    fit_of,
    inside_spread,
    make_engine,
    rows,
    shared,
    snapshots,
    surface_arbitrage,
    tick,
)

INDEX_CHAINS = [
    "spx_2008-11_daily.csv",
    "spx_2011-01-24_cboe.csv",
    "spx_2019_daily/SPX_20190425.csv.gz",
    "spx_2020-03-20_cboe.dat",
    "spx_2023-06-09_cboe.csv",
    "spx_2026-08-20_cboe.csv.gz",
    "rut_2023-09-20_cboe.json",
    "american/spx_2023-09-14.csv.gz",
]


@pytest.mark.parametrize("name", INDEX_CHAINS)
def test_index_quotes_are_inside_their_spreads_with_no_arbitrage(name):
    found = fit_of(message := snapshots(name)[0])
    assert inside_spread(found.prices, rows(message, message["bid"] > 0)).mean() > 0.99
    assert not (found.prices["flags"] & Flag.CALENDAR_ARBITRAGE).any()
    assert surface_arbitrage(found.surface) < 1e-5


@pytest.mark.parametrize("name", INDEX_CHAINS)
def test_every_third_expiry_is_priced_unquoted(name):
    message = snapshots(name)[0]
    hidden = np.isin(message["expiry_ns"], np.unique(message["expiry_ns"])[1::3])
    prices = fit_of(blank(message | {"spot": message["spot"] or 7641.16}, hidden)).prices
    assert inside_spread(prices, rows(message, hidden & (message["bid"] > 0))).mean() > 0.75


@pytest.mark.parametrize(("day", "spot"), [(19, 7707.98), (20, 7641.16)])
def test_greeks_are_cboes(day, spot):
    frame = pd.read_csv(shared(f"chains/spx_2026-08-{day}_cboe.csv.gz"))
    ours = pd.DataFrame(fit(frame, spot=spot)[0].prices)
    ours = ours[(ours["expiry"] - ours["time"]).dt.days.between(7, 730)]
    root = np.where(ours["expiry"].dt.hour < 16, "SPX", "SPXW")
    code = ours["expiry"].dt.strftime("%y%m%d") + ours["right"].str[0].str.upper()
    ours["option"] = root + code + (1000 * ours["strike"]).map("{:08.0f}".format)
    both = ours.merge(frame, on="option", suffixes=("", "_cboe"))
    both = both[both["delta_cboe"].abs().between(0.1, 0.5)]
    gaps = {
        "delta": (both["fair_delta"] - both["delta_cboe"]).abs().median(),
        "points": 100 * (both["fair_vol"] - both["iv"]).abs().median(),
        "vega": (both["fair_vega"] / 100 / both["vega_cboe"] - 1).abs().median(),
    }
    print(gaps)
    assert len(both) > 2000
    assert gaps["delta"] <= 0.005
    assert gaps["points"] <= 0.05
    assert gaps["vega"] <= 0.02


def test_the_last_half_hour_of_a_same_day_expiry():
    engine, inside = make_engine(), []
    for message in snapshots("spx_2018-01-05_datashop_1min.csv.gz")[350:390]:
        left_ns, prices = message["expiry_ns"] - message["ts_ns"], tick(engine, message)[1]
        today = (left_ns <= 1800 * 10**9) & (message["bid"] > 0)
        inside += inside_spread(prices, rows(message, today)).tolist()
    assert len(inside) > 1000
    assert np.mean(inside) > 0.95


def cboe_variance(quotes, years, rate=0.02):
    """One expiry's, by the VIX white paper: the strip ends at two zero bids in a row."""
    calls, puts = (quotes[quotes["is_call"] == c].set_index("strike").sort_index() for c in (1, 0))
    both = (calls["bid"] > 0) & (puts["bid"].reindex(calls.index) > 0)
    gap = (calls["mid"] - puts["mid"]).loc[both.index[both]]
    forward = gap.abs().idxmin() + np.exp(rate * years) * gap[gap.abs().idxmin()]
    money = gap.index[gap.index <= forward].max()
    strip = {money: (calls["mid"][money] + puts["mid"][money]) / 2}
    for wing in (puts[puts.index < money][::-1], calls[calls.index > money]):
        unbid = wing["bid"] <= 0
        strip |= wing["mid"][~unbid & ~(unbid & unbid.shift(fill_value=False)).cummax()].to_dict()
    strike, mid = np.array(sorted(strip.items())).T
    total = 2 * np.exp(rate * years) * np.sum(np.gradient(strike) / strike**2 * mid)
    return total - (forward / money - 1) ** 2


def test_vol_30d_is_the_vix_of_the_quotes():
    gaps = []
    for message in [*snapshots("spx_2019_daily"), *(snapshots(n)[0] for n in INDEX_CHAINS[3:])]:
        quotes = pd.DataFrame({n: message[n] for n in ("expiry_ns", "strike", "is_call", "bid")})
        quotes["mid"] = (message["bid"] + message["ask"]) / 2
        quotes["days"] = (quotes["expiry_ns"] - message["ts_ns"]) / DAY
        quotes = quotes.drop_duplicates(["expiry_ns", "strike", "is_call"])
        fridays = quotes["days"][(quotes["expiry_ns"] // DAY) % 7 == 1]
        terms = fridays[fridays <= 30].max(), fridays[fridays > 30].min()
        variances = [cboe_variance(quotes[quotes["days"] == d], d / 365) for d in terms]
        vix = np.sqrt(np.interp(30, terms, variances) * 365 / 30)
        gaps.append(100 * abs(fit_of(message).message["vol_30d"] - vix))
    print(np.round(gaps, 2), np.median(gaps))
    assert np.median(gaps) < 0.3
