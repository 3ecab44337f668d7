"""The hot loop: drain the feed into the books, then fit each changed symbol once, oldest first.

A fit that takes long is paused, and a new symbol waits its turn. Both go on between the others'
ticks, so that neither holds up the market.
"""

from collections import ChainMap
from collections.abc import Callable, Container
from time import perf_counter
from typing import Any, NamedTuple

from ngarch.daemon._conventions.dollar import describe_guess
from ngarch.daemon._engine.book.stream import CLEAN, Receipt
from ngarch.daemon._engine.tick.engine import Engine
from ngarch.daemon._engine.tick.result import Answer
from ngarch.daemon._net.inlet import Inlet
from ngarch.daemon._service.backlog import Backlog, Held
from ngarch.daemon._service.logs import log
from ngarch.daemon._service.metrics import Metrics, Standing
from ngarch.daemon._service.output import Output
from ngarch.daemon._vocabulary import Cause, RefusedError, Status
from ngarch.daemon._wire import symbol_of, topic
from ngarch.surrogate._base.work import Work

# Draining gets most of the time under overload: a skipped fit costs nothing, a dropped quote does.
_DRAIN_SECONDS, _FIT_SECONDS = 0.05, 0.005


class _Fitting(NamedTuple):
    work: Work[Answer]
    received: float


