"""Vendors' own files, from the shared data."""

import numpy as np
import pytest

from ngarch.daemon import Flag
from tests.support import (
    DAY,
    blank,
    held_out,
    inside_spread,
    jitter,
    make_engine,
    ns,
    rows,
    snapshots,
    strike_arbitrage,
    tick,
)

MINUTES = "spx_2018-01-05_datashop_1min.csv.gz"
# File, snapshot, and an exact least-squares fit's quote count and error, where one is known.
FULL_CHAINS = [
    ("spx_2008-11_daily.csv", 0, 524, 0.0193),
    ("spx_2008-11_daily.csv", 13, 462, 0.0184),
    ("spx_2011-01-24_cboe.csv", 0, 507, 0.0102),
    ("spx_2019_daily/SPX_20190425.csv.gz", 0, 3798, 0.0064),
    ("spx_2020-03-20_cboe.dat", 0, 6159, 0.0332),
    ("spx_2023-06-09_cboe.csv", 0, 5516, 0.0053),
]


@pytest.mark.parametrize(("name", "index", "used", "exact"), FULL_CHAINS)
def test_the_fit_is_as_good_as_the_exact_one(name, index, used, exact):
    on_friday = {"time": "2020-03-20 16:00"} if "2020" in name else {}  # It is stamped Sunday.
    fit, _ = tick(make_engine(), snapshots(name, **on_friday)[index])
    assert fit["status"] == "ok"
    assert fit["n_used"] == pytest.approx(used, rel=0.01)
    assert fit["rmse_vol"] == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize(
    "name",
    [
        *sorted({name.partition("/")[0] for name, *_ in FULL_CHAINS}),
        "spx_2011-01_ivolatility.csv",
        "spx_2020-12-01_optionmetrics.csv",
    ],
)
def test_fair_is_inside_the_spread_at_strikes_left_out(name):
    shares = []
    for message in snapshots(name):
        hidden = held_out(message)
        scored = hidden & (tick(make_engine(), message)[1]["flags"] & Flag.USED > 0)
        fit, prices = tick(make_engine(), blank(message, hidden))
        inside = (message["bid"] <= prices["fair"]) & (prices["fair"] <= message["ask"])
        shares.append(inside[scored].mean())
        assert strike_arbitrage(fit, prices) < 1e-9
    assert np.mean(shares) > 0.97
    assert min(shares) > 0.94  # A half day of 2008, whose narrow quotes lie on no smooth smile.


@pytest.mark.parametrize(
    ("name", "options", "count", "status"),
    [
        ("spx_2004-01-02_datashop_eod.csv", {}, 1, "ok"),
        ("rut_2023-09-20_cboe.json", {}, 1, "ok"),
        ("spx_2022-12-12_cboe_mostly_zeros.csv", {}, 1, "degraded"),
        (
            "spx_2026-03-13_yfinance.csv",
            {"time": "2026-03-13 16:00", "rate": 0.037, "dividend_yield": 0.012},
            1,
            "ok",
        ),
        ("btc_2021-06_optionsdx.txt", {"premium": "coin", "calendar": "24/7"}, 30, "ok"),
    ],
)
def test_the_other_layouts_fit(name, options, count, status):
    messages = snapshots(name, **options)
    fit, _ = tick(make_engine(calendar=options.get("calendar", "XNYS")), messages[0])
    assert (len(messages), fit["status"]) == (count, status)
    assert fit["n_used"] > 50


def test_the_pull_steadies_a_real_day():
    steadier, extra_error = jitter(snapshots(MINUTES))
    assert steadier > 5
    assert extra_error < 0.05


def test_fair_covers_the_same_day_expiry():
    shares = []
    for message in snapshots(MINUTES)[:380:10]:
        fair = tick(make_engine(), message)[1]["fair"]
        today = (message["expiry_ns"] == message["expiry_ns"][0]) & (message["bid"] > 0)
        shares.append(np.mean(((message["bid"] <= fair) & (fair <= message["ask"]))[today]))
    assert np.mean(shares) > 0.95


def closes():
    return [
        snapshots(f"spx_2026-08-{day}_cboe.csv.gz", time=f"2026-08-{day} 16:00", spot=spot)[0]
        for day, spot in ((19, 7707.98), (20, 7641.16))
    ]


@pytest.mark.parametrize("days", [closes, lambda: snapshots("spx_2019_daily")[5:7]])
def test_a_fifth_of_the_next_day_prices_the_rest(days):
    (before, after), engine = days(), make_engine()
    sent = np.random.default_rng(9).random(len(after["bid"])) < 0.2
    tick(engine, before)
    fit, prices = tick(engine, rows(after, sent, snapshot=False, seq=before["seq"] + 1))
    inside = inside_spread(prices, rows(after, ~sent & (after["bid"] > 0)))
    assert (fit["status"], inside.mean() > 0.95) == ("ok", True)


SPY_DIVIDENDS = [(ns(f"{day}T04:00Z"), 1.58) for day in ("2023-09-15", "2023-12-15", "2024-03-15")]


def american(name, symbol="XYZ", **changes):
    return tick(make_engine(), snapshots(f"american/{name}")[0] | changes, symbol)


@pytest.mark.parametrize(
    ("name", "changes", "least"),
    [
        *((f"{name}_2025-06-06.json.gz", {}, 0.98) for name in ("spy", "aapl", "nvda", "tsla")),
        ("spy_2022-07-12.json.gz", {}, 0.98),
        ("spy_2023-09-14.csv.gz", {}, 0.95),
        ("spy_2023-09-14.csv.gz", {"dividends": SPY_DIVIDENDS}, 0.98),
    ],
)
def test_american_chains_are_found_to_be_and_priced_inside_their_spreads(name, changes, least):
    (fit, prices), message = american(name, **changes), snapshots(f"american/{name}")[0]
    assert (fit["exercise"], fit["status"]) == ("american", "ok")
    assert inside_spread(prices, rows(message, message["bid"] > 0)).mean() > least


def test_spy_and_spx_imply_the_same_rates():
    curves = []
    for name in ("spy", "spx"):
        fit, _ = american(f"{name}_2023-09-14.csv.gz")
        years = (np.array(fit["expiries"]["expiry_ns"]) - fit["ts_ns"]) / (365 * DAY)
        rates = -np.log(fit["expiries"]["discount"]) / years
        curves.append(np.interp(np.linspace(0.5, 1, 20), years, rates))
    assert fit["exercise"] == "european"
    np.testing.assert_allclose(*curves, atol=0.005)


EXACT_FITS = {
    "tsla": ("07-23", 1.99, 1.79),
    "nvda": ("08-27", 1.36, 0.91),
    "aapl": ("07-31", 0.8, 0.75),
}


@pytest.mark.parametrize("name", EXACT_FITS)
@pytest.mark.parametrize("earnings", [False, True])
@pytest.mark.parametrize("loss", ["huber", "squares"])
def test_stocks_fit_as_well_as_the_exact_least_squares(name, earnings, loss, request):
    if (name, earnings, loss) == ("nvda", True, "huber"):
        reason = "25% over: Huber's loss lets the first week's wings go, and the RMS counts them"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    first, *exact = EXACT_FITS[name]
    events = (ns(f"2025-{first}T20:05Z") + 91 * DAY * np.arange(12 * earnings)).tolist()
    message = snapshots(f"american/{name}_2025-06-06.json.gz")[0] | {"events": events}
    assert 100 * tick(make_engine(loss=loss), message)[0]["rmse_vol"] < 1.15 * exact[earnings]
