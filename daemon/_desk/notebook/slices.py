"""An answer cut by expiry, with quotes and fair prices turned back into volatilities."""

import math
from typing import NamedTuple

import numpy as np

from ngarch.daemon._desk.terminal.screen import shown, utc
from ngarch.daemon._vocabulary import Message, Verdict
from ngarch.surrogate._base.arrays import Bools, Bytes, Floats
from ngarch.surrogate._options.black import implied_deviations


class Quoted(NamedTuple):
    """Beside each row of an answer, its quote and what became of it."""

    bid: Floats
    ask: Floats
    verdicts: Bytes
    premia: Floats
    """For early exercise."""
    steps_per_year: float


class Slice(NamedTuple):
    """One expiry. Its arrays have a place for each strike, and its volatilities may be NaN."""

    expiry_ns: int
    steps: float
    forward: float
    discount: float
    strike: Floats
    bid: Floats
    ask: Floats
    mid: Floats
    model: Floats
    fair: Floats
    used: Bools
    rejected: Bools
    inside: Bools

    @property
    def is_quoted(self) -> bool:
        return bool(np.isfinite(self.mid).sum() > 1)

    def at_the_money(self, vols: Floats) -> float:
        known = np.isfinite(vols)
        if not known.any():
            return np.nan
        return float(np.interp(self.forward, self.strike[known], vols[known], np.nan, np.nan))


def deviations(price: Floats, strike: Floats, forward: Floats | float, is_call: Bytes) -> Floats:
    """Black's, of undiscounted European prices."""
    intrinsic = np.maximum(np.where(is_call, forward - strike, strike - forward), 0)
    value = (price - intrinsic) / np.minimum(strike, forward)
    return implied_deviations(np.log(strike / forward), value)


def slices(fit: Message, prices: Message, quoted: Quoted) -> list[Slice]:
    terms = fit["expiries"]
    columns = zip(
        *(terms[name] for name in ("expiry_ns", "steps", "forward", "discount")), strict=True
    )
    return [_slice(prices, quoted, *expiry) for expiry in columns]


def _slice(
    prices: Message,
    quoted: Quoted,
    expiry_ns: int,
    steps: float,
    forward: float,
    discount: float,
) -> Slice:
    rows = np.flatnonzero(prices["expiry_ns"] == expiry_ns)
    # At each strike, the contract that was used; else the one out of the money; else the other.
    in_the_money = (prices["strike"][rows] < forward) == prices["is_call"][rows]
    rows = rows[np.lexsort((in_the_money, quoted.verdicts[rows] != Verdict.USED))]
    strike, first = np.unique(prices["strike"][rows], return_index=True)
    rows = rows[first]
    is_call, premia = prices["is_call"][rows], quoted.premia[rows]

    def vol(price: Floats) -> Floats:
        s = deviations((price - premia) / discount, strike, forward, is_call)
        return s * math.sqrt(quoted.steps_per_year / steps)

    fair, verdicts = prices["fair"][rows], quoted.verdicts[rows]
    bid, ask = quoted.bid[rows], quoted.ask[rows]
    bid, ask = (np.where((bid > 0) & (ask > 0), side, np.nan) for side in (bid, ask))
    vols = vol(bid), vol(ask), vol((bid + ask) / 2), prices["implied_vol"][rows], vol(fair)
    masks = verdicts == Verdict.USED, verdicts >= Verdict.INVALID, (bid <= fair) & (fair <= ask)
    return Slice(expiry_ns, steps, forward, discount, strike, *vols, *masks)


EXPIRY_HEADERS = (
    "expiry, UTC",
    "steps",
    "forward",
    "discount",
    "ATM vol",
    "used",
    "vol error",
    "in spread",
)


def expiry_row(each: Slice) -> list[str]:
    errors = (each.model - each.mid)[each.used]
    return [
        utc(each.expiry_ns)[:-3],
        f"{each.steps:.2f}",
        shown(each.forward, ".2f" if each.forward > 10 else ".4g"),
        shown(each.discount, ".5f"),
        shown(each.at_the_money(each.fair), ".2%"),
        str(len(errors)),
        f"{np.sqrt(np.mean(errors**2)):.2%}" if len(errors) else "-",
        f"{each.inside[each.used].mean():.0%}" if len(errors) else "-",
    ]
