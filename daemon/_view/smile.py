"""Smiles drawn in Braille characters, which give two by four dots to a cell."""

import numpy as np
from rich.text import Text

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._vocabulary import Flag, Message

_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_COLOURS = ("cyan", "magenta", "yellow")
_MARGIN = 7


def draw_smiles(fit: Message, prices: Message, width: int, height: int) -> Text:
    """The model's volatility against strike, for the first, middle and last expiries fitted."""
    used = (prices["flags"] & Flag.USED > 0) & np.isfinite(prices["implied_vol"])
    expiries, strike, vol = (prices[name][used] for name in ("expiry_ns", "strike", "implied_vol"))
    if not used.any() or np.ptp(strike) == 0:
        return Text("no smile to draw")
    distinct = np.unique(expiries)
    chosen = np.unique(distinct[[0, len(distinct) // 2, -1]])
    drawn = np.isin(expiries, chosen)
    low, high, columns = vol[drawn].min(), vol[drawn].max() + 1e-9, max(width - _MARGIN - 1, 10)
    across = np.linspace(strike[drawn].min(), strike[drawn].max(), 2 * columns)

    cells, owner = np.zeros((2, height, columns), int)
    for index, expiry in enumerate(chosen):
        rows = expiries == expiry
        curve = np.interp(across, strike[rows], vol[rows], left=np.nan, right=np.nan)
        x = np.flatnonzero(np.isfinite(curve))
        y = np.rint((high - curve[x]) / (high - low) * (4 * height - 1)).astype(int)
        np.bitwise_or.at(cells, (y // 4, x // 2), _DOTS[y % 4, x % 2])
        owner[y // 4, x // 2] = index

    text = Text()
    for row, level in enumerate(np.linspace(high, low, height)):
        text.append(f"{level:{_MARGIN - 1}.1%} " if row % 2 == 0 else " " * _MARGIN, "dim")
        for dots, index in zip(cells[row].tolist(), owner[row].tolist(), strict=True):
            text.append(chr(0x2800 + dots) if dots else " ", _COLOURS[index] if dots else None)
        text.append("\n")
    left, right = f"{across[0]:.6g}", f"{across[-1]:.6g}"
    text.append(
        f"{'':{_MARGIN}}{left}{'strike':^{max(columns - len(left + right), 0)}}{right}\n", "dim"
    )
    text.append(f"{'':{_MARGIN}}model volatility at", "dim")
    for colour, expiry in zip(_COLOURS, chosen.tolist(), strict=False):
        text.append(f"  {(expiry - fit['ts_ns']) / DAY_NS:.0f} days", colour)
    return text
