"""One answer, with the quotes behind it."""

from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._engine.engine import Engine
from ngarch.daemon._engine.result import Answer
from ngarch.daemon._notebook import text
from ngarch.daemon._notebook.slices import Quoted, Slice, slices
from ngarch.daemon._surface.query import Surface
from ngarch.daemon._vocabulary import Message, Verdict
from ngarch.surrogate._base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERDICTS = np.array([verdict.name.lower() for verdict in Verdict])


class Fit:
    """The fit of one snapshot. `Engine.update` and `ngarch.replay.fit` make them."""

    def __init__(self, answer: Answer, engine: Engine) -> None:
        symbol, self._answer = answer.header.symbol, answer
        book, rows = engine.book(symbol), answer.valuation.contracts
        self.message: Message = answer.fit_message()
        """As on the `fit` topic."""
        bid, ask = book.quotes().T
        self._quoted = Quoted(
            bid, ask, book.verdicts(), book.premia(), engine.steps_per_year(symbol)
        )
        if rows.strike is not book.strike:  # The fit failed, and these are an earlier one's rows.
            none = np.full(len(rows.strike), np.nan)
            verdicts = np.full(len(none), Verdict.NO_MARKET, np.uint8)
            self._quoted = Quoted(none, none, verdicts, none, self._quoted.steps_per_year)

    def _kept(self) -> Self:
        """Works out all that the symbol's next tick would put out of reach."""
        self._answer.valuation.finish()
        return self

    @cached_property
    def prices(self) -> dict[str, NDArray[Any]]:
        """A column for each name, and a row for each contract. Times are in UTC."""
        header, rows, quoted = self._answer.header, self._answer.valuation, self._quoted
        (expiry_ns, strike, is_call), count = rows.contracts, len(rows.flags)
        return {
            "symbol": np.full(count, header.symbol),
            "time": np.full(count, header.ts_ns, "M8[ns]"),
            "expiry": expiry_ns.astype("M8[ns]"),
            "strike": strike.copy(),
            "right": np.where(is_call, "call", "put"),
            "bid": quoted.bid,
            "ask": quoted.ask,
            **rows.prices._asdict(),
            "flags": rows.flags,
            "quote": _VERDICTS[quoted.verdicts],
            "status": np.full(count, str(header.status)),
            **rows.greeks._asdict(),
            "expiry_ns": expiry_ns.copy(),
            "is_call": is_call.astype(bool),
        }

    @cached_property
    def surface(self) -> Surface:
        return Surface(self._answer.surface_message())

    @cached_property
    def _slices(self) -> list[Slice]:
        return slices(self.message, self._answer.prices_message(), self._quoted)

    def __repr__(self) -> str:
        return "\n".join([self.message["symbol"], *text.headlines(self.message)])

    def __str__(self) -> str:
        return text.as_text(repr(self), *text.details(self.message, self._slices))

    def plot_smiles(self) -> "Figure":
        """The market's spreads, `fair` and the model, for up to twelve expiries."""
        return self._drawn(self._charts().smiles(self._slices))

    def plot_term_structure(self) -> "Figure":
        """Volatility at the money by maturity, and the residuals."""
        return self._drawn(self._charts().term_structure_and_residuals(self._slices))

    def plot_density(self) -> "Figure":
        """The risk-neutral density of the underlying, for a few expiries."""
        return self._drawn(self._charts().densities(self.surface, self._slices))

    def _drawn(self, figure: "Figure | None") -> "Figure":
        if figure is None:
            raise InputError("there are too few quotes to draw")
        return figure

    def _charts(self) -> ModuleType:
        if not self.message["params"]:
            raise InputError(f"there is nothing to draw: the status is {self.message['status']}")
        try:
            from ngarch.daemon._notebook import charts
        except ImportError:
            raise InputError("drawing needs matplotlib: pip install 'ngarch[report]'") from None
        return charts