class Ticks:
    """Every message of our part is counted once: as fitted, as skipped or as refused."""

    def __init__(
        self,
        engine: Engine,
        inlet: Inlet,
        output: Output,
        metrics: Metrics,
        greet: Callable[[str], None],
    ) -> None:
        """`greet` is called with each new symbol."""
        self._greet = greet
        self._engine, self._inlet, self._output, self._metrics = engine, inlet, output, metrics
        self._changed: dict[str, float] = {}  # In order of waiting; when the newest message came.
        self._paused: dict[str, _Fitting] = {}
        self._backlog = Backlog()
        self.pending: Container[str] = ChainMap[str, Any](self._changed, self._paused)
        self._seen: dict[str, float] = {}  # When any message last came, usable or not.
        self._silent: set[str] = set()
        self._rates_said: set[float] = set()
        self._symbols: dict[bytes, str] = {}  # By topic, for those that have been answered.

    def turn(self) -> None:
        inlet, changed = self._inlet, self._changed
        is_idle = not (changed or self._paused or self._backlog.symbols)
        if (is_idle or inlet.ready()) and (frames := inlet.receive()):
            deadline = self._take(frames) + _DRAIN_SECONDS
            if inlet.ready():  # It is quicker than a failed receive, though slower than a good one.
                while (frames := inlet.receive(wait=False)) and self._take(frames) < deadline:
                    pass
        deadline = perf_counter() + _FIT_SECONDS
        while changed and self._fit(next(iter(changed))) < deadline:
            pass
        deadline = perf_counter() + _FIT_SECONDS
        while (self._paused or self._backlog.symbols) and self._catch_up() < deadline:
            pass

    def interrupt(self) -> None:
        """The connection was lost."""
        self._engine.interrupt(self._seen.keys() - self._backlog.symbols)
        for symbol in self._backlog.symbols:
            self._backlog.hold(symbol, Held(None, perf_counter()))

    def mark_silent(self, stale_seconds: float, forget_seconds: float) -> None:
        """Turns stale each symbol with no usable quote for a while, and drops the long unheard."""
        now = perf_counter()
        for symbol, heard in list(self._metrics.heard.items()):
            if symbol in self._silent:
                if now - self._seen[symbol] > forget_seconds and symbol not in self.pending:
                    self._forget(symbol)
            elif now - heard > stale_seconds:
                self._silence(symbol)

    def keep_only(self, symbols: tuple[str, ...]) -> None:
        for symbol in self._backlog.symbols - symbols:
            self._finish(symbol)
        for symbol in self._metrics.heard.keys() - symbols:
            self._silence(symbol)
            self._forget(symbol)

    def _silence(self, symbol: str) -> None:
        self._finish(symbol)
        if symbol not in self._silent:
            self._silent.add(symbol)
            self._publish(symbol, self._engine.silence(symbol))

    def _forget(self, symbol: str) -> None:
        self._engine.forget(symbol)
        self._output.forget(symbol)
        self._silent.remove(symbol)
        del self._symbols[topic("quotes", symbol)]
        del self._seen[symbol], self._metrics.heard[symbol], self._metrics.standings[symbol]
        log.info("symbol dropped", symbol=symbol)

    def refuse(self, cause: Cause, detail: str, symbol: str | None = None) -> None:
        self._metrics.refused[cause] += 1
        log.warning("message refused", cause=str(cause), symbol=symbol, detail=detail)

    def _take(self, frames: list[bytes]) -> float:
        """Puts one message in its book or the backlog, and returns when it came."""
        received = perf_counter()
        symbol = self._symbols.get(frames[0]) if len(frames) == 2 else None
        if not symbol and not self._inlet.is_ours(frames[0]):
            return received
        self._metrics.counts["ticks_received"] += 1
        if symbol and symbol not in self._paused:
            self._accept(symbol, frames[1], received)
            return received
        try:
            symbol = symbol or symbol_of(frames)
        except RefusedError as refusal:
            self.refuse(refusal.cause, str(refusal))
            return received
        self._backlog.hold(symbol, Held(frames[1], received))
        if symbol in self._paused:
            self._metrics.heard[symbol] = received
        while self._backlog.is_full:
            self._catch_up()
        return received

    def _accept(self, symbol: str, payload: bytes, received: float) -> None:
        metrics, started = self._metrics, perf_counter()
        try:
            receipt = self._engine.accept(symbol, payload)
        except RefusedError as refusal:
            self.refuse(refusal.cause, str(refusal), symbol)
            return
        except Exception:
            metrics.refused[Cause.INTERNAL] += 1
            log.exception("message failed", symbol=symbol)
            return
        metrics.counts["ticks_skipped"] += symbol in self._changed
        self._changed[symbol] = self._seen[symbol] = received
        if receipt.usable or symbol not in metrics.heard:
            metrics.heard[symbol] = received
            self._silent.discard(symbol)
        if receipt is not CLEAN:
            self._note(symbol, receipt)
        metrics.stages[0].observe(perf_counter() - started)

    def _release(self, symbol: str) -> None:
        for payload, received in self._backlog.release(symbol):
            if payload is not None:
                self._accept(symbol, payload, received)
            elif symbol in self._seen:
                self._engine.interrupt([symbol])

    def _catch_up(self, symbol: str | None = None) -> float:
        """Goes on with a paused fit, or else begins a new symbol's. Returns when it stopped."""
        symbol = symbol or next(iter(self._paused or self._backlog.symbols))
        if symbol in self._paused:
            return self._go_on(symbol, self._paused[symbol])
        self._release(symbol)
        return self._fit(symbol) if symbol in self._changed else perf_counter()

    def _finish(self, symbol: str) -> None:
        while symbol in self.pending or symbol in self._backlog.symbols:
            self._catch_up(symbol)

    def _note(self, symbol: str, receipt: Receipt) -> None:
        counts = self._metrics.counts
        counts["ticks_lost"] += receipt.lost
        counts["feed_restarts"] += receipt.restarted
        counts["ticks_late"] += receipt.late
        counts["rows_refused"] += receipt.bad_rows
        if receipt.lost:
            log.warning("messages lost", symbol=symbol, count=receipt.lost)
        if receipt.restarted:
            log.info("feed restarted", symbol=symbol)
        if receipt.bad_rows:
            log.warning(
                "rows refused", symbol=symbol, count=receipt.bad_rows, detail=receipt.first_bad_row
            )

    def _fit(self, symbol: str) -> float:
        return self._go_on(symbol, _Fitting(self._answering(symbol), self._changed.pop(symbol)))

    def _answering(self, symbol: str) -> Work[Answer]:
        try:
            return (yield from self._engine.answering(symbol))
        except Exception:
            self._metrics.counts["fit_failures"] += 1
            log.exception("fit failed", symbol=symbol)
            return self._engine.recover(symbol)

    def _go_on(self, symbol: str, fitting: _Fitting) -> float:
        """Until it pauses or is published. Returns when that was."""
        try:
            next(fitting.work)
        except StopIteration as done:
            sent = self._deliver(symbol, done.value, fitting.received)
            if self._paused.pop(symbol, None):
                self._release(symbol)
            return sent
        self._paused[symbol] = fitting
        return perf_counter()

    def _deliver(self, symbol: str, answer: Answer, received: float) -> float:
        metrics = self._metrics
        priced = perf_counter()
        sent = self._publish(symbol, answer)
        metrics.tick.observe(sent - received)
        for timing, seconds in zip(metrics.stages[1:-1], answer.stages, strict=True):
            timing.observe(seconds)
        metrics.stages[-1].observe(sent - priced)
        metrics.counts["ticks_fitted"] += 1
        return sent

    def _publish(self, symbol: str, answer: Answer) -> float:
        self._output.publish(symbol, answer)
        sent, status, standings = perf_counter(), answer.header.status, self._metrics.standings
        before = standings.get(symbol)
        standings[symbol] = Standing(status, answer.quality, answer.counts)
        if before is None:
            self._symbols[topic("quotes", symbol)] = symbol
            self._greet(symbol)
        if answer.usual_rate is not None and answer.usual_rate not in self._rates_said:
            self._rates_said.add(answer.usual_rate)
            log.info("usual rate assumed", symbol=symbol, detail=describe_guess(answer.usual_rate))
        if before is None or before.status != status:
            say = log.info if status == Status.OK else log.warning
            say("status", symbol=symbol, status=str(status), reasons=list(map(str, answer.reasons)))
        return sent
