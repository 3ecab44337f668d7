"""Databento's DBN files of top-of-book records."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, time
from typing import IO, Any

import numpy as np

from ngarch.daemon._conventions.dates import to_ns
from ngarch.replay._chains.contracts import is_contract
from ngarch.replay._chains.frames import column_of
from ngarch.replay._chains.sources import Allowance
from ngarch.replay._chains.table import Column, Table
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.extras import library

NO_PRICE, UNIT = 2**63 - 1, 1e9
_SECOND = 10**9


def read_dbn(stream: IO[bytes], allowance: Allowance) -> Iterator[Table]:
    """The changes, by the second. A file of definitions alone has no table."""
    dbn = library("databento_dbn", "DBN", "formats")
    decoder, tape = dbn.DBNDecoder(), _Tape(dbn)
    try:
        while chunk := stream.read(2**16):
            decoder.write(chunk)
            records = decoder.decode()
            allowance.spend("rows", len(records))
            for record in records:
                tape.take(record)
    except dbn.DBNError as error:
        raise InputError(f"not readable as DBN: {error}") from None
    if decoder.buffer():
        raise InputError("the DBN file is cut short")
    if tape.seconds:
        yield tape.table()
    elif tape.unnamed:
        raise InputError("its records map to no option's symbol; ask for stype_out=instrument_id")


class _Tape:
    def __init__(self, dbn: Any) -> None:
        self._dbn, self.unnamed = dbn, 0
        self.seconds, self._codes, self._prices = array("q"), array("i"), array("d")
        self._symbols: dict[str, int] = {}
        # An id may pass to another contract, so each has its symbols in order of their start.
        self._names: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._venues: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)

    def take(self, record: Any) -> None:
        dbn = self._dbn
        if isinstance(record, dbn.Metadata):
            for symbol, spans in record.mappings.items():
                for span in (each for each in spans if each["symbol"].isdecimal()):
                    self._name(int(span["symbol"]), symbol, to_ns(span["start_date"], time(), UTC))
        elif isinstance(record, dbn.SymbolMappingMsg):
            self._names.pop(record.instrument_id, None)  # It holds from here on.
            self._name(record.instrument_id, record.stype_out_symbol, 0)
        elif isinstance(record, dbn.InstrumentDefMsg):
            self._name(record.instrument_id, record.raw_symbol, record.ts_recv)
        elif hasattr(record, "bid_px_00"):
            self._quote(record)

    def _name(self, instrument: int, symbol: str, start_ns: int) -> None:
        if is_contract(symbol):
            code = self._symbols.setdefault(symbol, len(self._symbols))
            self._names[instrument] = sorted([*self._names[instrument], (start_ns, code)])

    def _quote(self, record: Any) -> None:
        """Where each exchange has its own records, the best of their quotes."""
        if not (names := self._names.get(record.instrument_id)):
            self.unnamed += 1
            return
        code = names[max(bisect_right(names, (record.ts_recv, len(self._symbols))) - 1, 0)][1]
        venues, bid = self._venues[code], record.bid_px_00
        venue = record.publisher_id if hasattr(record, "bid_ct_00") else 0
        venues[venue] = 0 if bid == NO_PRICE else bid, record.ask_px_00
        bid, ask = max(b for b, _ in venues.values()), min(a for _, a in venues.values())
        self.seconds.append(-(-record.ts_recv // _SECOND))
        self._codes.append(code)
        self._prices.extend((bid / UNIT, 0.0 if ask == NO_PRICE else ask / UNIT))

    def table(self) -> Table:
        bid, ask = np.reshape(self._prices, (-1, 2)).T
        columns = {
            "time": column_of("ts_recv", "time", np.array(self.seconds, "M8[s]"), zoned=True),
            "contract": Column("symbol", list(self._symbols), np.array(self._codes, np.int32)),
            "bid": column_of("bid_px_00", "bid", bid),
            "ask": column_of("ask_px_00", "ask", ask),
        }
        lines = np.arange(1, len(bid) + 1, dtype=np.int32)
        return Table([], columns, lines, are_changes=True)
