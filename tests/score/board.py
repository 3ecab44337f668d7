"""The scoreboard's groups and their rows, and how each figure is written."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tests.life import life
from tests.score import feeds, lives, made_up_faults, shown, terms, ticks, withheld
from tests.twins import twins


class Group(NamedTuple):
    """One table of the scoreboard."""

    rows: dict[str, Callable]
    """For the name of each row, a function that gives its ticks."""
    figures: Callable
    """Turns the answers to a row's ticks into its figures. Shares are percentages."""
    play: Callable = ticks.play
    needs_shared_data: bool = True

    def answers(self, row, tuning=False):
        """Returns the engine's answers to a row's ticks; with `tuning`, to those not held out."""
        return self.play(each for each in self.rows[row]() if not (tuning and each.held_out))


def _rows(make, sources):
    return {name: partial(make, source) for name, source in sources.items()}


def _life(seed, given):
    """Returns the ticks of a life. Every third seed is held out."""
    return [each._replace(held_out=seed % 3 == 2) for each in life(seed, given)]


_STOCKS = _rows(feeds.stocks, feeds.STOCKS)
_SNAPSHOTS = _STOCKS | feeds.chains(feeds.LIQUID)
_WITH_A_SPOT = {name: path for name, path in feeds.STREAMS.items() if name != "ES by the minute"}
_TWINS = _rows(twins, feeds.STOCKS)
_LIVES = {
    f"Seed {seed}, {'given' if given else 'implied'}": partial(_life, seed, given)
    for given in (True, False)
    for seed in range(3)
}

GROUPS = {
    "strikes": Group(_rows(withheld.strikes, _SNAPSHOTS), withheld.figures),
    "expiries": Group(_rows(withheld.expiries, _SNAPSHOTS), withheld.figures),
    "next": Group(_rows(withheld.next_ticks, _WITH_A_SPOT), withheld.figures),
    "fifths": Group(_rows(withheld.fifths, feeds.STREAMS), withheld.figures),
    "life": Group(_LIVES, lives.figures, lives.play, needs_shared_data=False),
    "dividends": Group(_TWINS, terms.dividends),
    "earnings": Group(_TWINS, terms.earnings),
    "implied": Group(_STOCKS, terms.counts),
    "faults": Group(
        made_up_faults.FAULTS, made_up_faults.figures, made_up_faults.play, needs_shared_data=False
    ),
    "shown": Group(
        _SNAPSHOTS | feeds.chains(feeds.OTHER) | _rows(feeds.stream, feeds.STREAMS), shown.figures
    ),
}

_FINE = {"wrong", "wrong and ok", "over 3 errors", "borrow error"}


def written(name, figure):
    """Returns a figure as it is printed. A whole number is a count, and any other a percentage."""
    if isinstance(figure, int):
        return f"{figure:,}"
    if np.isnan(figure):
        return ""
    return f"{figure:.2f}%" if name in _FINE else f"{figure:.1f}%"
