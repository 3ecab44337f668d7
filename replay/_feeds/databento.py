"""Databento's live OPRA feed, through its own client."""

import logging
import math
import os
import re
import time
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ngarch.daemon._conventions import roots
from ngarch.daemon._conventions.expiries import settlement_ns
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._service.logs import log
from ngarch.daemon._vocabulary import Exercise
from ngarch.replay._chains.contracts import parse_contract
from ngarch.replay._chains.dbn import NO_PRICE, UNIT
from ngarch.replay._feeds.adapter import Listing, Sink
from ngarch.replay._options import DatabentoOptions
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.extras import library

KEY = "DATABENTO_API_KEY"

_DATASET = "OPRA.PILLAR"
_HEARTBEAT_SECONDS = 5  # The least that the vendor takes.
_POLL_SECONDS = 0.05  # How soon a failure on the client's thread is seen.
_NO_TIME = 2**63  # From here on, a timestamp is the vendor's mark for none.
_FINAL_CODES = "AUTH_FAILED", "API_KEY_DEACTIVATED", "INVALID_SUBSCRIPTION"
_FINAL_WORDS = re.compile(r"authentication failed|licen[sc]e|deactivated", re.IGNORECASE)
_LATE_NS = 15 * 60 * 10**9  # Options on some funds trade so long after the close.


def read_key(file: Path | None) -> str:
    key = (file.read_text(errors="replace") if file else os.environ.get(KEY, "")).strip()
    if not key:
        raise InputError(f"there is no Databento key: set {KEY}, or give --api-key-file")
    if not (key.isascii() and key.isprintable()) or " " in key:
        raise InputError("the Databento key must be one word, such as db-...")
    return key


class Databento:
    def __init__(self, names: Sequence[str], options: DatabentoOptions) -> None:
        self._key, self._options = read_key(options.api_key_file), options
        self._library = library("databento", "The databento feed", "feeds")
        self._dbn = library("databento_dbn", "The databento feed", "feeds")
        for name in ("databento", "asyncio"):  # They would log the vendor's words as they came.
            logging.getLogger(name).handlers = [logging.NullHandler()]
            logging.getLogger(name).propagate = False
        # The client would hang up 10 s after a missed heartbeat, whatever --silence-seconds says.
        # Asking for rarer heartbeats instead would make a quiet market look like a dead line.
        self._library.live.session.CLIENT_TIMEOUT_MARGIN_SECONDS = math.inf
        self._symbols = list(
            dict.fromkeys(roots.underlying_of(n.removesuffix(".OPT")) for n in names)
        )
        self._exchange = load_exchange(roots.NEW_YORK)
        self._has_listed = False
        self._start_refused = False  # History is short at weekends, but 0 is always taken.

    def stream(self, sink: Sink, silence_seconds: float) -> None:
        try:
            self._stream(sink, silence_seconds)
        except (self._library.BentoError, ValueError, OSError) as error:
            text = str(error).replace(self._key, "[the key]")
            refused = _FINAL_WORDS.search(text) and "limit" not in text.lower()
            if refused or isinstance(error, InputError):
                raise InputError(f"Databento refuses: {text}") from None
            raise ConnectionError(text) from None

    def _stream(self, sink: Sink, silence_seconds: float) -> None:
        options, address = self._options, {}
        if options.gateway:
            host, _, port = options.gateway.rpartition(":")
            address = {"gateway": host.strip("[]"), "port": int(port)}
        client = self._library.Live(self._key, heartbeat_interval_s=_HEARTBEAT_SECONDS, **address)
        parents = [
            f"{root}.OPT" for s in self._symbols for root in (s, *roots.underlier(s).other_roots)
        ]
        lookback_ns = 0 if self._start_refused else round(options.lookback_seconds * 1e9)
        since = lookback_ns and time.time_ns() - lookback_ns
        session = _Session(self, sink, since)
        try:
            client.add_callback(session.take, session.fail)
            for schema, start in (("definition", 0), (options.book, since)):
                client.subscribe(_DATASET, schema, parents, stype_in="parent", start=start)
            client.start()
            count, heard_at = 0, time.monotonic()
            while client.is_connected() and not session.failure:
                time.sleep(_POLL_SECONDS)
                if session.records != count:
                    count, heard_at = session.records, time.monotonic()
                elif time.monotonic() - heard_at > silence_seconds:
                    raise ConnectionError(f"silent for {silence_seconds:g} s")
            if session.failure:
                raise session.failure
            client.block_for_close(1.0)
        finally:
            session.failure = session.failure or ConnectionError()
            client.terminate()


