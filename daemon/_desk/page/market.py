"""The newest of what the daemons have said. Only what is shown is ever unpacked."""

import math
from array import array
from contextlib import suppress
from typing import NamedTuple

import msgspec

from ngarch.daemon._desk.page.words import PLAIN
from ngarch.daemon._vocabulary import SILENCE_SECONDS, Status
from ngarch.daemon._wire import topic
from ngarch.surrogate._models.ngarch.params import Params

HISTORY = "at", "fit_seconds", *Params._fields
SAMPLE_SECONDS = 1.0
_SAMPLES = 300
_PRICED = Status.OK, Status.DEGRADED
_HEAVY = "smile", "surface"
_LOOK_SECONDS = 20.0  # One request keeps the heavy topics coming, until a slow browser's next.
_FORGET_SECONDS = 3600.0  # After which a dead daemon's symbols are dropped,
_UNHEARD_SECONDS = 7 * 86_400.0  # and any of which a live one says nothing.


class _Run(msgspec.Struct):
    run: str


class _Fit(_Run):
    symbol: str
    quote_seq: int | None
    ts_ns: int
    status: str
    reasons: list[str]
    params: dict[str, float] | None
    vol_30d: float | None
    inside_all: float | None
    fit_seconds: float


_read_run, _read_fit = msgspec.msgpack.Decoder(_Run).decode, msgspec.msgpack.Decoder(_Fit).decode


class Row(NamedTuple):
    symbol: str
    status: str
    """As in the fit message, or `down` if its daemon has no heartbeat."""
    reasons: str
    vol_30d: float | None
    inside: float | None
    age: float | None
    """Seconds since a new quote was last answered, if that has been seen."""
    ts_ms: int


class Symbol:
    def __init__(self, fit: _Fit) -> None:
        self.fit, self.quoted_at, self.heard_at = fit, math.nan, 0.0
        self.payloads: dict[str, bytes] = {}
        self.history = array("f")
        """Rows of `HISTORY`."""


class Market:
    """Times are seconds on the caller's clock, which should begin near 0."""

    def __init__(self) -> None:
        self.symbols: dict[str, Symbol] = {}
        self._unread: dict[bytes, tuple[bytes, float]] = {}
        self._heard_at: dict[str, float] = {}  # Of each run of a daemon.
        self._lost_at: dict[str, float] = {}  # When its latest silence began.
        self._looked_at: dict[str, float] = {}

    def take(self, name: bytes, payload: bytes, now: float) -> None:
        if name in self._unread and name.startswith(b"heartbeat/"):
            self._read()  # Behind a proxy, it may be another daemon's of the same name.
        self._unread[name] = payload, now

    def topics(self, now: float) -> list[bytes]:
        """What to subscribe to."""
        for name, at in list(self._looked_at.items()):
            if now - at > _LOOK_SECONDS:
                del self._looked_at[name]
                for kind in _HEAVY:
                    self.symbols[name].payloads.pop(kind, None)
        heavy = (topic(kind, name) for name in self._looked_at for kind in _HEAVY)
        return [b"fit/", b"heartbeat/", *heavy]

    def look_at(self, name: str, now: float) -> Symbol | None:
        self._read()
        if symbol := self.symbols.get(name):
            self._looked_at[name] = now
        return symbol

    def daemons(self, now: float) -> int:
        return sum(now - at < SILENCE_SECONDS for at in self._heard_at.values())

    def rows(self, now: float) -> list[Row]:
        self._read()
        return [self.row(symbol, now) for symbol in self.symbols.values()]

    def row(self, symbol: Symbol, now: float) -> Row:
        fit, age = symbol.fit, round(now - symbol.quoted_at, 1)
        status, reasons = fit.status, "; ".join(PLAIN.get(each, each) for each in fit.reasons)
        # What was said during a silence is lost, so a price is live only if it has been said since.
        unconfirmed = status in _PRICED and symbol.heard_at <= self._lost_at.get(fit.run, -1.0)
        if unconfirmed or now - self._heard_at[fit.run] >= SILENCE_SECONDS:
            status, reasons = "down", "the daemon that priced it has stopped or cannot be reached"
        known = None if math.isnan(age) else age
        return Row(
            fit.symbol, status, reasons, fit.vol_30d, fit.inside_all, known, fit.ts_ns // 10**6
        )

    def sample(self, now: float) -> None:
        """Adds to the history of each newly quoted symbol, and forgets the long dead."""
        self._read()
        self._heard_at = {r: at for r, at in self._heard_at.items() if now - at < _FORGET_SECONDS}
        self._lost_at = {r: at for r, at in self._lost_at.items() if r in self._heard_at}
        for name, symbol in list(self.symbols.items()):
            fit, history = symbol.fit, symbol.history
            if fit.run not in self._heard_at or now - symbol.heard_at > _UNHEARD_SECONDS:
                del self.symbols[name]
                self._looked_at.pop(name, None)
            elif fit.params and now - symbol.quoted_at < SAMPLE_SECONDS:
                history.extend((now, fit.fit_seconds, *map(fit.params.__getitem__, Params._fields)))
                del history[: -_SAMPLES * len(HISTORY)]

    def _read(self) -> None:
        unread, self._unread = self._unread, {}
        for name, (payload, at) in unread.items():
            kind, _, subject = name.decode(errors="replace").removesuffix("/").partition("/")
            with suppress(msgspec.DecodeError):  # Not a daemon's.
                if kind == "heartbeat":
                    self._hear(_read_run(payload).run, at)
                elif kind == "fit":
                    self._note(subject, _read_fit(payload), at).payloads[kind] = payload
                elif subject in self._looked_at:
                    self.symbols[subject].payloads[kind] = payload

    def _note(self, name: str, fit: _Fit, at: float) -> Symbol:
        symbol = self.symbols.get(name) or self.symbols.setdefault(name, Symbol(fit))
        is_new = symbol.fit is fit or (fit.run, fit.quote_seq) != (
            symbol.fit.run,
            symbol.fit.quote_seq,
        )
        if is_new and fit.status in _PRICED:
            symbol.quoted_at = at
        symbol.fit, symbol.heard_at = fit, at
        self._hear(fit.run, at)
        return symbol

    def _hear(self, run: str, at: float) -> None:
        if at - (last := self._heard_at.get(run, at)) >= SILENCE_SECONDS:
            self._lost_at[run] = last
        self._heard_at[run] = max(at, last)
