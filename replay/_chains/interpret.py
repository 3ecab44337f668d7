"""From a table of text to rows of quotes. A default is stated, and a doubt is refused."""

import math
import re
from collections.abc import Callable
from contextlib import nullcontext, suppress
from datetime import date
from pathlib import PurePath

import numpy as np

from ngarch.daemon._conventions import roots
from ngarch.daemon._conventions.calendar import Exchange
from ngarch.replay._chains import contracts
from ngarch.replay._chains.cells import Cells, Coded
from ngarch.replay._chains.contracts import Contract
from ngarch.replay._chains.instants import Instants
from ngarch.replay._chains.layouts import is_side_by_side, layout_of
from ngarch.replay._chains.numbers import decimal_mark, parse_number
from ngarch.replay._chains.rows import QuoteRows, convert_premiums
from ngarch.replay._chains.stamps import Stamp, is_day_first, parse_stamp, parse_zone
from ngarch.replay._chains.table import Table
from ngarch.replay._chains.titles import read_titles
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.arrays import Bools, Floats, Ints
from ngarch.surrogate._base.errors import InputError

_NUMERIC = ("bid", "ask", "strike", "spot", "call_bid", "call_ask", "put_bid", "put_ask")
_SOME_DAY = date(2000, 1, 3)  # Stands in for the date of a row that is left out.
_NO_CONTRACT = Contract("", _SOME_DAY, 0.0, False)


