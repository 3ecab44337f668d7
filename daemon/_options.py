"""The settings that several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ngarch.surrogate._base.errors import InputError, explain

QUOTES, PUBLISH = "tcp://127.0.0.1:5555", "tcp://127.0.0.1:5556"
CALENDAR = "XNYS"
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


class FitOptions(Options):
    calendar: str = Field(CALENDAR, description="An exchange code, or 24/7.")
    surrogate: Path | None = Field(
        None, description="A surrogate file, in place of the shipped one."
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


class Limits(Options):
    max_frame_bytes: int = Field(8 * 2**20, ge=1024, description="The largest quote message.")
    max_contracts: int = Field(100_000, ge=1, description="The most contracts of one symbol.")
    max_total_contracts: int = Field(2_000_000, ge=1, description="The most of all symbols.")
    max_symbols: int = Field(256, ge=1, description="The most symbols served.")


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
