"""The records that `_ageing` writes."""

import numpy as np

AGEING = np.dtype(
    [
        ("unconfirmed_ns", np.int64),  # Since when its quotes alone have shown a jump; or 0.
        ("unverified", np.int64),  # True if it has had no new pair since the others showed one.
        ("may_rest", np.int64),
        ("resting", np.int64),
    ]
)
"""Of an expiry."""

LAST_READ = np.dtype(
    [
        ("ts_ns", np.int64),
        ("log_spot", np.float64),
        ("steps", np.float64),
        ("forward", np.float64),
        ("discount", np.float64),
        ("doubtful", np.int64),
        ("least_s", np.float64),
    ]
)
"""An expiry when its quotes were last read."""

CARRIED = np.dtype(
    [
        # The observation, made once: the terms that it came under, and its volatility in them.
        ("forward", np.float64),
        ("discount", np.float64),
        ("vol", np.float64),  # A step's; NaN until it is needed, and 0 if there is none.
        ("width", np.float32),  # Its half spread over that; infinite for a stub.
        ("stripped", np.float32),  # Its early-exercise premium then,
        ("premium", np.float32),  # and now.
        # What turns its prices into European ones of the present, and how far that can be trusted.
        ("vol_error", np.float32),  # In price, as are the next two.
        ("shift", np.float64),
        ("forward_error", np.float32),
    ],
    align=True,
)
"""Of a quote."""
