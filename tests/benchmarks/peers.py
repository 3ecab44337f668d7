"""What else could refit on each tick. Only the fit is timed, not the preparing of its inputs."""

from functools import partial
from importlib.util import find_spec
from time import perf_counter
from typing import NamedTuple

import numpy as np
import QuantLib as ql  # noqa: N813
from scipy.optimize import least_squares
from scipy.stats import norm

from ngarch.replay._heston.model import Heston
from ngarch.surrogate import Params, reference_price
from ngarch.surrogate._options.black import option_price, time_values
from tests.support import DAY, fit_of, implied_vol, make_engine, shipped, tick

ACCURATE_ENOUGH = 1e-4  # RMS in volatility, against exact Heston prices.
ENGINES = {
    **{
        f"analytic, {n} points": partial(lambda n, model: ql.AnalyticHestonEngine(model, n), n)
        for n in (8, 12, 16, 24, 32, 48, 64, 96, 144)
    },
    **{
        f"COS, {n} terms": partial(lambda n, model: ql.COSHestonEngine(model, 16, n), n)
        for n in (32, 64, 128, 256)
    },
    "exponential fitting": ql.ExponentialFittingHestonEngine,
}
_TODAY = ql.Date(2, 6, 2025)
_START = Heston(0.02, 2.0, 0.04, 0.5, -0.6)


class Surface(NamedTuple):
    """The quotes that our engine fitted, on a forward of 1."""

    steps: np.ndarray
    strike: np.ndarray
    vol: np.ndarray
    params: Params

    @property
    def days(self):
        return np.rint(self.steps * 365 / 252).astype(int)

    def heston_vols(self, model):
        years = self.days / 365
        price = model.price(years=years, strike=self.strike, forward=1.0, is_call=self.strike > 1)
        return implied_vol(price, 252 * years, self.strike)


def surfaces(messages):
    engine, found = make_engine(), []
    for message in messages:
        fit, _ = tick(engine, message)
        expiries, k, s, _ = engine.book("SPX").sample
        steps = np.repeat(
            expiries["terms"]["steps"], expiries["sample"]["end"] - expiries["sample"]["first"]
        )
        vol = s[: len(steps)] * np.sqrt(252 / steps)
        found.append(Surface(steps, np.exp(k[: len(steps)]), vol, Params(**fit["params"])))
    return found


def _rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


class _QuantLib:
    def __init__(self, engine, start):
        ql.Settings.instance().evaluationDate = _TODAY
        self._flat = ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, 0.0, ql.Actual365Fixed()))
        spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
        self._model = ql.HestonModel(ql.HestonProcess(self._flat, self._flat, spot, *start))
        self._engine = ENGINES[engine](self._model)

    @property
    def model(self):
        theta, kappa, sigma, rho, v0 = self._model.params()
        return Heston(v0, kappa, theta, sigma, rho)

    def _helpers(self, surface):
        helpers = []
        for days, strike, vol in zip(
            surface.days.tolist(), surface.strike, surface.vol, strict=True
        ):
            terms = (
                ql.Period(days, ql.Days),
                ql.NullCalendar(),
                1.0,
                strike,
                ql.QuoteHandle(ql.SimpleQuote(vol)),
            )
            helpers.append(
                ql.HestonModelHelper(
                    *terms, self._flat, self._flat, ql.BlackCalibrationHelper.PriceError
                )
            )
            helpers[-1].setPricingEngine(self._engine)
        return helpers

    def refit(self, surface):
        """Price errors over vega, which are volatility errors with no inversion to pay for."""
        root_years = np.sqrt(surface.days / 365)
        s = surface.vol * root_years
        weights = (norm.pdf(s / 2 - np.log(surface.strike) / s) * root_years) ** -2
        helpers, started = self._helpers(surface), perf_counter()
        stop = ql.EndCriteria(400, 40, 1e-4, 1e-4, 1e-4)  # Loose, in its favour.
        self._model.calibrate(
            helpers,
            ql.LevenbergMarquardt(1e-8, 1e-4, 1e-4),
            stop,
            ql.NoConstraint(),
            weights.tolist(),
        )
        return perf_counter() - started

    def try_out(self, surface):
        """The seconds to price the surface once, and the error of those prices."""
        helpers, started = self._helpers(surface), perf_counter()
        prices = np.array([helper.modelValue() for helper in helpers])
        seconds, vols = (
            perf_counter() - started,
            implied_vol(prices, surface.days * 252 / 365, surface.strike),
        )
        return seconds, _rms(vols - surface.heston_vols(self.model))


