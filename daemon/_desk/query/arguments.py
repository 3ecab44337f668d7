"""What callers pass, checked."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ngarch.surrogate._base.arrays import Bools, Floats, as_array
from ngarch.surrogate._base.errors import InputError


def numbers(values: ArrayLike, name: str, rule: str, low: float, high: float = np.inf) -> Floats:
    """Strictly between the bounds."""
    array = as_array(values, name)
    if array.dtype.kind == "O" and all(isinstance(each, Real | Decimal) for each in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "iuf" or not ((array > low) & (array < high)).all():
        raise InputError(f"{name} must be {rule}, not {values!r:.80}")
    return array.astype(float)


def strikes(values: ArrayLike) -> Floats:
    return numbers(values, "strike", "positive numbers", 0)


def rights(values: ArrayLike) -> Bools:
    array = as_array(values, "is_call")
    if array.dtype.kind in "biuf" and ((array == 0) | (array == 1)).all():
        return array.astype(bool)
    words = np.char.lower(array.astype(str))
    calls = np.isin(words, ("call", "c", "true"))
    if not (calls | np.isin(words, ("put", "p", "false"))).all():
        raise InputError(f"is_call must be true or false, or call or put, not {values!r:.80}")
    return np.asarray(calls)


def shape_of(*arrays: Any) -> tuple[int, ...]:
    shapes = list(map(np.shape, arrays))
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(str(shape) for shape in shapes if shape)
        raise InputError(f"the arguments do not broadcast: {listed}") from None
