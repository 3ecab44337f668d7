"""The median of a handful of numbers, inside a kernel."""

from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula


@formula
def median(values: Floats, count: int) -> float:
    """Of the first few values, which it sorts."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(0.5 * (values[(count - 1) // 2] + values[count // 2]))
