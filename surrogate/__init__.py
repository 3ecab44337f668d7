"""NGARCH(1,1) option prices, exact and fast, estimates from returns, and Chebyshev reductions.

The names in `__all__` are the public API. Everything with a leading underscore may change.
"""

from typing import TYPE_CHECKING

from ngarch.surrogate._base import lazy
from ngarch.surrogate._base.errors import InputError

__all__ = [
    "InputError",
    "Interpolant",
    "Params",
    "Polynomial",
    "Surrogate",
    "estimate",
    "hierarchical",
    "interpolate",
    "load",
    "reference_price",
    "tensor_train",
]

if TYPE_CHECKING:
    from ngarch.surrogate._approx.polynomial import Interpolant, Polynomial, interpolate
    from ngarch.surrogate._approx.train import tensor_train
    from ngarch.surrogate._approx.tree import hierarchical
    from ngarch.surrogate._models.ngarch.estimation import estimate
    from ngarch.surrogate._models.ngarch.params import Params
    from ngarch.surrogate._models.ngarch.reference import reference_price
    from ngarch.surrogate._pricing.surrogate import Surrogate, load
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            "._approx.polynomial": ["Interpolant", "Polynomial", "interpolate"],
            "._approx.train": ["tensor_train"],
            "._approx.tree": ["hierarchical"],
            "._models.ngarch.estimation": ["estimate"],
            "._models.ngarch.params": ["Params"],
            "._models.ngarch.reference": ["reference_price"],
            "._pricing.surrogate": ["Surrogate", "load"],
        },
    )
