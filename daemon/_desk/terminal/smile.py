"""Smiles drawn in Braille characters, which give two by four dots to a cell."""

import numpy as np
from rich.text import Text

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._vocabulary import Message
from ngarch.surrogate._base.arrays import Floats

_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_LAYERS = {"model": "yellow", "fair": "cyan", "bid to ask": "bold white"}
_MARGIN = 7


def draw_smile(smile: Message, width: int, height: int) -> Text:
    """Volatility against strike, for the expiry nearest to a month."""
    expiries, counts = np.unique(smile["expiry_ns"], return_counts=True)
    if not len(expiries := expiries[counts > 1]):
        return Text("no smile to draw")
    days = (expiries - smile["ts_ns"]) / DAY_NS
    rows = smile["expiry_ns"] == expiries[nearest := np.argmin(np.abs(days - 30))]
    names = "strike", "model_vol", "fair_vol", "bid_vol", "ask_vol"
    strike, model, fair, bid, ask = (smile[name][rows] for name in names)
    vols = np.concatenate([model, fair, bid, ask])
    if not np.isfinite(vols).all():
        return Text("no smile to draw")
    low, high, columns = vols.min(), vols.max() + 1e-9, max(width - _MARGIN - 1, 10)
    across = np.linspace(strike[0], strike[-1], 2 * columns)
    cells, owner = np.zeros((2, height, columns), int)

    def dot(layer: int, strikes: Floats, levels: Floats) -> None:
        x = np.rint((strikes - strike[0]) / np.ptp(strike) * (2 * columns - 1)).astype(int)
        y = np.rint((high - levels) / (high - low) * (4 * height - 1)).astype(int)
        np.bitwise_or.at(cells, (y // 4, x // 2), _DOTS[y % 4, x % 2])
        owner[y // 4, x // 2] = layer

    dot(0, across[::3], np.interp(across[::3], strike, model))
    dot(1, across, np.interp(across, strike, fair))
    some = slice(None, None, len(strike) * 4 // columns + 1)
    for level in np.linspace(bid[some], ask[some], 4 * height):
        dot(2, strike[some], level)

    text, colours = Text(), list(_LAYERS.values())
    for row, level in enumerate(np.linspace(high, low, height)):
        text.append(f"{level:{_MARGIN - 1}.1%} " if row % 2 == 0 else " " * _MARGIN, "dim")
        for dots, index in zip(cells[row].tolist(), owner[row].tolist(), strict=True):
            text.append(chr(0x2800 + dots) if dots else " ", colours[index] if dots else None)
        text.append("\n")
    left, right = f"{across[0]:.6g}", f"{across[-1]:.6g}"
    text.append(
        f"{'':{_MARGIN}}{left}{'strike':^{max(columns - len(left + right), 0)}}{right}\n", "dim"
    )
    text.append(f"{'':{_MARGIN}}volatility at {days[nearest]:.0f} days:", "dim")
    for name, colour in reversed(_LAYERS.items()):
        text.append(f"  {name}", colour)
    return text
