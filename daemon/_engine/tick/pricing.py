"""A tick's surface, and what follows from it, each worked out only if it is asked for."""

from functools import cached_property
from typing import Any

import numpy as np

from ngarch.daemon._engine.audit.american import mend_calendar
from ngarch.daemon._engine.audit.flags import FLAG_OF_VERDICT
from ngarch.daemon._engine.audit.passes import Findings, price_and_audit, price_resting
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.solver.calibrator import Calibrator, event_move
from ngarch.daemon._engine.solver.smiles import DEVIATION
from ngarch.daemon._engine.surface.errors import log_errors
from ngarch.daemon._engine.surface.fair import fit_surface
from ngarch.daemon._engine.surface.gaps import gap_smiles, gap_times
from ngarch.daemon._engine.surface.greeks import FairErrors, Greeks, market_greeks
from ngarch.daemon._engine.surface.prices import Basis
from ngarch.daemon._engine.surface.scores import Scores
from ngarch.daemon._engine.surface.spline import COEFFICIENTS
from ngarch.daemon._engine.surface.state import fair_for
from ngarch.daemon._engine.surface.valuation import value_chain
from ngarch.daemon._engine.tick.reader import Reading
from ngarch.daemon._engine.tick.result import Contracts, Finished, Prices, Smile, SurfaceColumns
from ngarch.daemon._engine.tick.rounds import Terms
from ngarch.daemon._vocabulary import Flag, Verdict
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints
from ngarch.surrogate._base.kept import keep
from ngarch.surrogate._base.work import Work
from ngarch.surrogate._pricing.smile import Patch

_CLOCK_SESSIONS = 25  # For which the surface message spells the clock out.
_CONTRACT_WORK = 0.1  # As `Work` counts it.


class Buffers:
    """A book's arrays and its surface, for as long as the same contracts are listed."""

    def __init__(self, book: Book) -> None:
        self.chain, self.market, self.tables = book.chain, book.market, book.kept
        self.contracts = Contracts(book.expiry_ns, book.strike, book.is_call)
        self.fair = fair_for(book.chain)
        self.kept = keep(self.fair)

    @cached_property
    def ladder(self) -> Ints:
        return np.unique(self.chain.strike, return_inverse=True)[1]


def unpriced(book: Book, verdicts: Bytes) -> Finished:
    """With no fit, there are only the contracts."""
    flags = FLAG_OF_VERDICT[verdicts] | np.uint8(Flag.NO_PRICE)
    return Finished.unpriced(Contracts(book.expiry_ns, book.strike, book.is_call), flags)


def price(
    book: Book, buffers: Buffers, calibrator: Calibrator, reading: Reading, terms: Terms
) -> Work["Priced"]:
    patch, x, budget = calibrator.patch, calibrator.x, terms.budget
    assert x is not None
    yield fit_surface(patch, x, buffers.tables, buffers.kept, budget.left)
    if reading.settled.assumed.american:
        yield from terms.refine(book, reading.settled, buffers.fair.s, reading.tick.waited_ns)
    yield _CONTRACT_WORK * book.size
    return Priced(buffers, patch, x, reading, terms)


