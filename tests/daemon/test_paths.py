"""Simulated paths give back the model's own prices."""

import numpy as np
import pytest

from ngarch.replay import fit
from ngarch.surrogate import InputError
from tests.support import DAY, PARAMS, fit_of, market, ns


@pytest.mark.parametrize("scenario", ["calm", "stock", "futures"])
@pytest.mark.parametrize("nth", [1, 7])
def test_vanillas_give_back_price(scenario, nth):
    """The stock has dividends and earnings. Its fit is read as European, to have no premia."""
    (found,) = fit("heston", scenario=scenario, ticks=1, exercise="european")
    prices, expiry_ns = found.prices, found.message["expiries"]["expiry_ns"][nth]
    rows = np.flatnonzero((prices["expiry_ns"] == expiry_ns) & (abs(prices["delta"]) > 0.03))
    last = found.simulate(expiry_ns, paths=200_000 // nth, seed=1).price[:, -1:]
    sign = np.where(prices["is_call"][rows], 1, -1)
    paid = np.maximum(sign * (last - prices["strike"][rows]), 0) * found.surface.discount(expiry_ns)
    error = paid.std(axis=0) / np.sqrt(len(paid))
    assert (np.abs(paid.mean(axis=0) - prices["price"][rows]) < 4 * error).all()


def test_paths_start_now_stop_at_each_close_and_repeat_with_their_seed():
    (found,) = fit("heston", ticks=1)
    paths = found.simulate("2025-06-09", paths=5, seed=3)
    closes = [ns(f"2025-06-0{day}T20:00Z") for day in (2, 3, 4, 5, 6, 9)]
    assert paths.time_ns.tolist() == [found.message["ts_ns"], *closes]
    assert paths.price.shape == paths.variance.shape == (5, 7)
    assert (paths.price[0, 0], paths.variance[0, 0]) == (
        found.message["spot"],
        found.message["params"]["h0"],
    )
    np.testing.assert_array_equal(paths.price, found.simulate("2025-06-09", 5, 3).price)
    assert (paths.price[:, 1:] != found.simulate("2025-06-09", 5, 4).price[:, 1:]).all()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((["1d", "2d"],), "one time"),
        (("1y", 0), "paths"),
        (("1y", 10**9), "paths"),
        (("1y", 9, -1), "seed"),
    ],
)
def test_a_bad_argument_is_named(arguments, named):
    with pytest.raises(InputError, match=named):
        fit("heston", ticks=1)[0].simulate(*arguments)


@pytest.mark.parametrize(("longest", "is_shown"), [(30, False), (250, True)])
def test_the_long_run_volatility_needs_quotes_as_long_as_its_half_life(longest, is_shown):
    assert 30 < np.log(0.5) / np.log(PARAMS.persistence) < 250
    found = fit_of(market(days=(6, 10, 20, longest)), calendar="24/7").message
    assert (found["long_run_vol"] is not None) == is_shown
    assert found["expiries"]["expiry_ns"][-1] - found["ts_ns"] == longest * DAY


def test_paths_that_miss_the_forward_say_so(caplog):
    (found,) = fit("heston", ticks=1)
    found.simulate("1y", seed=1)
    assert not caplog.records
    found.message["params"] |= {"h0": 0.01, "beta0": 0.001, "beta1": 0.75, "beta2": 0.24}
    found.simulate("1y", seed=1)
    assert "off the forward" in caplog.text
