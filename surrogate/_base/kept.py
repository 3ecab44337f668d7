"""Many arrays as one argument of a kernel.

numba takes a microsecond or more to inspect and unwrap a tuple of arrays, on every call.
"""

from typing import TYPE_CHECKING, Generic, TypeVar

import numba
from numba.experimental import structref

from ngarch.surrogate._base.jit import kernel

Value = TypeVar("Value")


@structref.register
class _KeptType(numba.types.StructRef):  # type: ignore[misc]
    pass


class Kept(structref.StructRefProxy, Generic[Value]):  # type: ignore[misc]
    """Only kernels can read its `value`."""

    value: Value
    _numba_type_ = structref.StructRefProxy._type  # The slot itself; numba's property is slow.

    if TYPE_CHECKING:

        def __init__(self, value: Value) -> None: ...


structref.define_proxy(Kept, _KeptType, ["value"])


@kernel
def keep(value: Value) -> Kept[Value]:
    """It shares the arrays, and keeps them alive."""
    return Kept(value)