class _Session:
    """Its methods run on the client's thread."""

    def __init__(self, feed: Databento, sink: Sink, since_ns: int) -> None:
        self._feed, self._sink, self._dbn = feed, sink, feed._dbn
        self._quote_types = feed._dbn.CBBOMsg, feed._dbn.CMBP1Msg
        self._since_ns, self._unresolved = since_ns, set[str]()
        self._from_ns = self._until_ns = 0  # The session, or the night, that the book is of.
        self._expiry = cache(self._expiry_of)
        self.records = 0
        self.failure: Exception | None = None

    def fail(self, error: Exception) -> None:
        self.failure = self.failure or error

    def take(self, record: Any) -> None:
        self.records += 1
        if self.failure:
            return
        if type(record) in self._quote_types:
            bid, ask, ts_ns = record.bid_px_00, record.ask_px_00, record.ts_recv
            bid = 0.0 if bid == NO_PRICE else bid / UNIT
            ask = 0.0 if ask == NO_PRICE else ask / UNIT
            if self._until_ns <= ts_ns < _NO_TIME:
                self._begin_session(ts_ns)
            if self._from_ns <= ts_ns < _NO_TIME:
                self._sink.quote((record.instrument_id, ts_ns, bid, ask))
        elif isinstance(record, self._dbn.SymbolMappingMsg):
            self._list(record.instrument_id, record.stype_out_symbol)
        elif isinstance(record, self._dbn.InstrumentDefMsg):
            deleted = record.security_update_action == self._dbn.SecurityUpdateAction.DELETE
            self._list(record.instrument_id, "" if deleted else record.raw_symbol)
        elif isinstance(record, self._dbn.SystemMsg):
            self._take_notice(record)
        elif isinstance(record, self._dbn.ErrorMsg):
            self._take_error(getattr(record.code, "name", ""), record.err)

    def _list(self, instrument: int, text: str) -> None:
        """From the OCC symbol. The vendor's expiration is only a date, at midnight in UTC."""
        try:
            root, day, strike, is_call, _ = parse_contract(text.strip())
        except ValueError:
            root = ""
        listing = None
        if root and (symbol := roots.underlying_of(root)) in self._feed._symbols:
            exercise = Exercise.AMERICAN if symbol in roots.FUNDS_NAMED_AS_COINS else None
            listing = Listing(
                symbol, self._expiry(symbol, root, day), strike, is_call, False, exercise
            )
            self._feed._has_listed = True
        self._sink.list(instrument, listing)

    def _expiry_of(self, symbol: str, root: str, day: Any) -> int:
        at_open = roots.usual_settlement(symbol, root, day) == "open"
        late_ns = _LATE_NS * (symbol in roots.TRADED_LATE)
        return settlement_ns(self._feed._exchange, day, at_open, None) + late_ns

    def _begin_session(self, ts_ns: int) -> None:
        """Quotes last until the next open or the end of trading, and nothing says that they end."""
        calendar = self._feed._exchange.calendar
        day = bisect_right(calendar.opens_ns, ts_ns)
        opened, ends = calendar.opens_ns[day - 1], calendar.closes_ns[day - 1] + _LATE_NS
        self._from_ns, self._until_ns = (
            (opened, ends) if ts_ns < ends else (ends, calendar.opens_ns[day])
        )
        self._sink.withdraw()

    def _take_notice(self, record: Any) -> None:
        """Other notices and heartbeats come during a replay too, so only one ends it."""
        feed, replayed = self._feed, record.code == self._dbn.SystemCode.REPLAY_COMPLETED
        if record.is_heartbeat():
            self._sink.heartbeat()
        if (replayed or record.is_heartbeat()) and record.ts_event < _NO_TIME:
            self._sink.clock(record.ts_event)
        if replayed and feed._options.book in record.msg:
            feed._start_refused = False
            self._sink.ready()

    def _take_error(self, code: str, text: str) -> None:
        detail = text.replace(self._feed._key, "[the key]")[:200]
        if code == "SYMBOL_RESOLUTION_FAILED":
            self._unresolved.update(re.findall(r"([\w.]+)\.OPT", text))
            if self._names_are_mistaken():
                raise InputError(text)
            log.warning("a root has no options yet", detail=detail)
        elif code == "SKIPPED_RECORDS_AFTER_SLOW_READING":
            log.warning("the vendor skipped records, so the book starts over", detail=detail)
            self._sink.withdraw()
        elif code == "INVALID_SUBSCRIPTION" and self._since_ns:
            self._feed._start_refused = True
            raise ConnectionError(text)
        else:
            raise InputError(text) if code in _FINAL_CODES else ConnectionError(text)

    def _names_are_mistaken(self) -> bool:
        """If none has ever had an option, and none is a well-known one."""
        unknown = self._unresolved - roots.UNDERLIERS.keys()
        return not self._feed._has_listed and unknown.issuperset(self._feed._symbols)
