"""The hot loop: drain the feed into the books, then fit each changed symbol once, oldest first."""

from collections.abc import Callable
from time import perf_counter

from ngarch.daemon._book.stream import CLEAN, Receipt
from ngarch.daemon._conventions.dollar import describe_guess
from ngarch.daemon._engine.engine import Engine
from ngarch.daemon._engine.result import Answer
from ngarch.daemon._net.inlet import Inlet
from ngarch.daemon._service.logs import log
from ngarch.daemon._service.metrics import Metrics, Standing
from ngarch.daemon._service.output import Output
from ngarch.daemon._vocabulary import Cause, RefusedError, Status
from ngarch.daemon._wire import symbol_of, topic

# Draining gets most of the time under overload: a skipped fit costs nothing, a dropped quote does.
_DRAIN_SECONDS, _FIT_SECONDS = 0.05, 0.005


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
        self.pending = self._changed.keys()
        self._seen: dict[str, float] = {}  # When any message last came, usable or not.
        self._silent: set[str] = set()
        self._rates_said: set[float] = set()
        self._symbols: dict[bytes, str] = {}  # By topic, for those that have been answered.

    def turn(self) -> None:
        inlet, changed = self._inlet, self._changed
        if (not changed or inlet.ready()) and (frames := inlet.receive()):
            deadline = self._take(frames) + _DRAIN_SECONDS
            if inlet.ready():  # It is quicker than a failed receive, though slower than a good one.
                while (frames := inlet.receive(wait=False)) and self._take(frames) < deadline:
                    pass
        deadline = perf_counter() + _FIT_SECONDS
        while changed and self._fit(next(iter(changed))) < deadline:
            pass

    def mark_silent(self, stale_seconds: float, forget_seconds: float) -> None:
        """Turns stale each symbol with no usable quote for a while, and drops the long unheard."""
        now = perf_counter()
        for symbol, heard in list(self._metrics.heard.items()):
            if symbol in self._silent:
                if now - self._seen[symbol] > forget_seconds and symbol not in self._changed:
                    self._forget(symbol)
            elif now - heard > stale_seconds:
                self._silence(symbol)

    def keep_only(self, symbols: tuple[str, ...]) -> None:
        for symbol in self._metrics.heard.keys() - symbols:
            self._silence(symbol)
            self._forget(symbol)

    def _silence(self, symbol: str) -> None:
        if symbol in self._changed:
            self._fit(symbol)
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
        """Puts one message in its book, and returns when it came."""
        received, metrics = perf_counter(), self._metrics
        symbol = self._symbols.get(frames[0]) if len(frames) == 2 else None
        if not symbol and not self._inlet.is_ours(frames[0]):
            return received
        metrics.counts["ticks_received"] += 1
        try:
            symbol = symbol or symbol_of(frames)
            receipt = self._engine.accept(symbol, frames[1])
        except RefusedError as refusal:
            self.refuse(refusal.cause, str(refusal), symbol)
            return received
        except Exception:
            metrics.refused[Cause.INTERNAL] += 1
            log.exception("message failed", symbol=symbol)
            return received
        metrics.counts["ticks_skipped"] += symbol in self._changed
        self._changed[symbol] = self._seen[symbol] = received
        if receipt.usable or symbol not in metrics.heard:
            metrics.heard[symbol] = received
            self._silent.discard(symbol)
        if receipt is not CLEAN:
            self._note(symbol, receipt)
        metrics.stages[0].observe(perf_counter() - received)
        return received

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
        """Answers one symbol, and returns when it finished."""
        received, metrics = self._changed.pop(symbol), self._metrics
        try:
            answer = self._engine.answer(symbol)
        except Exception:
            metrics.counts["fit_failures"] += 1
            log.exception("fit failed", symbol=symbol)
            answer = self._engine.recover(symbol)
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
