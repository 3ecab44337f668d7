"""Section 4.4: fit NGARCH to Heston prices with each pricer, and predict other contracts."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from ngarch.daemon._vocabulary import Message
from ngarch.replay._heston.model import Heston
from ngarch.replay._paper.box import BOX, calls, to_unit
from ngarch.surrogate._approx.polynomial import Polynomial
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._models.ngarch.params import Params
from ngarch.surrogate._pricing.surrogate import Surrogate

Pricer = Callable[[Params, Floats, Floats], Floats]
"""Discounted calls struck at 1, on a grid of days and spots."""

RATE = 0.05
MARKET = Heston(v0=0.025, kappa=2.0, theta=0.04, sigma=0.2, rho=-0.6)  # The paper gives none.

_SAMPLES = {
    "in": (np.arange(10.0, 341, 30), np.linspace(0.80, 1.18, 20)),
    "out": (np.arange(25.0, 326, 30), np.linspace(0.79, 1.17, 20)),
}
_START = Params(6.69e-5, 2.53e-7, 0.918, 0.041, 1.014)  # The paper's own estimate.


def by_reference(params: Params, days: Floats, spot: Floats) -> Floats:
    return calls([days, np.array([params.h0]), spot, np.array([RATE])], params[1:])[:, 0, :, 0]


def by_polynomial(polynomial: Polynomial) -> Pricer:
    def price(params: Params, days: Floats, spot: Floats) -> Floats:
        h0, *dynamics = np.array(params)[:, None]
        axes = to_unit([days, h0, spot, np.array([RATE]), *dynamics])
        return polynomial.grid(*axes).reshape(len(days), len(spot))

    return price


def by_surrogate(surrogate: Surrogate) -> Pricer:
    def price(params: Params, days: Floats, spot: Floats) -> Floats:
        growth = np.exp(RATE * days[:, None] / 365)
        return (
            surrogate.price(
                params, steps=days[:, None], strike=1, forward=spot * growth, is_call=True
            )
            / growth
        )

    return price


def _market(days: Floats, spot: Floats) -> Floats:
    years = days[:, None] / 365
    growth = np.exp(RATE * years)
    return MARKET.price(years=years, strike=1.0, forward=spot * growth, is_call=True) / growth


def calibrate(pricer: Pricer, surrogate: Surrogate | None = None) -> Message:
    """Least squares in price, within the paper's box, or within a surrogate's own."""
    if surrogate:
        params_at = surrogate._domain.params_from_unit
        start = surrogate._domain.params_to_unit(_START)
    else:
        low, high = np.array([BOX[name] for name in Params._fields]).T
        start = 2 * (np.array(_START) - low) / (high - low) - 1

        def params_at(x: Floats) -> Params:
            return Params(*(low + (high - low) * (x + 1) / 2).tolist())

    def errors(x: Floats, sample: str = "in") -> Floats:
        return (pricer(params_at(x), *_SAMPLES[sample]) - markets[sample]).ravel()

    def jacobian(x: Floats) -> Floats:
        here, steps = errors(x), np.diag(np.where(x > 0, -1e-3, 1e-3))
        return np.array([(errors(x + step) - here) / step.sum() for step in steps]).T

    markets = {name: _market(*sample) for name, sample in _SAMPLES.items()}
    best = least_squares(errors, start, jacobian, (-1, 1), ftol=1e-3, gtol=1e-14, max_nfev=60).x
    misses = {name: np.abs(errors(best, name)) for name in _SAMPLES}
    return params_at(best)._asdict() | {
        f"{name}_{kind}": float(reduce(miss))
        for name, miss in misses.items()
        for kind, reduce in (("max", np.max), ("mean", np.mean))
    }
