"""One quote message through the engine, and what is wanted of its fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ngarch.daemon._conventions.dollar import describe_guess
from ngarch.daemon._desk.notebook.columns import Columns
from ngarch.daemon._desk.notebook.engine import OfflineEngine
from ngarch.daemon._desk.notebook.fit import Fit
from ngarch.daemon._vocabulary import Message, RefusedError
from ngarch.daemon._wire import symbol_of
from ngarch.replay._notes import Fault
from ngarch.replay._report.grid import grid_columns


class Wanted(NamedTuple):
    """Of every fit, besides its message."""

    prices: bool = False
    grid: bool = False
    origins: bool = False
    """Each contract's row in its source."""


class Fitted(NamedTuple):
    message: Message
    fit: Fit | None
    grid: Columns | None
    rows: int = 0
    """Of the input, that it has got through."""

    def renumber(self, seq: int) -> None:
        self.message.update(seq=seq, quote_seq=seq)
        if self.fit:
            self.fit._renumber(seq)


def fit_message(
    engine: OfflineEngine,
    frames: Sequence[bytes],
    name: str,
    wanted: Wanted,
    state: Callable[[str], None],
) -> Fitted | None:
    """None if it is refused, or its fit fails. `name` is what to call it then."""
    try:
        symbol = symbol_of(frames)
        receipt = engine.accept(symbol, frames[1])
    except RefusedError as refusal:
        state(Fault(f"{name} is refused: {refusal}"))
        return None
    if receipt.bad_rows:
        state(Fault(f"{name} has {receipt.bad_rows} bad rows: {receipt.first_bad_row}"))
    try:
        answer = engine.answer(symbol)
    except ArithmeticError as error:
        state(Fault(f"the fit to {name} failed: {error}"))
        engine.recover(symbol)
        return None
    if answer.usual_rate is not None:
        state(describe_guess(answer.usual_rate))
    fit = Fit(answer, engine)
    return Fitted(fit.message, fit, grid_columns(fit) if wanted.grid else None)
