"""The model, and the checked form of a pricing request.

log(F[t+1] / F[t]) = -h/2 + sqrt(h) z
next h = beta0 + beta1 h + beta2 h (z - leverage)^2
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._options.black import option_price


class Params(NamedTuple):
    """Risk-neutral NGARCH(1,1) parameters, per step. `h0` is the variance of the first step."""

    h0: float
    beta0: float
    beta1: float
    beta2: float
    leverage: float

    @property
    def shock_share(self) -> float:
        """The part of persistence that comes through the shock: beta2 (1 + leverage^2)."""
        return self.beta2 * (1 + self.leverage**2)

    @property
    def persistence(self) -> float:
        """The share of this step's variance that is expected in the next."""
        return self.beta1 + self.shock_share


def require(holds: Bools, name: str, values: Floats, rule: str) -> None:
    if not holds.all():
        raise InputError(f"{name} must be {rule}, not {values[~holds].flat[0]:g}")


PerModel = Callable[[Params, Floats, Floats], Floats]
"""A function of one model, and flat arrays of positive steps and of k = log(strike / forward)."""


class Request(NamedTuple):
    """Contracts, broadcast to one shape, and the distinct models that `model` indexes."""

    models: Floats
    model: Ints
    steps: Floats
    strike: Floats
    forward: Floats
    is_call: Bools

    def each_model(self, function: PerModel, shape: tuple[int, ...] = ()) -> Floats:
        """Applies `function`, which gives each contract an array of this `shape`.

        The result is zero for contracts with no steps left.
        """
        k = np.asarray(np.log(self.strike) - np.log(self.forward))
        result = np.zeros(self.steps.shape + shape)
        for index, row in enumerate(self.models):
            rows = (self.model == index) & (self.steps > 0)
            result[rows] = function(Params(*row.tolist()), self.steps[rows], k[rows])
        return result


def check_request(
    params: Params, steps: ArrayLike, strike: ArrayLike, forward: ArrayLike, is_call: ArrayLike
) -> Request:
    rights = np.asarray(is_call)
    if rights.dtype.kind not in "biuf" or not np.isin(rights, (0, 1)).all():
        raise InputError(f"is_call must be true or false, not {is_call!r}")
    fields = np.stack(np.broadcast_arrays(*params), axis=-1).astype(float)
    models, model = np.unique(fields.reshape(-1, len(params)), axis=0, return_inverse=True)
    for name, values in zip(Params._fields, models.T, strict=True):
        require(np.isfinite(values), name, values, "finite")
        require((values >= 0) | (name == "leverage"), name, values, "zero or more")
    require(models[:, 0] > 0, "h0", models[:, 0], "positive")

    n, strikes, forwards = (np.asarray(values, float) for values in (steps, strike, forward))
    require(np.isfinite(n) & (n >= 0), "steps", n, "finite and zero or more")
    for name, values in (("strike", strikes), ("forward", forwards)):
        require(np.isfinite(values) & (values > 0), name, values, "finite and positive")
    columns = model.reshape(fields.shape[:-1]), n, strikes, forwards, rights.astype(bool)
    try:
        return Request(models, *np.broadcast_arrays(*columns))
    except ValueError:
        shapes = ", ".join(str(column.shape) for column in columns)
        raise InputError(
            f"params, steps, strike, forward and is_call do not broadcast: {shapes}"
        ) from None


def price_with(time_value: PerModel, request: Request) -> Floats:
    values = request.each_model(time_value)
    return option_price(values, request.strike, request.forward, request.is_call)
