"""The flags that `replay` and `fit` share: how to make a day, and how to read a file."""

import datetime
from numbers import Integral
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from ngarch.daemon._options import QUOTES, MetricsAddress, Options, check_address
from ngarch.daemon._vocabulary import HIGHEST_RATE, HIGHEST_YIELD, LOWEST_RATE


class HestonOptions(Options):
    scenario: Literal["calm", "crash", "stock", "futures", "paper"] = Field(
        "calm", description="heston: the market."
    )
    seed: int = Field(0, ge=0, description="heston: the same seed gives the same day.")
    date: datetime.date = Field(
        datetime.date(2025, 6, 2),
        ge=datetime.date(1981, 1, 1),
        le=datetime.date(2099, 1, 1),
        description="heston: the session.",
    )
    interval: float = Field(0.1, ge=1e-6, le=86_400, description="heston: market seconds a tick.")
    ticks: int | None = Field(
        None, ge=1, description="heston: stop after this many, before the close."
    )
    feed: Literal["snapshots", "updates", "rotating", "lagged", "frozen"] = Field(
        "snapshots",
        description="heston: send every quote; those that changed; a part in turn; the later "
        "expiries late; or, after a while, no more of the later expiries.",
    )
    period: int = Field(
        10, ge=1, le=10_000, description="heston: ticks in a rotation, a lag, or before a freeze."
    )
    noise: float | None = Field(
        None,
        ge=0,
        le=0.1,
        description="heston: quote noise in volatility, in place of the scenario's.",
    )


class ReadOptions(Options):
    time: str | None = Field(
        None, description="files: the quote time, as '2026-03-13 16:00', or '15:45' for dated rows."
    )
    expiry: str | None = Field(
        None, description="files: the expiry, if they have no column for it."
    )
    right: Literal["call", "put"] | None = Field(
        None, description="files: the right of every row, if they have no column for it."
    )
    call_is: str | None = Field(
        None, description="files: which of the two values in the column of rights is a call."
    )
    timezone: str | None = Field(
        None, description="files: the zone of unmarked times, in place of the exchange's."
    )
    dates: Literal["day-first", "month-first"] | None = Field(
        None, description="files: how to read 01/02/2024."
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="files: the decimal mark.")
    premium: Literal["currency", "coin"] | None = Field(
        None, description="files: prices are in the strike's currency, or in the underlying."
    )
    settle: Literal["open", "close"] | None = Field(
        None, description="files: when every date-only expiry settles."
    )
    strike_scale: float | None = Field(None, gt=0, description="files: multiplies the strikes.")
    spot: float | None = Field(None, gt=0, description="files: the level of the underlying.")
    rate: float | None = Field(
        None,
        ge=LOWEST_RATE,
        le=HIGHEST_RATE,
        description="files: the continuous rate, as a decimal.",
    )
    dividend_yield: float | None = Field(
        None, ge=LOWEST_RATE, le=HIGHEST_YIELD, description="files: the continuous yield."
    )
    columns: tuple[str, ...] = Field(
        (), description="files: ROLE=HEADER, as in bid=bid_1545; repeat for more."
    )
    max_bytes: int = Field(2**31, ge=1, description="files: the most text read, once decompressed.")
    max_rows: int = Field(20_000_000, ge=1, description="files: the most rows read.")

    @field_validator("time", "expiry", "call_is", mode="before")
    @classmethod
    def _spell(cls, value: object) -> object:
        return (
            str(value)
            if isinstance(value, datetime.date | Integral) or hasattr(value, "dtype")
            else value
        )

    @field_validator("columns", mode="before")
    @classmethod
    def _list(cls, value: object) -> object:
        if isinstance(value, dict):
            return [f"{role}={header}" for role, header in value.items()]
        return [value] if isinstance(value, str) else value


class FeedOptions(Options):
    quotes: str = Field(QUOTES, description="The endpoint to bind.")
    metrics: MetricsAddress = Field(
        "127.0.0.1:9465", description="HOST:PORT of /metrics, /healthz and /readyz; or off."
    )
    batch_seconds: float = Field(
        0.05, ge=0.001, le=1, description="Changes within this time make one update."
    )
    snapshot_seconds: float = Field(30.0, gt=0, description="Between a symbol's snapshots.")
    silence_seconds: float = Field(
        25.0, gt=0, le=3600, description="Connect again after so long without a word."
    )


class DatabentoOptions(Options):
    api_key_file: Path | None = Field(None, description="A file that holds the API key.")
    gateway: str | None = Field(None, description="HOST:PORT, in place of Databento's own.")
    book: Literal["cbbo-1s", "cmbp-1"] = Field(
        "cbbo-1s", description="The top of the book each second, or at every change."
    )
    lookback_seconds: float = Field(
        900.0, ge=0, le=86_000, description="The past that the first book is built from; 0 for all."
    )

    @field_validator("gateway")
    @classmethod
    def _is_address(cls, value: str) -> str:
        return check_address(value)
