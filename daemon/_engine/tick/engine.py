"""Quotes in, answers out, for any number of symbols."""

from collections.abc import Callable, Iterable, Mapping

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.book.quotes import QuoteDecoder
from ngarch.daemon._engine.book.stream import Receipt
from ngarch.daemon._engine.tick.memory import Memory
from ngarch.daemon._engine.tick.result import Answer
from ngarch.daemon._engine.tick.setup import Setups
from ngarch.daemon._engine.tick.underlying import Underlying
from ngarch.daemon._options import Limits
from ngarch.daemon._vocabulary import Cause, Reason, RefusedError
from ngarch.surrogate._base.work import Pool, Work, finish

_WORK_IN_HAND = 256  # Restarts and patches in the making. Each holds up to 0.3 MB.


class Engine:
    """The same messages, in the same order, give the same answers. `timer` only times them."""

    def __init__(self, setups: Setups, limits: Limits, timer: Callable[[], float] = float) -> None:
        self._timer, self._pool = timer, Pool(_WORK_IN_HAND)
        self._underlyings: dict[str, Underlying] = {}
        self._waiting: dict[str, Memory] = {}  # For symbols that have not quoted since a restart.
        self.contracts = 0
        self.configure(setups, limits)

    def configure(self, setups: Setups, limits: Limits) -> None:
        """Each symbol takes it up at its next answer, so that no one moment bears the cost."""
        self._setups, self._limits = setups, limits
        self._decode = QuoteDecoder(limits)

    def accept(self, symbol: str, payload: bytes) -> Receipt:
        """Brings a symbol's book up to date, or raises `RefusedError` and leaves it as it was."""
        limits, known = self._limits, self._underlyings.get(symbol)
        if not known and len(self._underlyings) >= limits.max_symbols:
            raise RefusedError(
                Cause.LIMIT, f"a new symbol is over max_symbols, {limits.max_symbols}"
            )
        try:
            quotes = self._decode(payload)
            underlying = known or Underlying(
                symbol,
                quotes.reference.exercise,
                self._setups,
                self._waiting.get(symbol),
                self._pool,
            )
            capacity = limits.max_total_contracts - self.contracts + underlying.counted
            capacity = capacity if capacity < limits.max_contracts else limits.max_contracts
            receipt = underlying.stream.take(quotes, capacity)
        except RefusedError:
            if known:
                known.stream.state.feed.refusals += 1
            raise
        if not known:
            self._underlyings[symbol] = underlying
            self._waiting.pop(symbol, None)
        if underlying.counted != underlying.stream.state.book.size:
            self._count(underlying)
        if receipt.usable:
            underlying.silent = False
        return receipt

    def answer(self, symbol: str) -> Answer:
        """Fits and prices the symbol's book as it stands."""
        return finish(self.answering(symbol))

    def answering(self, symbol: str) -> Work[Answer]:
        """The same, pausing if it takes long. Until it is done, only other symbols may be used."""
        underlying = self._underlyings[symbol]
        if underlying.setups is not self._setups:
            underlying.reconfigure(self._setups)
        underlying.book.settle()
        self._count(underlying)
        return underlying.answer(self._timer)

    def work_done(self, symbol: str) -> float:
        """By its latest answer."""
        return self._underlyings[symbol].budget.spent

    def silence(self, symbol: str) -> Answer:
        """The answer for a symbol whose quotes have stopped. It is stale until they resume."""
        underlying = self._underlyings[symbol]
        underlying.silent = True
        underlying.calibrator.pause()
        return underlying.repeat(Reason.SILENT_FEED)

    def recover(self, symbol: str) -> Answer:
        """The answer for a symbol whose `answer` raised. Its next fit starts cold."""
        underlying = self._underlyings[symbol]
        underlying.configure(self._setups, None)
        return underlying.repeat(Reason.FIT_FAILED)

    def interrupt(self, symbols: Iterable[str]) -> None:
        """The connection was lost, so the next message of each may start a new run."""
        for symbol in symbols:
            self._underlyings[symbol].stream.state.feed.interrupted = True

    def calendar(self, symbol: str) -> Calendar:
        known = self._underlyings.get(symbol)
        return (known.setup if known else self._setups.of(symbol)).calendar

    def book(self, symbol: str) -> Book:
        book = self._underlyings[symbol].book
        book.settle()
        return book

    def forget(self, symbol: str) -> None:
        self.contracts -= self._underlyings.pop(symbol).counted

    def remember(self) -> dict[str, Memory]:
        """Any thread may call it."""
        waiting = list(self._waiting.copy().items())[-self._limits.max_symbols :]
        current = {name: each.remember() for name, each in self._underlyings.copy().items()}
        return dict(waiting) | {name: memory for name, memory in current.items() if memory}

    def recall(self, memories: Mapping[str, Memory]) -> None:
        self._waiting = dict(memories)

    def _count(self, underlying: Underlying) -> None:
        size = underlying.stream.state.book.size
        self.contracts += size - underlying.counted
        underlying.counted = size
