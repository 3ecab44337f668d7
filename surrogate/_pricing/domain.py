"""The box that a surrogate covers, and the maps between it and the cube [-1, 1]^7.

The coordinates are chosen so that a box holds only valid models, and the maps so that the
interpolated function, log(s / sqrt(steps)), needs few nodes. Both are part of the file format.

    x = (warp(value - origin) - centre) / half

The warp is arctan for leverage and log|.| for the rest, except d, which is only scaled.
"""

import math
from functools import cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.jit import routine
from ngarch.surrogate._models.ngarch.params import Params

AXES = ("beta0", "persistence", "shock_share", "leverage", "h0", "steps", "d")
"""The polynomial's variables, in order."""
BETA0, PERSISTENCE, SHOCK_SHARE, LEVERAGE, H0, STEPS, D = range(len(AXES))
PARAMETER_AXES = AXES[:STEPS]

_DEFINITIONS = {
    "shock_share": "shock_share = beta2 (1 + leverage^2)",
    "persistence": "persistence = beta1 + beta2 (1 + leverage^2)",
}
_SLACK = 1e-6  # Relative; forgives a parameter on a bound that was rounded for print.
_COMPLEX_STEP = 1e-30  # In a parameter's own unit. Its square is lost in rounding beside any.

Range = tuple[Annotated[float, Field(strict=True)], Annotated[float, Field(strict=True)]]


@routine
def to_unit(maps: Floats, axis: int, value: float) -> float:
    origin, centre, half = maps[axis, 0], maps[axis, 1], maps[axis, 2]
    warped = math.atan(value - origin) if axis == LEVERAGE else math.log(abs(value - origin))
    return float((warped - centre) / half)


@routine
def from_unit(maps: Floats, axis: int, x: float) -> tuple[float, float]:
    """The value at x, and its derivative in x."""
    origin, centre, half = maps[axis, 0], maps[axis, 1], maps[axis, 2]
    if axis == LEVERAGE:
        offset = math.tan(centre + half * x)
        return origin + offset, half * (1 + offset**2)
    offset = math.copysign(math.exp(centre + half * x), half)
    return origin + offset, half * offset


class Domain(BaseModel):
    """Ranges of the parameters, of the steps, and of d = -log(K/F) / s."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    h0: Range
    beta0: Range
    shock_share: Range
    persistence: Range
    leverage: Range
    steps: Range
    d: Range

    @model_validator(mode="after")
    def _holds_only_valid_models(self) -> Self:
        for name in AXES:
            low, high = getattr(self, name)
            if not low < high:
                raise ValueError(f"domain.{name} must run from low to high, not {low} to {high}")
            if name not in ("leverage", "d") and low <= 0:
                raise ValueError(f"domain.{name} must be positive, not from {low}")
        if self.shock_share[1] >= self.persistence[0]:
            raise ValueError(
                f"the domain holds invalid models: shock_share {self.shock_share[1]} with "
                f"persistence {self.persistence[0]} leaves no positive beta1"
            )
        if self.h0[1] > 1:
            raise ValueError(f"domain.h0 is a variance per step, at most 1, not {self.h0[1]}")
        if self.steps[0] != 1 or self.steps[1] % 1 or not 8 <= self.steps[1] <= 5000:
            raise ValueError("domain.steps must run from 1 to a whole number from 8 to 5000")
        if self.d[0] != -self.d[1] or not 1 <= self.d[1] <= 4:
            raise ValueError("domain.d must run from -x to x, with x from 1 to 4")
        return self

    @property
    def maps(self) -> Floats:
        """(origin, centre, half) for each axis but d."""
        return _maps(self)

    def from_unit(self, axis: int, x: ArrayLike) -> Floats:
        points = np.array(x, float, ndmin=1)
        if axis == D:
            points *= self.d[1]
            return points
        maps = self.maps
        return np.array([self._value(maps, axis, point) for point in points])

    def _value(self, maps: Floats, axis: int, x: float) -> float:
        low, high = getattr(self, AXES[axis])
        return float(min(max(from_unit(maps, axis, x)[0], low), high))

    def params_from_unit(self, x: Floats) -> Params:
        maps = self.maps
        beta0, persistence, share, leverage, h0 = (
            self._value(maps, axis, float(x[axis])) for axis in range(STEPS)
        )
        return Params(h0, beta0, persistence - share, share / (1 + leverage**2), leverage)

    def params_to_unit(self, params: Params) -> Floats:
        """Refuses, by name, a parameter that is outside the box."""
        x = np.empty(STEPS)
        for axis in (H0, BETA0, LEVERAGE, SHOCK_SHARE, PERSISTENCE):  # Causes before effects.
            name = AXES[axis]
            value, (low, high) = getattr(params, name), getattr(self, name)
            slack = _SLACK * (min(abs(value), high) if low > 0 else 1.0)
            if not low - slack <= value <= high + slack:
                raise InputError(
                    f"{_DEFINITIONS.get(name, name)} is {value:.6g}, "
                    f"outside the surrogate's range of {low:g} to {high:g}"
                )
            x[axis] = to_unit(self.maps, axis, float(value))
        return np.clip(x, -1.0, 1.0)

    def unit_jacobian(self, params: Params) -> Floats:
        """Returns the derivatives of `params_to_unit`, shaped (axes, fields of `params`).

        The model's own formulas for its coordinates are differentiated by a complex step.
        """
        x = self.params_to_unit(params)
        fields = np.array(params)[:, None] + 1j * _COMPLEX_STEP * np.eye(len(params))
        stepped = type(params)(*fields)
        rows = [
            getattr(stepped, name).imag / _COMPLEX_STEP / from_unit(self.maps, axis, x[axis])[1]
            for axis, name in enumerate(PARAMETER_AXES)
        ]
        return np.array(rows)


@cache
def _maps(domain: Domain) -> Floats:
    origins = (0.0, domain.persistence[1] + 0.015, -0.05, 0.2 * sum(domain.leverage), 0.0, -1.0)
    maps = np.array([(origin, 0.0, 1.0) for origin in origins])  # The origins are empirical.
    for axis, name in enumerate(AXES[:D]):
        low, high = (to_unit(maps, axis, end) for end in getattr(domain, name))
        maps[axis, 1:] = (high + low) / 2, (high - low) / 2
    return maps
