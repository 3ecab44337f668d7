"""The result of a tick. A field's name here is its key on the wire."""

from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct

from ngarch.daemon._engine.surface.greeks import Greeks
from ngarch.daemon._vocabulary import WIRE_VERSION, Message, Reason, Status
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints, Singles


class Header(NamedTuple):
    symbol: str
    seq: int
    quote_seq: int | None
    ts_ns: int
    status: Status


class Model(NamedTuple):
    params: dict[str, float] | None = None
    std_errors: dict[str, float] | None = None
    persistence: float | None = None
    long_run_vol: float | None = None
    at_bound: tuple[str, ...] = ()
    event_move: float | None = None


class Quality(NamedTuple):
    rmse_vol: float | None = None
    inside_spread: float | None = None
    iterations: int = 0
    inside_all: float | None = None
    vol_30d: float | None = None


class Underlier(NamedTuple):
    """As priced."""

    exercise: str
    spot: float | None = None
    dividends: tuple[tuple[int, float], ...] = ()
    events: tuple[int, ...] = ()
    on_futures: bool = False
    implied: tuple[str, ...] = ()
    """These terms come from the quotes. The others were given."""


class Counts(NamedTuple):
    n_used: int
    n_rejected: int
    left_out: dict[str, int]


class Expiries(NamedTuple):
    """An entry for each expiry."""

    expiry_ns: list[int]
    steps: list[float]
    forward: list[float]
    discount: list[float]
    pairs: list[int]
    borrow: list[float]
    inside: list[float]


class Contracts(NamedTuple):
    expiry_ns: Ints
    strike: Floats
    is_call: Bytes


class Prices(NamedTuple):
    price: Floats
    implied_vol: Floats
    fair: Floats
    delta: Floats
    gamma: Floats
    vega: Floats


_NO_TIMES, _NO_NUMBERS, _NO_SINGLES = np.empty(0, np.int64), np.empty(0), np.empty(0, np.float32)


class SurfaceColumns(NamedTuple):
    """The fair surface in a few numbers."""

    spot: float | None = None
    event_move: float | None = None
    expiry_ns: Ints = _NO_TIMES
    forward: Floats = _NO_NUMBERS
    discount: Floats = _NO_NUMBERS
    scale: Singles = _NO_SINGLES
    coefficients: Singles = _NO_SINGLES
    clock_ns: Ints = _NO_TIMES
    clock_steps: Singles = _NO_SINGLES
    event_ns: Ints = _NO_TIMES
    dividend_ns: Ints = _NO_TIMES
    dividend_cash: Floats = _NO_NUMBERS
    dividend_vol_years: Floats = _NO_NUMBERS
    doubtful_ns: Ints = _NO_TIMES
    gap_ns: Ints = _NO_TIMES
    gap_smiles: Singles = _NO_SINGLES
    """An even count, so that older readers can take its bytes for float64."""
    calendar: str | None = None
    event_variance: float | None = None


class Smile(NamedTuple):
    """A row for each quote in the fit, in volatility, ACT/365."""

    expiry_ns: Ints = _NO_TIMES
    strike: Floats = _NO_NUMBERS
    bid_vol: Floats = _NO_NUMBERS
    ask_vol: Floats = _NO_NUMBERS
    fair_vol: Floats = _NO_NUMBERS
    model_vol: Floats = _NO_NUMBERS


class Valuation(Protocol):
    @property
    def contracts(self) -> Contracts: ...
    @property
    def flags(self) -> Bytes: ...
    @property
    def fair(self) -> Floats: ...
    @property
    def prices(self) -> Prices: ...
    @property
    def greeks(self) -> Greeks: ...
    @property
    def surface(self) -> SurfaceColumns: ...
    @property
    def smile(self) -> Smile: ...
    @property
    def has_expired(self) -> bool: ...
    def salvaged(self) -> "Finished": ...


class Finished(NamedTuple):
    """A valuation that holds only its results."""

    contracts: Contracts
    flags: Bytes
    fair: Floats
    prices: Prices
    greeks: Greeks
    surface: SurfaceColumns
    smile: Smile = Smile()

    @classmethod
    def of(cls, rows: Valuation) -> "Finished":
        return cls(rows.contracts, rows.flags, rows.fair, rows.prices, rows.greeks, rows.surface)

    @classmethod
    def unpriced(cls, contracts: Contracts, flags: Bytes) -> "Finished":
        none = np.full(len(flags), np.nan)
        prices = Prices._make([none] * len(Prices._fields))
        greeks = Greeks._make([none] * len(Greeks._fields))
        return cls(contracts, flags, none, prices, greeks, SurfaceColumns())

    @property
    def has_expired(self) -> bool:
        return False

    def salvaged(self) -> "Finished":
        return self


class Stages(NamedTuple):
    """Seconds."""

    select: float
    fit: float
    price: float


class Answer(Struct, frozen=True):
    header: Header
    reasons: tuple[Reason, ...]
    model: Model
    quality: Quality
    counts: Counts
    underlier: Underlier
    surrogate: str
    expiries: Expiries
    valuation: Valuation
    stages: Stages
    usual_rate: float | None = None
    """The first guess, if no rate was given and one is usual."""

    def fit_message(self) -> Message:
        values = *self.model, *self.quality, *self.counts, *self.underlier
        message = self._message(_FIT_KEYS, values)
        message["at_bound"] = list(self.model.at_bound)
        message["dividends"] = list(map(list, self.underlier.dividends))
        message["implied"] = list(self.underlier.implied)
        message["events"] = list(self.underlier.events)
        message["reasons"] = list(map(str, self.reasons))
        message["fit_seconds"], message["surrogate"] = sum(self.stages), self.surrogate
        message["expiries"] = self.expiries._asdict()
        return message

    def prices_message(self) -> Message:
        rows = self.valuation
        return self._message(_PRICES_KEYS, (*rows.contracts, rows.flags, *rows.prices))

    def greeks_message(self) -> Message:
        rows = self.valuation
        return self._message(_GREEKS_KEYS, (*rows.contracts, rows.flags, rows.fair, *rows.greeks))

    def surface_message(self) -> Message:
        underlier = self.underlier.exercise, self.underlier.on_futures
        return self._message(_SURFACE_KEYS, (*self.valuation.surface, *underlier))

    def smile_message(self) -> Message:
        return self._message(_SMILE_KEYS, self.valuation.smile)

    def _message(self, keys: tuple[str, ...], values: tuple[object, ...]) -> Message:
        message = dict(zip(keys, (WIRE_VERSION, *self.header, *values), strict=True))
        message["status"] = str(self.header.status)
        return message


_HEADER_KEYS = "v", *Header._fields
_FIT_KEYS = *_HEADER_KEYS, *Model._fields, *Quality._fields, *Counts._fields, *Underlier._fields
_PRICES_KEYS = *_HEADER_KEYS, *Contracts._fields, "flags", *Prices._fields
_GREEKS_KEYS = *_HEADER_KEYS, *Contracts._fields, "flags", "fair", *Greeks._fields
_SURFACE_KEYS = *_HEADER_KEYS, *SurfaceColumns._fields, "exercise", "on_futures"
_SMILE_KEYS = *_HEADER_KEYS, *Smile._fields

MESSAGES = {
    "fit": Answer.fit_message,
    "prices": Answer.prices_message,
    "greeks": Answer.greeks_message,
    "surface": Answer.surface_message,
    "smile": Answer.smile_message,
}
"""By the kind of topic, in the order that they are sent."""
