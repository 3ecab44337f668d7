"""What the speed costs: the surrogate's error, and the distance from a converged or whole fit."""

import numpy as np

from ngarch.daemon._engine.solver.cold import COLD_TOLERANCE
from ngarch.daemon._engine.solver.descent import Problem
from ngarch.daemon._engine.solver.search import search
from ngarch.surrogate import reference_price
from ngarch.surrogate._base.work import Budget, finish
from tests.support import beside_whole_refits, implied_vol, make_engine, shipped, tick


def surrogate_error(models=150):
    """RMS and 99th percentile in basis points, at points that no build has seen."""
    rng, domain, errors = np.random.default_rng(20_261_220), shipped()._domain, []
    for _ in range(models):
        params = domain.params_from_unit(rng.uniform(-1, 1, 5))
        steps, d = np.rint(np.exp(rng.uniform(0, np.log(504), 40))), rng.uniform(-3.2, 3.2, 40)
        k = np.zeros(40)
        for _ in range(30):  # Finds the strikes at about those d.
            k = -d * shipped()._deviations(params, steps, k)[0]
        contracts = {"steps": steps, "strike": np.exp(k), "forward": 1, "is_call": k > 0}
        ours, exact = (
            implied_vol(price(params, **contracts), steps, np.exp(k))
            for price in (shipped().price, reference_price)
        )
        errors.append(1e4 * np.abs(ours - exact))
    return {
        "rms_bp": np.sqrt(np.mean(np.square(errors))),
        "p99_bp": np.quantile(errors, 0.99),
        "points": np.size(errors),
    }


def warm_error(messages):
    """The largest gap in basis points, over ticks and fitted contracts, from two converged fits.

    `same` solves the warm fit's own problem, pull included, to the cold tolerance on a fresh patch.
    `unpulled` is a cold fit, which also follows the quote noise that the pull is there to ignore.
    """
    engine, gaps = make_engine(), {"same": [], "unpulled": []}
    for message in messages[:10]:
        tick(engine, message)
    calibrator, expand = engine._underlyings["SPX"].calibrator, shipped()._expand
    for message in messages[10:]:
        previous, pull = calibrator.x, calibrator._pull * calibrator._usual_cost
        _, prices = tick(engine, message)
        sample, used = engine.book("SPX").sample, prices["flags"] & 1 > 0
        problem = Problem(sample, calibrator._goal, previous, pull, COLD_TOLERANCE)
        x = finish(search(shipped(), expand(calibrator.x), problem, calibrator.x, Budget())).x
        steps = np.repeat(
            sample.expiries["terms"]["steps"],
            sample.expiries["sample"]["end"] - sample.expiries["sample"]["first"],
        )
        s = shipped()._deviations(
            shipped()._domain.params_from_unit(x), steps, sample.k[: len(steps)]
        )[0]
        cold = tick(make_engine(), message)[1]["implied_vol"][used]
        for name, vol in (("same", s * np.sqrt(252 / steps)), ("unpulled", cold)):
            gaps[name].append(1e4 * np.abs(prices["implied_vol"][used] - vol))
    return {
        name: {
            "max_bp": (every := np.concatenate(each)).max(),
            "rms_bp": np.sqrt(np.mean(every**2)),
        }
        for name, each in gaps.items()
    }


def resting_error(updates):
    """Gaps from refitting the whole book, in volatility, over the fitted contracts."""
    gaps = {"implied_vol": [], "fair_vol": []}
    for pair in beside_whole_refits(updates):
        used = pair[1].valuation.flags & 1 > 0
        ours, whole = (each.prices_message() | each.greeks_message() for each in pair)
        for name, found in gaps.items():
            found.append(1e4 * np.abs(ours[name] - whole[name])[used])
    return {
        name: {
            "rms_bp": np.sqrt(np.mean((every := np.concatenate(found)) ** 2)),
            "worst_tick_bp": max(np.sqrt(np.mean(each**2)) for each in found),
            "p99_bp": np.quantile(every, 0.99),
            "max_bp": every.max(),
        }
        for name, found in gaps.items()
    }