def quantlib(found):
    """Warm refits with the fastest of its engines that is accurate enough at the optimum."""
    first = _QuantLib("analytic, 64 points", _START)
    first.refit(found[0])
    trials = {name: partial(_QuantLib(name, first.model).try_out, found[0]) for name in ENGINES}
    accurate = [name for name in ENGINES if trials[name]()[1] < ACCURATE_ENOUGH]
    best = min(accurate, key=lambda name: min(trials[name]() for _ in range(2)))
    peer = _QuantLib(best, first.model)
    seconds = [peer.refit(surface) for surface in found][1:]
    error = _rms(found[-1].heston_vols(peer.model) - found[-1].vol)
    return {
        "name": f"QuantLib {ql.__version__}, {best}",
        "model": "Heston",
        "start": "warm",
        "median": np.median(seconds),
        "rmse_vol": error,
    }


def beside_quantlib(messages, measure, refits=15):
    """Ours is measured on each side of QuantLib, and the slower run is the one that counts."""
    found = surfaces(messages[: refits + 1])
    before, theirs, after = measure(messages), quantlib(found), measure(messages)
    return max(before, after, key=lambda run: run["median"]), theirs


def scipy_on_reference(surface, previous):
    domain, steps = shipped()._domain, np.rint(surface.steps)

    def errors(x):
        price = reference_price(
            domain.params_from_unit(x),
            steps=steps,
            strike=surface.strike,
            forward=1,
            is_call=surface.strike > 1,
        )
        return implied_vol(price, steps, surface.strike) - surface.vol

    errors(start := domain.params_to_unit(previous.params))
    started = perf_counter()
    best = least_squares(errors, start, bounds=(-1, 1), diff_step=1e-4, ftol=1e-4, xtol=1e-4)
    seconds = perf_counter() - started
    return {
        "name": "SciPy on our reference pricer",
        "model": "NGARCH",
        "start": "warm",
        "median": seconds,
        "rmse_vol": _rms(best.fun),
    }


def stochastic_rs(surface):
    """Nothing if it is not installed. It offers no warm start."""
    if not find_spec("stochastic_rs"):
        return []
    import stochastic_rs as rs

    parts = [(surface.days == days, days / 365) for days in np.unique(surface.days).tolist()]
    k, variance = np.log(surface.strike), surface.vol**2 * surface.days / 365
    calls = option_price(time_values(k, np.sqrt(variance)), surface.strike, 1.0, True)
    slices = [
        rs.MarketSlice(
            (100 * surface.strike[at]).tolist(), (100 * calls[at]).tolist(), [True] * at.sum(), t
        )
        for at, t in parts
    ]
    started = perf_counter()
    model = Heston(*rs.HestonCalibrator(slices, 100.0, 0.0).calibrate()[:5])
    heston = {
        "model": "Heston",
        "median": perf_counter() - started,
        "rmse_vol": _rms(surface.heston_vols(model) - surface.vol),
    }

    inputs, times = [(k[at].tolist(), variance[at].tolist()) for at, _ in parts], []
    for _ in range(9):
        started = perf_counter()
        smiles = [rs.SviCalibrator(*each) for each in inputs]
        times.append(perf_counter() - started)
    vols = [
        smile.implied_vol(x, t) for smile, (at, t) in zip(smiles, parts, strict=True) for x in k[at]
    ]
    svi = {
        "model": "SVI, for each expiry",
        "median": np.median(times),
        "rmse_vol": _rms(vols - surface.vol),
    }
    return [{"name": "stochastic-rs", "start": "cold"} | each for each in (heston, svi)]


def american_inversions(chain, every=20):
    """Seconds for QuantLib to turn a chain's fitted quotes into volatilities, from the last tick's.

    It uses its fastest scheme, and Newton's method with our vega. One quote in `every` is timed.
    """
    before, now = (fit_of(message) for message in chain[:2])
    used, prices = np.flatnonzero(now.prices["flags"] & 1), now.prices
    ql.Settings.instance().evaluationDate, count = _TODAY, ql.Actual365Fixed()
    vol, spot, seconds = ql.SimpleQuote(0.2), now.message["spot"], 0.0
    for row in used[::every]:
        expiry_ns = prices["expiry_ns"][row]
        days = max(round((expiry_ns - now.message["ts_ns"]) / DAY), 1)
        rate = -np.log(now.surface.discount(expiry_ns)) * 365 / days
        paid = rate - np.log(now.surface.forward(expiry_ns) / spot) * 365 / days
        curves = (
            ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, max(r, 0.0), count))
            for r in (paid, rate)
        )
        flat = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), count)
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(flat)
        )
        right = ql.Option.Call if prices["is_call"][row] else ql.Option.Put
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(right, prices["strike"][row]),
            ql.AmericanExercise(_TODAY, _TODAY + days),
        )
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme()))
        guess, vega = (float(before.prices[name][row]) for name in ("fair_vol", "fair_vega"))
        mid, started = float(prices["bid"][row] + prices["ask"][row]) / 2, perf_counter()
        for _ in range(10):
            vol.setValue(guess)
            guess += (step := (mid - option.NPV()) / vega)
            if abs(step) < 1e-4:
                break
        seconds += perf_counter() - started
    return seconds * every
