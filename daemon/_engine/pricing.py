"""A tick's surface, and what follows from it, each worked out only if it is asked for."""

from functools import cached_property

import numpy as np

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._conventions.provisions import Dividend
from ngarch.daemon._engine.result import Contracts, Outline, Prices, Smile
from ngarch.daemon._market import exercise
from ngarch.daemon._market.book import Book
from ngarch.daemon._market.dividends import implied_spot
from ngarch.daemon._market.outliers import drop_lone_outliers
from ngarch.daemon._market.reader import Reading
from ngarch.daemon._solver.calibrator import Calibrator, event_move
from ngarch.daemon._solver.smiles import DEVIATION, MONEYNESS, model_smiles
from ngarch.daemon._surface.errors import log_errors
from ngarch.daemon._surface.evidence import take_readings
from ngarch.daemon._surface.fair import fit_surface
from ngarch.daemon._surface.greeks import Doubts, Greeks, market_greeks
from ngarch.daemon._surface.scores import FLAG_OF_VERDICT, NO_PRICE, Basis, price_and_score
from ngarch.daemon._surface.spline import COEFFICIENTS, KNOTS, places_of
from ngarch.daemon._surface.valuation import value_chain
from ngarch.daemon._surface.variance import vol_30d
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Bytes

KNOT_MONEYNESS = np.sinh(KNOTS)
_CLOCK_SESSIONS = 25  # For which the surface message spells the clock out.


class Unpriced:
    """With no fit, there are only the contracts."""

    def __init__(self, book: Book, verdicts: Bytes) -> None:
        self.contracts = Contracts(book.expiry_ns, book.strike, book.is_call)
        self.flags, self.fair = (
            FLAG_OF_VERDICT[verdicts] | np.uint8(NO_PRICE),
            np.full(len(verdicts), np.nan),
        )
        self.prices = Prices._make([self.fair] * len(Prices._fields))
        self.greeks = Greeks._make([self.fair] * len(Greeks._fields))
        self.outline, self.smile = Outline(), Smile()

    def finish(self) -> None:
        """Nothing is put off."""

    abandon = finish


class Priced:
    """What is not asked for before the symbol's next tick cannot be had after."""

    def __init__(
        self,
        book: Book,
        calibrator: Calibrator,
        reading: Reading,
        dividends: tuple[Dividend, ...],
        calendar: Calendar,
    ) -> None:
        assert calibrator.x is not None
        self._chain, self._market = chain, market = book.chain, book.market
        self._reading, self._dividends, self._calendar, self._x = (
            reading,
            dividends,
            calendar,
            calibrator.x,
        )
        self.contracts = Contracts(book.expiry_ns, book.strike, book.is_call)
        patch, settled, expiries = calibrator.patch, reading.settled, chain.expiries

        self._smiles, scale, at_knots = model_smiles(
            patch, self._x, expiries, market.k, KNOT_MONEYNESS
        )
        model = self._smiles[DEVIATION]
        drop_lone_outliers(expiries, market, model)
        self._readings = take_readings(market, places_of(self._smiles[MONEYNESS]))
        self._surface = surface = fit_surface(expiries, market, self._readings, scale, at_knots)
        if settled.american:
            bound = 0.0 if settled.afresh else exercise.URGENT
            exercise.refresh(chain, settled.spot, settled.dividends, surface.s, bound, 1)
        self._basis = Basis(
            settled.spot,
            reading.now.level,
            settled.american,
            calendar.steps_per_year,
            patch.last_step,
            patch.widest_d,
        )
        self.fair, self.flags = np.empty(len(book.strike)), np.empty(len(book.strike), np.uint8)
        self.scores = price_and_score(
            chain, market, model, surface.s, surface.faults, self._basis, self.fair, self.flags
        )
        self.vol_30d = vol_30d(expiries, scale, surface.coefficients)

    def finish(self) -> None:
        _ = self.prices, self.greeks, self.outline

    def abandon(self) -> None:
        """The book has moved on, so what has not been worked out is unknown."""
        none = np.full(len(self.fair), np.nan)
        prices = Prices._make([none] * len(Prices._fields))._replace(fair=self.fair)
        greeks = Greeks._make([none] * len(Greeks._fields))
        blanks = {"prices": prices, "greeks": greeks, "outline": Outline(), "smile": Smile()}
        self.__dict__ = blanks | self.__dict__

    @cached_property
    def smile(self) -> Smile:
        expiries, market = self._chain.expiries, self._market
        used = (market.verdicts == Verdict.USED).any(axis=1)
        owner = np.repeat(expiries, expiries["end"] - expiries["first"])[used]
        mid, half = market.s[used], market.half_spread[used]
        s = (
            np.maximum(mid - half, 0),
            mid + half,
            self._surface.s[used],
            self._smiles[DEVIATION, used],
        )
        return Smile(
            owner["expiry_ns"].copy(), self._chain.strike[used], *(s / np.sqrt(owner["years"]))
        )

    @cached_property
    def prices(self) -> Prices:
        columns = value_chain(self._chain, self._market.k, self._smiles, self._basis, self.flags)
        price, implied_vol, delta, gamma, vega = columns
        return Prices(price, implied_vol, self.fair, delta, gamma, vega)

    @cached_property
    def greeks(self) -> Greeks:
        chain, market, reading = self._chain, self._market, self._reading
        doubts = Doubts(*log_errors(chain.expiries, market, self._readings, self._surface))
        basis = self._basis._replace(spot=self._basis.spot if self._basis.spot > 0 else self._spot)
        return market_greeks(
            chain,
            market,
            self._surface.s,
            doubts,
            basis,
            reading.settled.dividends,
            (self.fair, self.flags),
            reading.now.ts_ns,
        )

    @cached_property
    def _spot(self) -> float:
        """Behind the quotes."""
        settled = self._reading.settled
        return settled.spot if settled.american else implied_spot(self._chain, self._reading.now)

    @cached_property
    def outline(self) -> Outline:
        now, surface, known = self._reading.now, self._surface, self._chain.expiries["forward"] > 0
        expiries, events = self._chain.expiries[known], self._reading.events
        if not len(expiries):
            return Outline()
        turns = self._calendar.turns(now.ts_ns, _CLOCK_SESSIONS)
        clock_ns = np.array([now.ts_ns, *turns], np.int64)
        steps = np.array([self._calendar.clock(ns) for ns in clock_ns.tolist()]) - now.clock
        later = expiries["expiry_ns"] > clock_ns[-1]
        return Outline(
            spot=self._spot,
            event_move=event_move(self._x) if expiries[-1]["events"] else None,
            expiry_ns=expiries["expiry_ns"].copy(),
            forward=expiries["forward"].copy(),
            discount=expiries["discount"].copy(),
            scale=surface.scale[known].astype(np.float32),
            coefficients=surface.coefficients[known, :COEFFICIENTS].astype(np.float32).ravel(),
            clock_ns=np.append(clock_ns, expiries["expiry_ns"][later]),
            clock_steps=np.append(steps, expiries["steps"][later]).astype(np.float32),
            event_ns=events[events > now.ts_ns],
            dividend_ns=np.array([each.ex_ns for each in self._dividends], np.int64),
            dividend_cash=self._reading.settled.dividends[:, 2].copy(),
            dividend_vol_years=self._reading.settled.dividends[:, 1].copy(),
        )
