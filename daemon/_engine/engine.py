"""Quotes in, answers out, for any number of symbols."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ngarch.daemon._engine.result import Answer
from ngarch.daemon._engine.setup import Setup
from ngarch.daemon._engine.underlying import Underlying
from ngarch.daemon._market.book import Book, describe_refused
from ngarch.daemon._market.quotes import QuoteDecoder
from ngarch.daemon._options import Limits
from ngarch.daemon._solver.calibrator import Memory
from ngarch.daemon._vocabulary import Cause, Reason, RefusedError


class Receipt(NamedTuple):
    """What was amiss with a message that was taken in."""

    lost: int = 0
    """Messages missing before it."""
    restarted: bool = False
    bad_rows: int = 0
    first_bad_row: str = ""


CLEAN = Receipt()


class Engine:
    """The same messages, in the same order, give the same answers. `timer` only times them."""

    def __init__(self, setup: Setup, limits: Limits, timer: Callable[[], float] = float) -> None:
        self._timer = timer
        self._underlyings: dict[str, Underlying] = {}
        self._waiting: dict[str, Memory] = {}  # For symbols that have not quoted since a restart.
        self.contracts = 0
        self.configure(setup, limits)

    def configure(self, setup: Setup, limits: Limits) -> None:
        self._setup, self._limits = setup, limits
        self._decode = QuoteDecoder(limits)
        for underlying in self._underlyings.values():
            underlying.configure(setup, underlying.calibrator.remember())

    def accept(self, symbol: str, payload: bytes) -> Receipt:
        """Brings a symbol's book up to date, or raises `RefusedError` and leaves it as it was."""
        limits, known = self._limits, self._underlyings.get(symbol)
        if not known and len(self._underlyings) >= limits.max_symbols:
            raise RefusedError(
                Cause.LIMIT, f"a new symbol is over max_symbols, {limits.max_symbols}"
            )
        try:
            quotes = self._decode(payload)
            underlying = known or Underlying(symbol, self._setup, self._waiting.get(symbol))
            others = self.contracts - len(underlying.book)
            underlying.feed.check_time(quotes)
            room = min(limits.max_contracts, limits.max_total_contracts - others)
            bad_rows = underlying.book.apply(quotes, room)
        except RefusedError:
            if known:
                known.feed.refusals += 1
            raise
        if not known:
            self._underlyings[symbol] = underlying
            self._waiting.pop(symbol, None)
        self.contracts = others + len(underlying.book)
        lost, restarted = underlying.feed.advance(quotes)
        if bad_rows:
            return Receipt(lost, restarted, bad_rows, describe_refused(quotes.rows, quotes.ts_ns))
        return Receipt(lost, restarted) if lost or restarted else CLEAN

    def answer(self, symbol: str) -> Answer:
        """Fits and prices the symbol's book as it stands."""
        return self._underlyings[symbol].answer(self._timer)

    def silence(self, symbol: str) -> Answer:
        """The answer for a symbol whose feed has gone quiet."""
        return self._underlyings[symbol].repeat(Reason.SILENT_FEED)

    def recover(self, symbol: str) -> Answer:
        """The answer for a symbol whose `answer` raised. Its next fit starts cold."""
        underlying = self._underlyings[symbol]
        underlying.configure(self._setup, None)
        return underlying.repeat(Reason.FIT_FAILED)

    def book(self, symbol: str) -> Book:
        return self._underlyings[symbol].book

    def forget(self, symbol: str) -> None:
        self.contracts -= len(self._underlyings.pop(symbol).book)

    def remember(self) -> dict[str, Memory]:
        current = {name: each.calibrator.remember() for name, each in self._underlyings.items()}
        waiting = list(self._waiting.items())[-self._limits.max_symbols :]
        return dict(waiting) | {name: memory for name, memory in current.items() if memory}

    def recall(self, memories: Mapping[str, Memory]) -> None:
        self._waiting = dict(memories)
