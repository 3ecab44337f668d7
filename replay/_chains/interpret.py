"""From a table to rows of quotes. A default is stated, and a doubt is refused."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np

from ngarch.daemon._conventions.roots import NEW_YORK
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._vocabulary import HIGHEST_RATE, HIGHEST_YIELD, LOWEST_RATE
from ngarch.replay._chains.cells import Cells
from ngarch.replay._chains.contracts import Market, split_strike
from ngarch.replay._chains.identity import Identity
from ngarch.replay._chains.instants import Instants
from ngarch.replay._chains.layouts import is_side_by_side, layout_of, normalise
from ngarch.replay._chains.numbers import decimal_mark, parse_number
from ngarch.replay._chains.premiums import convert_premiums
from ngarch.replay._chains.quotes import QuoteRows
from ngarch.replay._chains.table import Table
from ngarch.replay._chains.timing import Timing
from ngarch.replay._chains.titles import Titles
from ngarch.replay._notes import Caution
from ngarch.replay._options import ReadOptions
from ngarch.surrogate._base.arrays import Bools, Floats
from ngarch.surrogate._base.errors import InputError

_NUMERIC = ("bid", "ask", "strike", "spot", "call_bid", "call_ask", "put_bid", "put_ask")
_HIGHEST = {"rate": HIGHEST_RATE, "dividend_yield": HIGHEST_YIELD}


class Interpreter:
    def __init__(
        self,
        table: Table,
        name: Titles,
        options: ReadOptions,
        symbol: str | None,
        state: Callable[[str], None],
    ) -> None:
        """`symbol`, or else the file's `name`, names an underlying that the table does not."""
        self._name, self._options, self._state = name, options, state
        self._cells = cells = Cells(table)
        self._layout = layout_of(table.headers)
        if options.decimal:
            self._mark = "." if options.decimal == "point" else ","
        else:
            self._mark = decimal_mark(cells.texts(_NUMERIC), table.delimiter)
        sides = ("call_", "put_") if is_side_by_side(table.columns) else ("",)
        self._sides = [Identity(cells, side, partial(self._unnamed, symbol)) for side in sides]

    def venue(self) -> str:
        """The calendar that its layout or its symbols imply."""
        venues = self._sides[0].venues()
        present = {venues.values[code] for code in np.unique(venues.codes[self._cells.kept()])}
        return self._layout.calendar or (len(present) == 1 and present.pop()) or NEW_YORK

    def rows(self, calendar: str) -> list[QuoteRows]:
        """One set for a long table; the calls and the puts for one that is side by side."""
        cells, options, state = self._cells, self._options, self._state
        instants = Instants(load_exchange(calendar), options.timezone, state)
        timing = Timing(cells, self._name, options, instants, state)
        rate = self._level("rate", options.rate)
        spot = self._spot()
        dividend_yield = self._level("dividend_yield", options.dividend_yield)
        right = options.right or cells.table.titles.right or self._name.right
        sets: list[QuoteRows] = []
        for identity in self._sides:
            stamps, strike = timing.expiry_stamps(identity), self._strikes(identity)
            is_call = identity.rights(right, options.call_is)
            if options.call_is and not (identity.side or is_call.any()):
                state(Caution(f"no right is {options.call_is!r} (--call-is), so all are puts"))
            columns = identity.underlying.codes, stamps.codes, strike, is_call
            keys = partial(np.column_stack, columns)
            ts_ns = sets[0].ts_ns if sets else timing.quote_times(stamps, keys)
            bid, ask = (np.nan_to_num(self._numbers(identity.side + r)) for r in ("bid", "ask"))
            stamps = timing.counted_from(stamps, ts_ns)
            expiry_ns = timing.expiries(stamps, identity)
            contradictions = identity.contradictions(stamps, strike, is_call)
            for note in chain(contradictions, timing.contradictions(stamps, ts_ns)):
                state(Caution(note))
            sets.append(
                QuoteRows(
                    symbol=identity.underlying,
                    root=identity.root,
                    ts_ns=ts_ns,
                    expiry_ns=expiry_ns,
                    strike=strike,
                    is_call=is_call,
                    bid=bid,
                    ask=ask,
                    spot=spot,
                    rate=rate,
                    dividend_yield=dividend_yield,
                    row=np.arange(len(bid)),
                )
            )
        if verdict := cells.verdict():
            state(Caution(verdict))
        if self._are_swapped(sets):
            sets = [rows._replace(is_call=~rows.is_call) for rows in sets]
        chosen = [cells.kept() & ~self._adjusted(identity) for identity in self._sides]
        markets = {each.market for s in self._sides if s.contract for each in s.contract.values}
        sets = [rows.take(kept) for rows, kept in zip(sets, chosen, strict=True)]
        return convert_premiums(sets, options.premium, Market.COIN in markets, state)

    def _unnamed(self, symbol: str | None) -> str:
        if not symbol:
            symbol = self._name.symbol
            self._state(
                f"the file names no underlying, so it is called {symbol} (--symbol sets it)"
            )
        return symbol

    def _adjusted(self, identity: Identity) -> Bools:
        if count := np.sum((adjusted := identity.adjusted()) & self._cells.kept()):
            self._state(Caution(f"adjusted contracts are left out: {count:,} rows"))
        return adjusted

    def _are_swapped(self, sets: list[QuoteRows]) -> bool:
        """Where both sides have the same names, the calls are those that fall with the strike."""
        columns = self._cells.table.columns
        if (
            len(sets) < 2
            or len({normalise(columns[f"{s}_ask"].header) for s in ("call", "put")}) > 1
        ):
            return False
        left, right = (rows.take(self._cells.kept()) for rows in sets)
        order = np.lexsort((left.strike, left.expiry_ns, left.ts_ns))
        rise = np.diff((left.ask - right.ask)[order]) * (np.diff(left.strike[order]) > 0)
        return bool(np.sign(rise).sum() > 0)

    def _numbers(self, role: str) -> Floats:
        cells = self._cells
        if (numbers := cells.table.columns[role].numbers) is not None:
            cells.spoil(np.isinf(numbers), f"{cells.table.columns[role].header} is infinite")
            return numbers

        def parse(text: str) -> float:
            return parse_number(split_strike(text)[0] if role == "strike" else text, self._mark)

        return cells.parse(role, parse, math.nan).array(float)

    def _spot(self) -> Floats:
        spot = self._level("spot", self._options.spot)
        if self._options.spot is None and "spot" not in self._cells:
            spot = (self._level("spot_bid", None) + self._level("spot_ask", None)) / 2
            with suppress(ValueError):
                title = self._cells.table.titles.spot
                spot = np.where(spot > 0, spot, parse_number(title, decimal_mark([title], ",")))
        return spot

    def _level(self, role: str, given: float | None) -> Floats:
        if given is not None or role not in self._cells:
            return np.broadcast_to(math.nan if given is None else given, len(self._cells.bad))
        column = self._cells.table.columns[role]
        percent = "%" in column.header and "%" not in "".join(column.texts)
        level = self._numbers(role) / (100 if percent else 1)
        return self._without_wild(role, level) if role in _HIGHEST else level

    def _without_wild(self, role: str, rates: Floats) -> Floats:
        """Ignores the rates that the engine would refuse, unless most of the column is so."""
        cells, highest = self._cells, _HIGHEST[role]
        header, flag = cells.table.columns[role].header, f"--{role.replace('_', '-')}"
        wild = (rates < LOWEST_RATE) | (rates > highest)
        if not (where := cells.where(wild)):
            return rates
        typical = np.median(rates[wild])
        if wild.sum() > np.isfinite(rates).sum() / 2:
            decimal = f"{typical / 100:g}" if LOWEST_RATE <= typical / 100 <= highest else "DECIMAL"
            raise InputError(
                f"{header} is {typical:g}, which is no decimal; if it is in percent, give "
                f"{flag} {decimal}, or put % in its header; --column {role}=none ignores it"
            )
        self._state(
            Caution(
                f"{header} is ignored where it is outside {LOWEST_RATE:g} to {highest:g}, {where} "
                f"({flag} replaces the column, and --column {role}=none drops it)"
            )
        )
        return np.where(wild, np.nan, rates)

    def _strikes(self, identity: Identity) -> Floats:
        cells, layout = self._cells, self._layout
        if "strike" not in cells:
            assert identity.contract
            return identity.contract.map(lambda each: each.strike).array(float)
        strikes = self._numbers("strike")
        cells.spoil(np.isnan(strikes) & cells.kept(), "its strike is missing")
        if self._options.strike_scale is None and layout.strike_scale != 1:
            self._state(
                f"{layout.name} strikes are multiplied by {layout.strike_scale:g} "
                "(--strike-scale sets it)"
            )
        return strikes / (1 / (self._options.strike_scale or layout.strike_scale))
