"""A tick's surface, and what follows from it, each worked out only if it is asked for."""

from functools import cached_property
from typing import Any

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._engine.audit.american import mend_calendar
from ngarch.daemon._engine.audit.flags import FLAG_OF_VERDICT
from ngarch.daemon._engine.audit.passes import Findings, price_and_audit, price_resting
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.carry import premia
from ngarch.daemon._engine.carry.dividends import to_come
from ngarch.daemon._engine.carry.exercise import DUE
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
from ngarch.daemon._engine.tick.reader import Reading, forget_observations
from ngarch.daemon._engine.tick.result import Contracts, Finished, Prices, Smile, SurfaceColumns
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


def price(book: Book, buffers: Buffers, calibrator: Calibrator, reading: Reading) -> Work["Priced"]:
    """Fits the fair surface, keeps American premia in step with it, and audits its prices."""
    patch, x, budget = calibrator.patch, calibrator.x, reading.tick.budget
    assert x is not None
    yield fit_surface(patch, x, buffers.tables, buffers.kept, budget.left)
    if reading.is_first:
        yield from premia.solve(book, reading.carried.dividends, buffers.fair.s, 0.0, budget)
        forget_observations(book)
    elif reading.is_thorough and reading.assumed.american:
        yield from premia.solve(book, reading.carried.dividends, buffers.fair.s, DUE, budget)
    elif reading.assumed.american:
        waited_ns = reading.tick.waited_ns
        yield from premia.tend(book, reading.carried.dividends, buffers.fair.s, waited_ns, budget)
    yield _CONTRACT_WORK * book.size
    return Priced(book, buffers, patch, x, reading)


class ExpiredError(RuntimeError):
    """A part of an answer was first asked for after the book had moved on."""


class Priced:
    """Each part is worked out when it is first asked for, and is the same ever after.

    Once the book has taken another message, asking for a new part raises `ExpiredError`.
    """

    def __init__(
        self, book: Book, buffers: Buffers, patch: Patch, x: Floats, reading: Reading
    ) -> None:
        tick, terms = reading.tick, book.terms
        american, on_futures = reading.assumed.american, reading.assumed.on_futures
        self.buffers, self._patch, self._x, self.reading = buffers, patch, x, reading
        self._timeline, self._calendar = terms.timeline, tick.setup.calendar
        self._book, self._version = book, book.version
        self.contracts, tables, kept = buffers.contracts, buffers.tables, buffers.kept
        per_year, reach = self._calendar.steps_per_year, (patch.last_step, patch.widest_d)
        has_spot = reading.carried.spot > 0 or on_futures
        timeline, ts_ns = terms.timeline, tick.now.ts_ns
        near = int(timeline.events_between(ts_ns, ts_ns + 30 * DAY_NS)) if timeline.events else 0
        self._basis = basis = Basis(
            has_spot, american, per_year, *reach, near, timeline.event_variance
        )
        self._is_ordered = american and not on_futures  # In price, by expiry.
        count = len(buffers.contracts.strike)
        self._rows = rows = np.empty(count), np.empty(count, np.uint8)
        findings, scores = price_and_audit(tables, kept, basis, tick.now, tick.number, *rows)
        self.findings, self.scores = Findings(*findings), Scores(*scores)
        self._whole = not (self.findings.resting or self._is_ordered)

    @property
    def is_unsettled(self) -> bool:
        """This says whether another reading would differ, for new premia or for the audit."""
        return self.reading.is_first or self.findings.overturned > 0

    @property
    def has_expired(self) -> bool:
        return self._book.version != self._version

    def _live_buffers(self) -> Buffers:
        if self.has_expired:
            raise ExpiredError("the book has moved on since this answer was given")
        return self.buffers

    def salvaged(self) -> Finished:
        """Returns the parts that have been worked out, with blanks for the rest."""
        blank = Finished.unpriced(
            self.contracts, np.full(len(self._rows[1]), Flag.NO_PRICE, np.uint8)
        )
        if not self._whole:
            return blank
        known = {name: part for name, part in vars(self).items() if name in Finished._fields}
        prices = blank.prices._replace(fair=self.fair)
        return blank._replace(flags=self.flags, fair=self.fair, prices=prices)._replace(**known)

    def _completed(self) -> tuple[Floats, Bytes]:
        """`fair` and the flags, with the smiles that rest priced too."""
        if not self._whole:
            buffers, self._whole = self._live_buffers(), True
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
        buffers = self._live_buffers()
        chain, market, fair = buffers.chain, buffers.market, buffers.fair
        used, expiries = (market.verdicts == Verdict.USED).any(axis=1), chain.expiries
        owner = np.repeat(np.arange(len(expiries)), expiries["end"] - expiries["first"])[used]
        mid, half = market.s[used], market.half_spread[used]
        s = np.maximum(mid - half, 0), mid + half, fair.s[used], fair.model[DEVIATION, used]
        vols = s / np.sqrt(expiries["terms"]["years"][owner])
        return Smile(expiries["expiry_ns"][owner], chain.strike[used], *vols)

    @cached_property
    def prices(self) -> Prices:
        fair, buffers = self.fair, self._live_buffers()
        columns = value_chain(buffers.tables, buffers.fair.model, self._basis, fair)
        return Prices(columns[0], columns[1], fair, columns[2], columns[3], columns[4])

    @cached_property
    def greeks(self) -> Greeks:
        fair, buffers = self.fair, self._live_buffers()
        tick, reading = self.reading.tick, self.reading
        errors = FairErrors(*log_errors(buffers.tables, buffers.kept))
        basis = self._basis._replace(has_spot=True)
        return market_greeks(
            buffers.chain,
            buffers.tables,
            buffers.fair.s,
            errors,
            basis,
            reading.carried.dividends,
            fair,
            tick.now.ts_ns,
        )

    @cached_property
    def surface(self) -> SurfaceColumns:
        tick, reading = self.reading.tick, self.reading
        expiries = self._live_buffers().chain.expiries
        now, events = tick.now, np.array(self._timeline.events, np.int64)
        dividends = to_come(self._timeline.dividends, now.ts_ns)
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
            dividend_ns=np.array([each.ex_ns for each in dividends], np.int64),
            dividend_cash=reading.carried.dividends[:, 2].copy(),
            dividend_vol_years=reading.carried.dividends[:, 1].copy(),
            doubtful_ns=expiry_ns[doubted[known] != 0],
            calendar=self._calendar.name,
            event_variance=self._timeline.event_variance or None,
            **(
                {}
                if reading.assumed.on_futures
                else self._gaps(expiry_ns, expiries["terms"]["steps"][known])
            ),
        )

    def _gaps(self, expiry_ns: Ints, listed_steps: Floats) -> dict[str, Any]:
        now, buffers = self.reading.tick.now, self.buffers
        times_ns = gap_times(now.ts_ns, expiry_ns.tolist(), listed_steps.tolist())
        steps = np.array(list(map(self._calendar.clock, times_ns.tolist()))) - now.clock
        times_ns, steps = times_ns[steps > 0], steps[steps > 0]
        counts = self._timeline.events_between(now.ts_ns, times_ns)
        smiles = gap_smiles(self._patch, self._x, buffers.tables, buffers.kept, steps, counts)
        return {"gap_ns": times_ns, "gap_smiles": smiles.ravel()}
