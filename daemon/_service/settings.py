"""The daemon's settings: defaults, then a TOML file, then the environment, then flags."""

import difflib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self, get_origin

from pydantic import Field, field_validator, model_validator

from ngarch.daemon._options import (
    PUBLISH,
    QUOTES,
    SEND_BYTES,
    FitOptions,
    Keys,
    Limits,
    MetricsAddress,
    Options,
)
from ngarch.daemon._vocabulary import check_symbol
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.files import read_toml

_PREFIX = "NGARCH_"
_OTHER_VARIABLES = ("cache_dir", "config")
_PATHS = ("surrogate", "checkpoint", "key", "server_key", "allow")

RESTART_ONLY = frozenset(
    {"quotes", "publish", "part", "metrics", "name", "key", "server_key"}
    | {"max_frame_bytes", "receive_queue", "send_queue"}
)
"""The keys that a reload cannot change, because they are built into a socket.

The queues must stay here: libzmq 4.3.5 can crash if a live socket's high-water mark is changed.
"""


class _Process(Options):
    quotes: str = Field(QUOTES, description="The quote feed to connect to.")
    publish: str = Field(PUBLISH, description="The endpoint to bind for the output.")
    metrics: MetricsAddress = Field(
        "127.0.0.1:9464", description="HOST:PORT of /metrics, /healthz and /readyz; or off."
    )
    symbols: tuple[str, ...] = Field((), description="Serve only this symbol; repeat for more.")
    part: str = Field("0/1", description="I/N: serve the symbols that hash to part I of N, from 0.")
    name: str = Field("ngarch", description="This daemon's name in its heartbeats.")
    columns: Literal["bin", "array"] = Field("bin", description="How output columns are packed.")
    stale_seconds: float = Field(
        10.0, gt=0, description="Time with no usable quote that turns a symbol stale."
    )
    forget_seconds: float = Field(604_800.0, gt=0, description="Silence that drops a symbol.")
    heartbeat_seconds: float = Field(1.0, gt=0, description="Time between heartbeats.")
    checkpoint: Path | None = Field(None, description="A file that keeps parameters for a restart.")
    checkpoint_seconds: float = Field(5.0, gt=0, description="Time between checkpoints.")
    receive_queue: int = Field(512, ge=1, le=10**7, description="Quote messages held while busy.")
    send_queue: int = Field(256, ge=2, le=10**7, description="Messages held for a slow subscriber.")
    send_bytes: int = Field(
        SEND_BYTES, ge=2**20, description="The most held for all slow subscribers together."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="The least level logged."
    )
    log_format: Literal["auto", "json", "text"] = Field(
        "auto", description="auto is text on a terminal, and JSON elsewhere."
    )

    @field_validator("part")
    @classmethod
    def _is_a_part(cls, text: str) -> str:
        found = re.fullmatch(r"([0-9]{1,6})/([0-9]{1,6})", text)
        if not found or int(found[1]) >= int(found[2]):
            raise ValueError("give I/N, with I from 0 to N - 1, as in 0/4")
        return text

    @field_validator("quotes", "publish")
    @classmethod
    def _is_an_endpoint(cls, text: str) -> str:
        if not re.fullmatch(r"tcp://\S+:(\d{1,5}|\*)|ipc://.+", text):
            raise ValueError("give tcp://HOST:PORT or ipc://PATH")
        return text

    @field_validator("checkpoint")
    @classmethod
    def _is_in_a_folder(cls, path: Path | None) -> Path | None:
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise ValueError("it must be a file in a folder that exists")
        return path

    @model_validator(mode="after")
    def _is_not_its_own_feed(self) -> Self:
        if self.quotes == self.publish:
            raise ValueError(f"quotes and publish are both {self.quotes}")
        return self

    @field_validator("symbols", mode="before")
    @classmethod
    def _split_commas(cls, value: object) -> object:
        items = [value] if isinstance(value, str) else value
        if isinstance(items, list) and all(isinstance(item, str) for item in items):
            return [symbol.strip() for item in items for symbol in item.split(",")]
        return value

    @field_validator("symbols", "name")
    @classmethod
    def _are_symbols(cls, value: str | tuple[str, ...]) -> str | tuple[str, ...]:
        for symbol in [value] if isinstance(value, str) else value:
            check_symbol(symbol)
        return value


class Settings(Keys, Limits, FitOptions, _Process):
    symbol: dict[str, FitOptions] = Field({}, description="The [symbol.NAME] tables.")

    @model_validator(mode="before")
    @classmethod
    def _fill_tables(cls, values: dict[str, Any]) -> dict[str, Any]:
        """What a table does not say is as for all symbols."""
        tables = values.get("symbol", {})
        if not (isinstance(tables, dict) and all(isinstance(t, dict) for t in tables.values())):
            raise ValueError("symbol holds [symbol.NAME] tables; to serve only some, set symbols")
        shared = {key: value for key, value in values.items() if key in FitOptions.model_fields}
        return values | {
            "symbol": {check_symbol(name): shared | own for name, own in tables.items()}
        }


def read_settings(config: Path | None, flags: Mapping[str, object]) -> Settings:
    from_file = _from_file(config) if config else {}
    return Settings.parse(from_file | _from_environment() | dict(flags))


def _from_file(path: Path) -> dict[str, object]:
    """Paths in the file are relative to its folder."""
    values = _checked(read_toml(path), Settings, path, "")
    for name, table in values["symbol"].items() if isinstance(values.get("symbol"), dict) else ():
        if isinstance(table, dict):
            _checked(table, FitOptions, path, f" in [symbol.{name}]")
    return values


def _checked(
    values: dict[str, Any], model: type[Options], path: Path, where: str
) -> dict[str, Any]:
    for key, value in values.items():
        if key not in model.model_fields:
            hint = "; it is set for all symbols" if key in Settings.model_fields else ""
            raise InputError(f"{path}: unknown key {key!r}{where}{hint or _suggestion(key, 0.6)}")
        if isinstance(value, bool) and key != "on_futures":
            raise InputError(f"{path}: {key} cannot be true or false")
        if (
            key == "surrogate"
            and value in ("market", "wide")
            and not (path.parent / value).is_file()
        ):
            continue
        if key in _PATHS and isinstance(value, str):
            values[key] = path.parent / value
        elif key in _PATHS and isinstance(value, list):
            values[key] = [path.parent / str(each) for each in value]
    return values


def _variables() -> dict[str, str]:
    ours = {name: text for name, text in os.environ.items() if name.startswith(_PREFIX) and text}
    keys = {name.removeprefix(_PREFIX).lower(): text for name, text in ours.items()}
    return {key: text for key, text in keys.items() if key not in _OTHER_VARIABLES}


def _from_environment() -> dict[str, object]:
    """Refuses a misspelt variable. Others share the prefix by chance, as Kubernetes' links do."""
    values: dict[str, object] = {}
    for key, text in _variables().items():
        if key != "symbol" and (field := Settings.model_fields.get(key)):
            listed = get_origin(field.annotation) is tuple
            values[key] = [item.strip() for item in text.split(",")] if listed else text
        elif hint := _suggestion(key, 0.8):
            raise InputError(f"unknown variable {_PREFIX}{key.upper()}{hint}")
    return values


def unused_variables() -> list[str]:
    return [_PREFIX + key.upper() for key in _variables() if key not in Settings.model_fields]


def _suggestion(key: str, likeness: float) -> str:
    close = difflib.get_close_matches(
        key.lower(), Settings.model_fields.keys() - {key}, 1, likeness
    )
    return f"; did you mean {close[0]}?" if close else ""
