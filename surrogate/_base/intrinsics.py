"""Two operations that are written in LLVM's own terms, because its vectoriser fumbles them."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


def _horner(_typing: object, coefficients: Any, x: Any) -> tuple[Any, Callable[..., Any]]:
    def emit(_context: object, builder: Any, _signature: object, arguments: Any) -> Any:
        terms = [builder.extract_value(arguments[0], i) for i in range(len(coefficients))]
        square = builder.fmul(arguments[1], arguments[1])
        while len(terms) > 2:
            terms[-3] = builder.fadd(builder.fmul(terms[-1], square), terms[-3])
            terms.pop()
        return builder.fadd(builder.fmul(terms[1], arguments[1]), terms[0])

    return numba.float64(coefficients, numba.float64), emit


polynomial = cast(Callable[[tuple[float, ...], float], float], intrinsic(_horner))
"""Horner's rule on the even and the odd terms side by side, for use inside a kernel.

It is emitted with no loop. For AMD's Zen, LLVM half unrolls a loop of unknown length before it is
inlined, and what is left of it keeps every loop around it from vectorising.
"""


def combiner(length: int) -> Callable[[Any, Any, int, Any], None]:
    """Makes `combine(weights, source, stride, out)`, for use inside a kernel:

        out[j] = sum_i weights[i] source[i stride + j],    j < length

    The sums stay in registers. The arrays are contiguous and of one type; no bound is checked.
    """

    # LLVM splits a vector into single numbers unless its length is a power of two.
    widths = [1 << bit for bit in reversed(range(length.bit_length())) if length >> bit & 1]

    def combine(_typing: object, weights: Any, source: Any, stride: Any, out: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: object, values: Any) -> None:
            shares, terms, sums = (
                context.make_array(kind)(context, builder, values[place])
                for kind, place in ((weights, 0), (source, 1), (out, 3))
            )
            vectors = [ir.VectorType(context.get_value_type(out.dtype), width) for width in widths]
            totals = [cgutils.alloca_once_value(builder, vector(None)) for vector in vectors]
            with cgutils.for_range(builder, shares.nitems) as loop:
                weight = builder.load(builder.gep(shares.data, [loop.index]))
                row = builder.gep(terms.data, [builder.mul(loop.index, values[2])])
                for total, piece in zip(totals, _pieces(builder, row, vectors), strict=True):
                    term = builder.load(piece, align=1)
                    product = builder.fmul(broadcast(builder, weight, term.type), term)
                    builder.store(builder.fadd(builder.load(total), product), total)
            for total, piece in zip(totals, _pieces(builder, sums.data, vectors), strict=True):
                builder.store(builder.load(total), piece, align=1)

        alike = all(each.is_c_contig and each.dtype == out.dtype for each in (weights, source, out))
        return (numba.void(weights, source, numba.int64, out), emit) if alike else None

    return cast(Callable[[Any, Any, int, Any], None], intrinsic(combine))


def _pieces(builder: Any, pointer: Any, vectors: list[Any]) -> Iterator[Any]:
    """Pointers to vectors of these types, one after another."""
    for vector in vectors:
        yield builder.bitcast(pointer, vector.as_pointer())
        pointer = builder.gep(pointer, [ir.IntType(64)(vector.count)])


def broadcast(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))
