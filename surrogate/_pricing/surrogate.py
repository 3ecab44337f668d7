"""The surrogate as users see it."""

import math
import os
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ngarch.surrogate._approx.polynomial import Polynomial
from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._models.ngarch.params import Params, check_request, price_with
from ngarch.surrogate._options.black import time_values
from ngarch.surrogate._pricing import file
from ngarch.surrogate._pricing.domain import Domain
from ngarch.surrogate._pricing.patch import Expander
from ngarch.surrogate._pricing.recipe import DATA
from ngarch.surrogate._pricing.smooth import Smiles

SHIPPED = {name: DATA / f"{name}.ngs" for name in ("market", "wide")}


class Surrogate:
    """A fast stand-in for `reference_price` on a box of parameters. Get one from `load`."""

    def __init__(self, polynomial: Polynomial, domain: Domain, identity: str) -> None:
        self._polynomial = polynomial
        self._domain = domain
        self._id = identity
        self._expand = Expander(polynomial, domain)

    @property
    def id(self) -> str:
        """Identifies the file's content; the `surrogate` of a fit message."""
        return self._id

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The range of each coordinate."""
        return self._domain.model_dump()

    def price(
        self,
        params: Params,
        *,
        steps: ArrayLike,
        strike: ArrayLike,
        forward: ArrayLike,
        is_call: ArrayLike,
    ) -> Floats:
        """Undiscounted European prices. Arguments broadcast, and steps may be fractional.

        Parameters outside the domain are refused. Strikes and maturities outside it are priced
        within no-arbitrage bounds, and `extrapolated` tells which they are. Prices are smooth in
        the parameters to rounding, so an optimiser may take small differences of them.
        """

        def time_value(params: Params, steps: Floats, k: Floats) -> Floats:
            return time_values(k, self._deviations(params, steps, k)[0])

        return price_with(time_value, check_request(params, steps, strike, forward, is_call))

    def jacobian(
        self,
        params: Params,
        *,
        steps: ArrayLike,
        strike: ArrayLike,
        forward: ArrayLike,
        is_call: ArrayLike,
    ) -> dict[str, Floats]:
        """Returns the derivative of `price` in each field of `params`, by the field's name.

        It takes the arguments of `price`, and each derivative has the shape of the prices.
        """
        request = check_request(params, steps, strike, forward, is_call)
        names = Params._fields
        gradients = request.each_model(self._time_value_gradients, (len(names),))
        bound = np.minimum(request.forward, request.strike)
        return {name: bound * gradients[..., column] for column, name in enumerate(names)}

    def extrapolated(
        self, params: Params, *, steps: ArrayLike, strike: ArrayLike, forward: ArrayLike
    ) -> Bools:
        """True where the strike or the maturity is beyond the domain."""
        request = check_request(params, steps, strike, forward, True)
        d = request.each_model(lambda *contracts: self._deviations(*contracts)[1])
        first, last = self._domain.steps
        return (np.abs(d) > self._domain.d[1]) | (request.steps < first) | (request.steps > last)

    def _deviations(self, params: Params, steps: Floats, k: Floats) -> tuple[Floats, Floats]:
        """Returns each contract's total implied deviation, and its d."""
        s = self._smiles.deviations(self._domain.params_to_unit(params), steps, k)
        return s, -k / s

    def _time_value_gradients(self, params: Params, steps: Floats, k: Floats) -> Floats:
        """Returns the derivatives of Black's time value, shaped (contracts, fields of `params`)."""
        s, gradients = self._smiles.with_gradients(self._domain.params_to_unit(params), steps, k)
        with np.errstate(over="ignore"):  # Vega is zero for a strike that is infinitely far out.
            vega = np.exp(-0.5 * (np.abs(k) / s - 0.5 * s) ** 2) / math.sqrt(2 * math.pi)
        result: Floats = vega[:, None] * (gradients @ self._domain.unit_jacobian(params))
        return result

    @cached_property
    def _smiles(self) -> Smiles:
        """It is made on first use, since a daemon has no need of this copy of the polynomial."""
        return Smiles(self._polynomial, self._domain)


def locate(path: str | os.PathLike[str] | None) -> Path:
    """A file that exists comes before a shipped surrogate of the same name."""
    given = Path(path) if path is not None else SHIPPED["market"]
    return given if given.is_file() else SHIPPED.get(str(given), given)


def load(path: str | os.PathLike[str] | None = None) -> Surrogate:
    """A file from `ngarch build`, or a shipped surrogate: "market", the default, or "wide"."""
    contents = file.read(locate(path))
    return Surrogate(contents.polynomial, contents.recipe.domain, contents.id)
