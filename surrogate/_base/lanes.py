"""Eight numbers as one value inside a kernel, for eight small problems that are solved abreast."""

from collections.abc import Callable
from typing import Any, NewType, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.intrinsics import broadcast

LANES = 8
Lanes = NewType("Lanes", object)

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ROWS = numba.float64[:, ::1]


class _LanesType(numba.types.Type):  # type: ignore[misc]
    pass


@register_model(_LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: object, kind: object) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType("lanes")


def _row(context: Any, builder: Any, rows: Any, row: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _load(_typing: object, rows: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: object, values: Any) -> Any:
        return builder.load(_row(context, builder, *values), align=8)

    return _LANES(_ROWS, numba.int64), emit


def _store(_typing: object, rows: Any, row: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: object, values: Any) -> None:
        builder.store(values[2], _row(context, builder, *values[:2]), align=8)

    return numba.void(_ROWS, numba.int64, _LANES), emit


def _spread(_typing: object, number: Any) -> Any:
    def emit(_context: object, builder: Any, _signature: object, values: Any) -> Any:
        return broadcast(builder, values[0], _VECTOR)

    return _LANES(numba.float64), emit


def _signs(_typing: object, lanes: Any) -> Any:
    def emit(_context: object, builder: Any, _signature: object, values: Any) -> Any:
        positive = builder.fcmp_ordered(">", values[0], ir.Constant(_VECTOR, None))
        return builder.zext(builder.bitcast(positive, ir.IntType(LANES)), ir.IntType(64))

    return numba.int64(_LANES), emit


def _binary(operate: Callable[[Any, Any, Any], Any]) -> Callable[[Lanes, Lanes], Lanes]:
    def typed(_typing: object, a: Any, b: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _context, builder, _, both: operate(builder, *both)

    return cast(Callable[[Lanes, Lanes], Lanes], intrinsic(typed))


load = cast(Callable[[Floats, int], Lanes], intrinsic(_load))
"""A row of an array shaped (rows, LANES). Neither this nor `store` checks any bound."""
store = cast(Callable[[Floats, int, Lanes], None], intrinsic(_store))
spread = cast(Callable[[float], Lanes], intrinsic(_spread))
signs = cast(Callable[[Lanes], int], intrinsic(_signs))
"""A bit for each lane, which is set if its number is positive."""
plus = _binary(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
minus = _binary(lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
times = _binary(lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
greater = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
