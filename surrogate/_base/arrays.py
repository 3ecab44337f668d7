"""Names for the array types in use, and an array from what a caller passes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ngarch.surrogate._base.errors import InputError

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Bools = NDArray[np.bool_]


def as_array(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
