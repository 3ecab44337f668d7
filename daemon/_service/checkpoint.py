"""The checkpoint, version 2: each symbol's last fit, as JSON with a checksum.

Version 1 has only `params`, `cost` and `ts_ns`.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from concurrent import futures
from concurrent.futures import Future
from pathlib import Path

from pydantic import ConfigDict, TypeAdapter

from ngarch.daemon._engine.underlying import Memory
from ngarch.daemon._net.threads import in_background
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.files import replacing

VERSION = 2
_FORMAT = "ngarch checkpoint"
_MEMORIES = TypeAdapter(dict[str, Memory], config=ConfigDict(allow_inf_nan=False))


def _checksum(symbols: object) -> str:
    return hashlib.sha256(json.dumps(symbols, sort_keys=True).encode()).hexdigest()


def write(path: Path, memories: Mapping[str, Memory]) -> None:
    symbols = {
        name: start._asdict() | {"params": start.params._asdict(), "exercise": exercise}
        for name, (start, exercise) in memories.items()
    }
    document = {
        "format": _FORMAT,
        "version": VERSION,
        "sha256": _checksum(symbols),
        "symbols": symbols,
    }
    with replacing(path) as file:
        file.write(json.dumps(document).encode())


def read(path: Path) -> dict[str, Memory]:
    """Nothing if there is no file yet."""
    try:
        document = json.loads(path.read_bytes())
        if document["version"] > VERSION:
            raise InputError(
                f"{path} has version {document['version']}, newer than this release reads"
            )
        if document["format"] == _FORMAT and document["sha256"] == _checksum(document["symbols"]):
            entries = document["symbols"].items()
            nested = {
                name: {"exercise": each.pop("exercise", None), "start": each}
                for name, each in entries
            }
            return _MEMORIES.validate_python(nested)
    except FileNotFoundError:
        return {}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{path} is damaged, or is not a checkpoint")


class Writer:
    """Writes from a thread, so that a slow disk never holds up a tick."""

    def __init__(self, on_failure: Callable[[OSError], object]) -> None:
        self._on_failure = on_failure
        self._writing: Future[None] | None = None

    def start(self, path: Path, memories: Mapping[str, Memory]) -> bool:
        """False, and nothing is written, while the last write is still going."""
        if self._writing and not self._writing.done():
            return False
        self._writing = in_background(lambda: self._write(path, memories))
        return True

    def wait(self, seconds: float) -> None:
        if self._writing:
            futures.wait([self._writing], seconds)

    def _write(self, path: Path, memories: Mapping[str, Memory]) -> None:
        try:
            write(path, memories)
        except OSError as error:
            self._on_failure(error)
