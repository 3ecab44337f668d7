"""The checkpoint, version 4: each symbol's `WarmStart` and `Inferred`, as JSON with a checksum.

Version 1 has only `params`, `cost` and `ts_ns`. Of `Inferred`, version 2 has only `exercise`,
and version 3 lacks the windows of the dates, which the next review finds.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from concurrent import futures
from concurrent.futures import Future
from pathlib import Path
from time import monotonic

from pydantic import ConfigDict, TypeAdapter

from ngarch.daemon._engine.tick.memory import Inferred, Memory
from ngarch.daemon._net.threads import in_background
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.files import replacing

VERSION = 4
_FORMAT = "ngarch checkpoint"
_MEMORIES = TypeAdapter(dict[str, Memory], config=ConfigDict(allow_inf_nan=False))
_encode = json.JSONEncoder(sort_keys=True).encode


def _checksum(symbols: str) -> str:
    """Of their JSON, with its keys sorted."""
    return hashlib.sha256(symbols.encode()).hexdigest()


def write(path: Path, memories: Mapping[str, Memory]) -> None:
    """Each symbol is encoded by itself, since the encoder keeps other threads waiting."""
    entries = []
    for name in sorted(memories):
        start, inferred = memories[name]
        entry = start._asdict() | {"params": start.params._asdict()} | inferred._asdict()
        entries.append(_encode({name: entry})[1:-1])
    symbols = f"{{{', '.join(entries)}}}"
    header = json.dumps({"format": _FORMAT, "version": VERSION, "sha256": _checksum(symbols)})
    with replacing(path) as file:
        file.write(f'{header[:-1]}, "symbols": {symbols}}}'.encode())


def read(path: Path) -> dict[str, Memory]:
    """Nothing if there is no file yet."""
    try:
        document = json.loads(path.read_bytes())
        if document["version"] > VERSION:
            raise InputError(
                f"{path} has version {document['version']}, newer than this release reads"
            )
        intact = document["sha256"] == _checksum(_encode(document["symbols"]))
        if intact and document["format"] == _FORMAT:
            entries = document["symbols"].items()
            return _MEMORIES.validate_python({name: _nested(each) for name, each in entries})
    except FileNotFoundError:
        return {}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{path} is damaged, or is not a checkpoint")


def _nested(entry: dict[str, object]) -> dict[str, object]:
    inferred = {key: entry.pop(key) for key in Inferred._fields if key in entry}
    return {"start": entry, "inferred": inferred}


class Writer:
    """Writes on a thread, so that neither a slow disk nor thousands of symbols hold up a tick."""

    def __init__(
        self,
        remember: Callable[[], Mapping[str, Memory]],
        on_failure: Callable[[Exception], object],
    ) -> None:
        self._remember = remember
        self._on_failure = on_failure
        self._writing: Future[None] | None = None
        self._saved_fits = 0

    def save(self, path: Path, fits: int) -> None:
        """Starts a write, unless one is under way or the file already holds this count of fits.

        A write that fails saves nothing, so the next call tries again.
        """
        if self._wait(0.0) and fits != self._saved_fits:
            self._writing = in_background(lambda: self._write(path, fits))

    def finish(self, path: Path, fits: int, seconds: float) -> None:
        """Saves for the last time. A write that takes longer than `seconds` counts as failed."""
        deadline = monotonic() + seconds
        self._wait(seconds)
        self.save(path, fits)
        if not self._wait(deadline - monotonic()):
            self._on_failure(TimeoutError(f"writing {path} took over {seconds:g} s"))

    def _wait(self, seconds: float) -> bool:
        """Waits so long for a write to end, and tells whether none is under way."""
        return self._writing is None or bool(futures.wait([self._writing], seconds).done)

    def _write(self, path: Path, fits: int) -> None:
        try:
            write(path, self._remember())
        except Exception as error:  # Nothing else on this thread would report it.
            self._on_failure(error)
        else:
            self._saved_fits = fits
