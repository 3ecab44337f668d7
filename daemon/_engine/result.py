"""The result of a tick. A field's name here is its key on the wire."""

from typing import NamedTuple

from ngarch.daemon._surface.valuation import COLUMNS, Valuation
from ngarch.daemon._vocabulary import WIRE_VERSION, Message, Reason, Status
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints

PRICE_COLUMNS = COLUMNS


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


class Underlier(NamedTuple):
    """As priced."""

    exercise: str
    spot: float | None = None
    dividends: tuple[tuple[int, float], ...] = ()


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


class Contracts(NamedTuple):
    expiry_ns: Ints
    strike: Floats
    is_call: Bytes


class Stages(NamedTuple):
    """Seconds."""

    select: float
    fit: float
    price: float


class Answer(NamedTuple):
    header: Header
    reasons: tuple[Reason, ...]
    model: Model
    quality: Quality
    counts: Counts
    underlier: Underlier
    surrogate: str
    expiries: Expiries
    contracts: Contracts
    valuation: Valuation
    stages: Stages

    def fit_message(self) -> Message:
        message = self._heading()
        message["reasons"] = list(map(str, self.reasons))
        for part in (self.model, self.quality, self.counts, self.underlier):
            message.update(zip(part._fields, part, strict=True))
        message.update(
            at_bound=list(self.model.at_bound),
            dividends=list(map(list, self.underlier.dividends)),
            fit_seconds=sum(self.stages),
            surrogate=self.surrogate,
            expiries=self.expiries._asdict(),
        )
        return message

    def prices_message(self) -> Message:
        message = self._heading()
        for part in (self.contracts, self.valuation):
            message.update(zip(part._fields, part, strict=True))
        return message

    def _heading(self) -> Message:
        return {"v": WIRE_VERSION, **self.header._asdict(), "status": str(self.header.status)}
