"""The record that `_audit` writes."""

import numpy as np

AUDIT = np.dtype(
    [
        ("current", np.int64),  # Its two-sided quotes that are current,
        ("inside", np.int64),  # those of them with `fair` inside,
        ("share", np.float64),  # their share, or NaN,
        ("used_inside", np.int64),  # and the count of those in the model's fit.
        ("loss", np.float64),  # The sum of their bounded squared misses from the mid.
        ("missed", np.int64),  # Quotes of any kind that `fair` is over a spread outside.
        ("failed", np.int64),  # True if under half are inside.
    ]
)
"""Of an expiry. A quote's is one byte: the flags that it earned when it was last audited."""