class Interpreter:
    def __init__(
        self, table: Table, options: ReadOptions, exchange: Exchange, state: Callable[[str], None]
    ) -> None:
        self._options, self._state = options, state
        self._cells = cells = Cells(table)
        self._titles = read_titles(table.titles)
        self._instants = Instants(exchange, options.timezone, state)
        if options.decimal:
            self._mark = "." if options.decimal == "point" else ","
        else:
            self._mark = decimal_mark(cells.texts(_NUMERIC), table.delimiter)
        if options.dates:
            self._day_first = options.dates == "day-first"
        else:
            quoted = [*cells.texts(("time", "date")), options.time or self._titles.time]
            self._day_first = is_day_first(quoted, [*cells.texts(["expiry"])])

    def rows(self, name: str, symbol: str | None) -> list[QuoteRows]:
        """One set for a long table; the calls and the puts for one that is side by side."""
        cells, ts_ns = self._cells, self._quote_times()
        spot = self._level("spot", self._options.spot)
        if self._options.spot is None and "spot" not in cells:
            spot = (self._level("spot_bid", None) + self._level("spot_ask", None)) / 2
            with suppress(ValueError):
                title = self._titles.spot
                spot = np.where(spot > 0, spot, parse_number(title, decimal_mark([title], ",")))
        rate = self._level("rate", self._options.rate)
        dividend_yield = self._level("dividend_yield", self._options.dividend_yield)

        sets = []
        for side in ("call_", "put_") if is_side_by_side(cells.table.columns) else ("",):
            contract = self._contracts(side)
            root = self._roots(contract)
            underlying = self._underlyings(root, name, symbol)
            adjusted = root.pair(underlying).map(lambda pair: roots.is_adjusted(*pair))
            cells.spoil(adjusted.array(bool), "its root marks an adjusted contract")
            expiry_ns = self._expiries(contract, root, underlying)
            strike, is_call = self._strikes(contract), self._rights(side, contract)
            bid, ask = (np.nan_to_num(self._numbers(side + role)) for role in ("bid", "ask"))
            rows = QuoteRows(
                underlying, ts_ns, expiry_ns, strike, is_call, bid, ask, spot, rate, dividend_yield
            )
            sets.append(rows)
        if note := cells.verdict():
            self._state(note)
        kept = ~cells.bad & ~cells.filler
        return [convert_premiums(rows.take(kept), self._options.premium) for rows in sets]

    def _numbers(self, role: str) -> Floats:
        return self._cells.parse(role, lambda text: parse_number(text, self._mark), math.nan).array(
            float
        )

    def _level(self, role: str, given: float | None) -> Floats:
        if given is not None or role not in self._cells:
            return np.broadcast_to(math.nan if given is None else given, len(self._cells.bad))
        column = self._cells.table.columns[role]
        percent = "%" in column.header and "%" not in "".join(column.texts)
        return self._numbers(role) / (100 if percent else 1)

    def _stamps(self, role: str) -> Coded[Stamp]:
        """A zone in the header, as in "time (UTC)", serves the times that have none."""
        unit = re.search(r"\((.+)\)$", self._cells.table.columns[role].header)
        zone = unit[1] if unit and parse_zone(unit[1]) else ""
        if any(re.match(r"\d\d-\d\d-\d\d(?!\d)", text) for text in self._cells.texts([role])):
            self._state("a two-digit year is taken to come last")
        stamps = self._cells.parse(
            role, lambda text: parse_stamp(text, self._day_first), Stamp(_SOME_DAY)
        )
        return stamps.map(lambda stamp: stamp._replace(zone=stamp.zone or zone))

    def _stamp(self, text: str, source: str) -> Stamp:
        try:
            return parse_stamp(text, self._day_first)
        except (ValueError, OverflowError):
            raise InputError(
                f"cannot read {source} {text!r}; give --time, as in '2026-03-13 16:00'"
            ) from None

    def _quote_times(self) -> Ints:
        """Each part comes from the first that has it: the flag, the columns, the title."""
        cells, given = self._cells, self._options.time
        stamps = cells.same(self._stamp(given, "--time") if given else Stamp(None))
        if not all(stamp.day and stamp.clock for stamp in stamps.values):
            times, dates = (
                self._stamps(role) if role in cells else cells.same(Stamp(None))
                for role in ("time", "date")
            )
            both = times.pair(dates)
            cells.spoil(
                both.map(_disagree).array(bool) & ~cells.bad, "its time and its date disagree"
            )
            stamps = stamps.pair(both.map(_merge)).map(_merge)
        dated = all(stamp.day for stamp in stamps.values)
        if self._titles.time and not (dated and all(stamp.clock for stamp in stamps.values)):
            with suppress(InputError) if dated else nullcontext():
                title = self._stamp(self._titles.time, "the title's time")
                stamps = stamps.map(
                    lambda s: _merge((s, title)) if s.day in (None, title.day) else s
                )
        if not any(stamp.day for stamp in stamps.values):
            raise InputError(
                "the file gives no quote time; give it with --time, as in '2026-03-13 16:00'"
            )
        return stamps.map(self._instants.quote).array(np.int64)

    def _contracts(self, side: str) -> Coded[Contract] | None:
        """What the symbols say, if the column holds option symbols at all."""
        cells = self._cells
        role = f"{side}contract" if f"{side}contract" in cells else "contract"
        if role not in cells:
            return None
        needed = not all(
            each in cells for each in ("expiry", "strike", *(() if side else ("right",)))
        )
        parsed = cells.parse(role, contracts.parse_contract, _NO_CONTRACT, needed=needed)
        if any(contract.root for contract in parsed.values):
            return parsed
        if needed:
            lacking = next(each for each in ("expiry", "strike", "right") if each not in cells)
            raise InputError(
                f"cannot tell the column for {lacking}; name it with --column {lacking}=HEADER"
            )
        return None

    def _roots(self, contract: Coded[Contract] | None) -> Coded[str]:
        if "root" in self._cells:
            return self._cells.parse("root", str, "")
        if contract:
            return contract.map(lambda each: each.root)
        if "underlying" in self._cells:  # Some files put SPXW there.
            named = self._cells.parse("underlying", str, "")
            return named.map(lambda name: name if roots.is_other_root(name) else "")
        return self._cells.same("")

    def _underlyings(self, root: Coded[str], name: str, symbol: str | None) -> Coded[str]:
        """From a column, else the title, else the root, else the flag or the file's name."""
        cells = self._cells
        if "underlying" in cells:
            names = cells.parse("underlying", contracts.underlying_in, "")
        else:
            names = cells.same("")
        for fallback in (cells.same(self._titles.symbol), root):
            names = names.pair(fallback).map(lambda pair: pair[0] or roots.underlying_of(pair[1]))
        present = [
            names.values[code] for code in np.unique(names.codes[~cells.filler & ~cells.bad])
        ]
        if present := list(filter(None, present)):
            nameless = names.map(lambda each: not each and len(present) > 1).array(bool)
            cells.spoil(nameless & ~cells.filler, "it names no underlying")
            return names.map(lambda each: each or present[0])
        if not symbol:
            symbol = roots.underlying_of(
                re.split(r"[^A-Z]", PurePath(name).name.upper())[0][:16] or "CHAIN"
            )
            self._state(
                f"the file names no underlying, so it is called {symbol} (--symbol sets it)"
            )
        return cells.same(symbol)

    def _expiries(
        self, contract: Coded[Contract] | None, root: Coded[str], underlying: Coded[str]
    ) -> Ints:
        cells = self._cells
        if "expiry" in cells:
            stamps = self._stamps("expiry")
            cells.spoil(
                stamps.map(lambda stamp: not stamp.day).array(bool), "its expiry has no date"
            )
        else:
            assert contract
            stamps = contract.map(lambda each: Stamp(each.expiry))
        said: Coded[str] = cells.same(self._options.settle or "")
        if "settle" in cells and not self._options.settle:
            header = cells.table.columns["settle"].header
            said = cells.parse("settle", lambda text: contracts.parse_settlement(text, header), "")

        def instant(key: tuple[tuple[Stamp, str], tuple[str, str]]) -> int:
            (stamp, settle), names = key

            def settlement(day: date) -> str:
                if not settle:
                    self._state(_SETTLEMENT_NOTE)
                return settle or roots.usual_settlement(*names, day)

            return self._instants.expiry(stamp._replace(day=stamp.day or _SOME_DAY), settlement)

        return stamps.pair(said).pair(underlying.pair(root)).map(instant).array(np.int64)

    def _strikes(self, contract: Coded[Contract] | None) -> Floats:
        cells = self._cells
        if "strike" not in cells:
            assert contract
            return contract.map(lambda each: each.strike).array(float)
        layout, strikes = layout_of(cells.table.headers), self._numbers("strike")
        cells.spoil(np.isnan(strikes) & ~cells.filler & ~cells.bad, "its strike is missing")
        if self._options.strike_scale is None and layout.strike_scale != 1:
            self._state(
                f"{layout.name} strikes are multiplied by {layout.strike_scale:g} "
                "(--strike-scale sets it)"
            )
        return strikes / (1 / (self._options.strike_scale or layout.strike_scale))

    def _rights(self, side: str, contract: Coded[Contract] | None) -> Bools:
        if side:
            return np.full(len(self._cells.bad), side == "call_")
        if "right" not in self._cells:
            assert contract
            return contract.map(lambda each: each.is_call).array(bool)
        header = self._cells.table.columns["right"].header
        return self._cells.parse(
            "right", lambda text: contracts.parse_right(text, header), False
        ).array(bool)


_SETTLEMENT_NOTE = (
    "an expiry with no time settles at the close, or at the open for a standard option on "
    "SPX, RUT, NDX or DJX (--settle sets it)"
)


def _disagree(pair: tuple[Stamp, Stamp]) -> bool:
    """By more than time zones could explain."""
    first, second = pair
    return bool(first.day and second.day and abs((first.day - second.day).days) > 1)


def _merge(pair: tuple[Stamp, Stamp]) -> Stamp:
    first, second = pair
    timed = first if first.clock else second
    return Stamp(first.day or second.day, timed.clock, timed.zone)
