"""The surface by days and delta, as vendors of history give it."""

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._desk.notebook.columns import Columns
from ngarch.daemon._desk.notebook.fit import Fit
from ngarch.surrogate._base.arrays import Bools, Floats, Ints

_DAYS = np.repeat([10, 30, 60, 91, 182, 365, 730], 6)
_DELTAS = np.tile([-0.1, -0.25, -0.5, 0.5, 0.25, 0.1], 7)


def grid_columns(fit: Fit) -> Columns:
    """With no surface, its numbers are NaN."""
    ts_ns, count = fit.message["ts_ns"], len(_DAYS)
    expiry_ns, (strike, vol, forward) = ts_ns + _DAYS * DAY_NS, np.full((3, count), np.nan)
    if len(fit.surface.message["expiry_ns"]):
        forward, strike = fit.surface.forward(expiry_ns), fit.surface.strike(expiry_ns, _DELTAS)
        found = np.isfinite(strike)
        vol[found] = fit.surface.vol(expiry_ns[found], strike[found])
    return {
        "symbol": np.full(count, fit.message["symbol"]),
        "time": np.full(count, ts_ns, "M8[ns]"),
        "days": _DAYS,
        "delta": _DELTAS,
        "strike": strike,
        "vol": vol,
        "forward": forward,
        "extrapolated": ~_among_quotes(fit, expiry_ns, strike / forward),
    }


def _among_quotes(fit: Fit, expiry_ns: Ints, moneyness: Floats) -> Bools:
    """Whether sound expiries are quoted on both sides of each point, in time and in strike."""
    doubtful_ns = fit.surface.message["doubtful_ns"]
    sound = [each for each in fit._slices if each.is_quoted and each.expiry_ns not in doubtful_ns]
    if not sound:
        return np.zeros(len(expiry_ns), bool)
    times = [each.expiry_ns for each in sound]
    ends = np.array([s.strike[np.isfinite(s.mid)][[0, -1]] / s.forward for s in sound])
    lowest, highest = (np.interp(expiry_ns, times, end, np.nan, np.nan) for end in ends.T)
    return np.asarray((lowest <= moneyness) & (moneyness <= highest))
