"""Expands a surrogate's polynomial about a point, into the `Patch` that the kernels work on."""

from functools import cached_property

import numpy as np

from ngarch.surrogate._approx.chebyshev import basis, differentiation, nodes
from ngarch.surrogate._approx.polynomial import Polynomial
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.work import Work, finish
from ngarch.surrogate._pricing.domain import STEPS, D, Domain
from ngarch.surrogate._pricing.smile import KNOTS, LANES, PAIRS, TERMS, Patch

_ONE = np.eye(STEPS, dtype=int)
# The order of derivative in each parameter: the patch's terms, then the pure third derivatives.
_ORDERS = np.vstack([np.zeros(STEPS, int), _ONE, _ONE[PAIRS].sum(axis=1), 3 * _ONE])
_FACTORIALS = np.array([[1.0], [1.0], [2.0], [6.0]])
_FINISHING_WORK = 60.0


class Expander:
    def __init__(self, polynomial: Polynomial, domain: Domain) -> None:
        self._polynomial, self._domain, self._maps = polynomial, domain, domain.maps
        knots, count = np.linspace(1, -1, KNOTS), polynomial.shape[D]
        on_knots = [basis(knots, count).T, basis(knots, count, 1).T / domain.d[1]]
        padding = (0, 0), (0, -count % LANES), (0, 0)
        self._on_knots = np.pad(np.array(on_knots, np.float32), padding)
        self._unpadded = self._on_knots[0, :count]
        self._degrees = np.arange(most := max(polynomial.shape[:STEPS]))
        self._derivatives = np.hstack([differentiation(most, order) for order in range(4)])
        self._on_steps = basis(nodes(8), polynomial.shape[STEPS]).astype(np.float32)

    def __call__(self, centre: Floats) -> Patch:
        return finish(self.in_pieces(centre))

    @cached_property
    def rough(self) -> "Expander":
        """Ten times as quick, and good enough to find the way to a fit."""
        return Expander(self._polynomial._sketch(), self._domain)

    def in_pieces(self, centre: Floats) -> Work[Patch]:
        angles = np.arccos(centre[:STEPS, None].clip(-1.0, 1.0))
        bases = (np.cos(angles * self._degrees) @ self._derivatives).reshape(STEPS, 4, -1)
        derivatives = yield from self._polynomial._mix(bases / _FACTORIALS, _ORDERS)
        terms = np.zeros((TERMS, derivatives.shape[1], self._on_knots.shape[1]), np.float32)
        terms[..., : derivatives.shape[2]] = derivatives[:TERMS]
        cubic = np.abs(self._on_steps @ derivatives[TERMS:] @ self._unpadded)
        yield _FINISHING_WORK
        return Patch(
            centre=centre.copy(),
            roughness=np.cbrt(cubic.max(axis=(1, 2)), dtype=float),
            terms=terms,
            on_knots=self._on_knots,
            maps=self._maps,
            last_step=self._domain.steps[1],
            widest_d=self._domain.d[1],
        )
