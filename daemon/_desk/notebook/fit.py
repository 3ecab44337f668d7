"""One answer, with the quotes behind it."""

from functools import cached_property
from numbers import Integral
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._desk.notebook import text
from ngarch.daemon._desk.notebook.columns import pandas_frame, polars_frame, price_columns
from ngarch.daemon._desk.notebook.paths import Paths, path_times, simulate
from ngarch.daemon._desk.notebook.slices import Quoted, Slice, slices
from ngarch.daemon._desk.query.surface import Surface, Times
from ngarch.daemon._engine.tick.engine import Engine
from ngarch.daemon._engine.tick.result import Answer, Finished
from ngarch.daemon._vocabulary import Message, Verdict
from ngarch.surrogate._base.arrays import Ints
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._models.ngarch.params import Params

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 10**8  # Of a simulation: 1.6 GB.


class Fit:
    """The fit of one snapshot. `Engine.update` and `ngarch.replay.fit` make them."""

    def __init__(self, answer: Answer, engine: Engine) -> None:
        symbol, self._answer = answer.header.symbol, answer
        book, rows, calendar = (
            engine.book(symbol),
            answer.valuation.contracts,
            engine.calendar(symbol),
        )
        self.message: Message = answer.fit_message()
        """As on the `fit` topic."""
        self._clock = calendar.name, calendar.night_share
        self._source_rows: Ints | None = None
        self._labels: Any = None
        bid, ask = book.quotes().T
        self._quoted = Quoted(bid, ask, book.verdicts(), book.premia(), calendar.steps_per_year)
        if rows.strike is not book.strike:  # The fit failed, and these are an earlier one's rows.
            none = np.full(len(rows.strike), np.nan)
            verdicts = np.full(len(none), Verdict.NO_MARKET, np.uint8)
            self._quoted = Quoted(none, none, verdicts, none, calendar.steps_per_year)

    def _kept(self) -> Self:
        """Works out what the symbol's next tick would put out of reach, and lets its book go."""
        self._answer = replace(self._answer, valuation=Finished.of(self._answer.valuation))
        return self

    def _renumber(self, seq: int) -> None:
        self._answer = replace(
            self._answer, header=self._answer.header._replace(seq=seq, quote_seq=seq)
        )
        self.message |= {"seq": seq, "quote_seq": seq}

    def __getstate__(self) -> dict[str, Any]:
        made_again = "prices", "surface", "_slices"
        return {name: each for name, each in vars(self._kept()).items() if name not in made_again}

    @cached_property
    def prices(self) -> dict[str, NDArray[Any]]:
        """A column for each name, and a row for each contract. Times are in UTC."""
        return price_columns(self._answer, self._quoted)

    def to_pandas(self) -> Any:
        """`prices`, with the tradable columns first.

        If it was fitted from one pandas frame, each row has the label that it had there.
        """
        return pandas_frame(self.prices, self._labels)

    def to_polars(self) -> Any:
        """The same. If it was fitted from a frame, the last column is each `row` there, from 0."""
        rows = {} if self._source_rows is None else {"row": self._source_rows}
        return polars_frame(self.prices | rows)

    def simulate(self, until: Times, paths: int = 10_000, seed: int | None = None) -> Paths:
        """Risk-neutral NGARCH paths that follow the forwards, dividends and events."""
        if not self.message["params"]:
            raise InputError(f"there is no model: the status is {self.message['status']}")
        surface, (name, night_share) = self.surface, self._clock
        if np.ndim(end := surface.forward(until)):
            raise InputError(f"until must be one time, not {until!r:.80}")
        calendar = load_exchange(name).calendar.with_night(night_share)
        time_ns = path_times(calendar, self.message["ts_ns"], int(surface._instants(until)))
        most = _MOST_POINTS // len(time_ns)
        if not (isinstance(paths, Integral) and 0 < int(paths) <= most):
            raise InputError(f"paths must be a whole number from 1 to {most:,}, not {paths!r}")
        if not (seed is None or (isinstance(seed, Integral) and int(seed) >= 0)):
            raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")
        # The message spells the clock out for only some weeks, and paths need every session.
        jump = (self.message["event_move"] or 0.0) ** 2  # The paths are the model's.
        timeline = surface._timeline._replace(clock=calendar.clock, event_variance=jump)
        forward = np.append(surface.message["spot"], surface.forward(time_ns[1:]))
        if self.message["on_futures"]:
            forward[:] = end
        params = Params(**self.message["params"])
        return simulate(params, timeline, time_ns, forward, int(paths), seed)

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

    def plot_smiles(self, expiries: Times = None) -> "Figure":
        """The market's spreads, `fair` and the model.

        It shows the quoted expiry nearest to each of `expiries`; or else up to twelve.
        """
        charts, quoted = self._charts(), [each for each in self._slices if each.is_quoted]
        if expiries is None or not quoted:
            return self._drawn(charts.smiles(quoted))
        listed, wanted = [each.expiry_ns for each in quoted], self.surface._instants(expiries)
        nearest = np.unique(np.abs(np.subtract.outer(wanted, listed)).argmin(axis=-1))
        return self._drawn(charts.smiles([quoted[place] for place in nearest], len(nearest)))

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
            from ngarch.daemon._desk.notebook import charts
        except ImportError:
            raise InputError("drawing needs matplotlib: pip install 'ngarch[report]'") from None
        return charts
