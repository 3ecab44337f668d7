"""The settings that several commands share."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_serializer,
    field_validator,
    model_validator,
)

from ngarch.daemon._vocabulary import HIGHEST_RATE, LONGEST_YEARS, LOWEST_RATE
from ngarch.surrogate._base.errors import InputError, explain

QUOTES, PUBLISH = "tcp://127.0.0.1:5555", "tcp://127.0.0.1:5556"
CALENDAR, NIGHT_SHARE = "XNYS", 0.45
SEND_BYTES = 256 * 2**20


class Options(BaseModel):
    """Settings that cannot change once built, and that refuse a key they do not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, object]) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(explain(error)) from None


def check_address(text: str) -> str:
    found = re.fullmatch(r"\S+:(\d{1,5})", text)
    if not (found and int(found[1]) < 2**16):
        raise ValueError("give HOST:PORT")
    return text


MetricsAddress = Annotated[
    str, AfterValidator(lambda text: text if text == "off" else check_address(text))
]


_Years = Annotated[float, Field(ge=0, le=LONGEST_YEARS)]
_Rate = Annotated[float, Field(ge=LOWEST_RATE, le=HIGHEST_RATE)]


class ReferenceOptions(Options):
    exercise: Literal["european", "american"] | None = Field(
        None, description="The style, in place of the root's usual one or what the quotes show."
    )
    dividends: tuple[tuple[date, Annotated[float, Field(ge=0, le=1e12)]], ...] = Field(
        (), description="DATE=CASH: a cash dividend and its ex-date; repeat for more. Or none."
    )
    events: tuple[datetime | date, ...] = Field(
        (), description="When the underlying jumps, as at earnings; repeat for more. Or none."
    )
    rates: tuple[tuple[_Years, _Rate], ...] = Field(
        (), description="YEARS=RATE: a continuous zero rate, used as given; repeat for a curve."
    )
    on_futures: bool | None = Field(
        None, description="Each expiry is an option on a future of its own."
    )

    @field_validator("rates", mode="before")
    @classmethod
    def _split_rates(cls, value: object) -> object:
        return _pairs(value, "YEARS=RATE, as in 0.5=0.042")

    @field_validator("rates")
    @classmethod
    def _is_a_curve(cls, rates: tuple[tuple[float, float], ...]) -> object:
        if len(dict(rates)) < len(rates):
            raise ValueError("a maturity is given twice")
        return rates

    @field_validator("dividends", mode="before")
    @classmethod
    def _split_dividends(cls, value: object) -> object:
        pairs = _pairs(value, "DATE=CASH, as in 2025-06-20=1.76")
        return [(_moment(when), cash) for when, cash in pairs]

    @field_serializer("events")
    def _write_events(self, events: tuple[date, ...]) -> list[str]:
        return [each.isoformat() for each in events]

    @field_validator("events", mode="plain")
    @classmethod
    def _read_events(cls, value: object) -> object:
        return tuple(map(_moment, _listed(value)))


def _listed(value: object) -> list[Any]:
    items = list(value) if isinstance(value, list | tuple) else [value]
    return [each for each in items if not (isinstance(each, str) and each == "none")]


def _pairs(value: Any, form: str) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    items = list(value.items()) if isinstance(value, dict) else _listed(value)
    pairs = [each.split("=") if isinstance(each, str) else each for each in items]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"give each as {form}")
    return pairs


def _moment(value: object) -> date:
    """A date stays one, and is not made a midnight."""
    try:
        if isinstance(value, str):
            text = value.strip()
            value = (datetime if len(text) > len("2025-06-20") else date).fromisoformat(text)
    except ValueError:
        pass
    if not isinstance(value, date) or not 1980 <= value.year < 2100:
        raise ValueError(f"{value!r} is not a date such as 2025-07-23, with or without a time")
    return value


class FitOptions(ReferenceOptions):
    calendar: str = Field(
        CALENDAR, description="An exchange code, or 24/7, in place of each symbol's own."
    )
    night_share: float = Field(
        NIGHT_SHARE, ge=0, le=0.9, description="The share of a step that passes from close to open."
    )
    surrogate: Path | None = Field(
        None, description="A surrogate file, or market or wide, in place of the better of those."
    )
    objective: Literal["vol", "price"] = Field(
        "vol",
        description="Minimise the error in implied volatility, or in price as the paper does.",
    )
    loss: Literal["huber", "squares"] = Field(
        "huber", description="The loss on volatility errors; price errors are always squared."
    )
    pull: float = Field(
        1500.0, ge=0, le=1e6, description="Strength of the pull to the previous fit; 0 for none."
    )
    min_steps: float = Field(5.0, gt=0, description="The shortest maturity fitted, in steps.")
    max_steps: float = Field(504.0, gt=0, description="The longest maturity fitted, in steps.")
    min_delta: float = Field(0.02, ge=0, lt=0.5, description="The smallest delta fitted.")

    @model_validator(mode="after")
    def _has_maturities(self) -> Self:
        if self.min_steps > self.max_steps:
            raise ValueError(f"min_steps {self.min_steps} is above max_steps {self.max_steps}")
        return self

    def calendar_for(self, venue: str | None) -> str:
        return venue if venue and "calendar" not in self.model_fields_set else self.calendar


class Limits(Options):
    max_frame_bytes: int = Field(8 * 2**20, ge=1024, description="The largest quote message.")
    max_contracts: int = Field(100_000, ge=1, description="The most contracts of one symbol.")
    max_total_contracts: int = Field(2_000_000, ge=1, description="The most of all symbols.")
    max_symbols: int = Field(10_000, ge=1, description="The most symbols served.")


class _OwnKey(Options):
    key: Path | None = Field(None, description="CURVE: this process's secret key file.")


class ClientKeys(_OwnKey):
    server_key: Path | None = Field(
        None, description="CURVE: the public key file of the peer it connects to."
    )


class ServerKeys(_OwnKey):
    allow: tuple[Path, ...] = Field(
        (),
        description="CURVE: the public key file of a client, or a folder of them; repeatable.",
    )


class Keys(ClientKeys, ServerKeys):
    """For a process that both connects and binds."""