class Priced:
    """What is not asked for before the symbol's next tick cannot be had after."""

    def __init__(
        self, buffers: Buffers, patch: Patch, x: Floats, reading: Reading, terms: Terms
    ) -> None:
        tick, settled = reading.tick, reading.settled
        american, on_futures = settled.assumed[:2]
        self.buffers, self._patch, self._x, self._reading = buffers, patch, x, reading
        self._dividends, self._calendar = terms.payout.dividends, terms.calendar
        self.contracts, tables, kept = buffers.contracts, buffers.tables, buffers.kept
        per_year, reach = terms.calendar.steps_per_year, (patch.last_step, patch.widest_d)
        has_spot = settled.implied.spot > 0 or on_futures
        self._basis = basis = Basis(has_spot, american, tick.given.events is None, per_year, *reach)
        self._is_ordered = american and not on_futures  # In price, by expiry.
        count = len(buffers.contracts.strike)
        self._rows = rows = np.empty(count), np.empty(count, np.uint8)
        findings, scores = price_and_audit(tables, kept, basis, tick.now, tick.number, *rows)
        self.findings, self.scores = Findings(*findings), Scores(*scores)
        self._whole = not (self.findings.resting or self._is_ordered)

    def abandon(self) -> None:
        """The book has moved on, so what has not been worked out is unknown."""
        none = np.full(len(self.contracts.strike), np.nan)
        if not self._whole:
            self._rows, self._whole = (none, np.full(len(none), Flag.NO_PRICE, np.uint8)), True
        prices = Prices._make([none] * len(Prices._fields))._replace(fair=self.fair)
        greeks = Greeks._make([none] * len(Greeks._fields))
        blanks = {"prices": prices, "greeks": greeks, "surface": SurfaceColumns(), "smile": Smile()}
        self.__dict__ = blanks | self.__dict__

    def _completed(self) -> tuple[Floats, Bytes]:
        """`fair` and the flags, with the smiles that rest priced too."""
        if not self._whole:
            buffers, self._whole = self.buffers, True
            tables, rows = buffers.tables, self._rows
            if self.findings.resting:
                price_resting(self._patch, self._x, tables, buffers.kept, self._basis, *rows)
            if self._is_ordered:
                mend_calendar(tables, buffers.ladder, *rows)
        return self._rows

    @property
    def fair(self) -> Floats:
        return self._completed()[0]

    @property
    def flags(self) -> Bytes:
        return self._completed()[1]

    @cached_property
    def smile(self) -> Smile:
        self._completed()
        chain, market, fair = self.buffers.chain, self.buffers.market, self.buffers.fair
        used, expiries = (market.verdicts == Verdict.USED).any(axis=1), chain.expiries
        owner = np.repeat(np.arange(len(expiries)), expiries["end"] - expiries["first"])[used]
        mid, half = market.s[used], market.half_spread[used]
        s = np.maximum(mid - half, 0), mid + half, fair.s[used], fair.model[DEVIATION, used]
        vols = s / np.sqrt(expiries["terms"]["years"][owner])
        return Smile(expiries["expiry_ns"][owner], chain.strike[used], *vols)

    @cached_property
    def prices(self) -> Prices:
        fair, buffers = self.fair, self.buffers
        columns = value_chain(buffers.tables, buffers.fair.model, self._basis, fair)
        return Prices(columns[0], columns[1], fair, columns[2], columns[3], columns[4])

    @cached_property
    def greeks(self) -> Greeks:
        fair, buffers = self.fair, self.buffers
        tick, settled = self._reading.tick, self._reading.settled
        errors = FairErrors(*log_errors(buffers.tables, buffers.kept))
        basis = self._basis._replace(has_spot=True)
        return market_greeks(
            buffers.chain,
            buffers.tables,
            buffers.fair.s,
            errors,
            basis,
            settled.dividends,
            fair,
            tick.now.ts_ns,
        )

    @cached_property
    def surface(self) -> SurfaceColumns:
        tick, settled = self._reading.tick, self._reading.settled
        expiries = self.buffers.chain.expiries
        now, events = tick.now, tick.events
        smiles, known = self.buffers.fair.smiles, (expiries["terms"]["forward"] > 0).nonzero()[0]
        if not len(known):
            return SurfaceColumns()
        turns_ns, turns = self._calendar.turns(now.ts_ns, _CLOCK_SESSIONS)
        expiry_ns = expiries["expiry_ns"][known]
        later = expiry_ns.searchsorted(turns_ns[-1] if len(turns) else now.ts_ns, "right")
        doubted = expiries["terms"]["doubtful"] | expiries["audit"]["failed"]
        doubted |= expiries["ageing"]["unverified"]
        steps = [0.0], turns - now.clock, expiries["terms"]["steps"][known[later:]]
        return SurfaceColumns(
            spot=expiries["terms"]["spot"].item(known[0]),
            event_move=event_move(self._x) if expiries["terms"]["events"][known[-1]] else None,
            expiry_ns=expiry_ns,
            forward=expiries["terms"]["forward"][known],
            discount=expiries["terms"]["discount"][known],
            scale=smiles["scale"][known].astype(np.float32),
            coefficients=smiles["coefficients"][known, :COEFFICIENTS].astype(np.float32).ravel(),
            clock_ns=np.concatenate([[now.ts_ns], turns_ns, expiry_ns[later:]]),
            clock_steps=np.concatenate(steps, dtype=np.float32),
            event_ns=events[events > now.ts_ns],
            dividend_ns=np.array([each.ex_ns for each in self._dividends], np.int64),
            dividend_cash=settled.dividends[:, 2].copy(),
            dividend_vol_years=settled.dividends[:, 1].copy(),
            doubtful_ns=expiry_ns[doubted[known] != 0],
            calendar=self._calendar.name,
            **(
                {}
                if settled.assumed.on_futures
                else self._gaps(expiry_ns, expiries["terms"]["steps"][known])
            ),
        )

    def _gaps(self, expiry_ns: Ints, listed_steps: Floats) -> dict[str, Any]:
        now, events, buffers = self._reading.tick.now, self._reading.tick.events, self.buffers
        times_ns = gap_times(now.ts_ns, expiry_ns.tolist(), listed_steps.tolist())
        steps = np.array(list(map(self._calendar.clock, times_ns.tolist()))) - now.clock
        times_ns, steps = times_ns[steps > 0], steps[steps > 0]
        counts = events.searchsorted(times_ns, "right") - events.searchsorted(now.ts_ns, "right")
        smiles = gap_smiles(self._patch, self._x, buffers.tables, buffers.kept, steps, counts)
        return {"gap_ns": times_ns, "gap_smiles": smiles.ravel()}
