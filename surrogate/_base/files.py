"""Reading text as people save it, and writing files that a crash cannot leave half done."""

import codecs
import os
import re
import secrets
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ngarch.surrogate._base.errors import InputError

try:
    import fcntl
except ImportError:  # Windows has no such locks, but it refuses to delete a file that is open.
    fcntl = None  # type: ignore[assignment]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes show; UTF-8 if they show none."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head[1:4:2] == b"\0\0" and head[0]:
        return "utf-16-le"
    if head[0:4:2] == b"\0\0" and any(head[1:2]):
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """A small text file, in any Unicode encoding and with any line ending."""
    data = path.read_bytes()
    try:
        return "\n".join(data.decode(encoding_of(data)).splitlines())
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yields a file that takes the place of `path` only once it is whole and on disk.

    A link is followed, and a pipe or device is simply written to. The partial files that killed
    writers of the same path left behind are deleted first.
    """
    if path.exists() and not path.is_file():
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    _delete_abandoned(path)
    with _partial_file(path) as partial:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)


@contextmanager
def _partial_file(path: Path) -> Iterator[Path]:
    """Makes a hidden file beside `path`, and holds a lock on it to show that its writer lives."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    with ExitStack() as held:
        try:
            while not partial.exists():  # Another writer may delete it before it is locked.
                partial.touch()
                _hold_lock(partial, held)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        held.callback(partial.unlink, missing_ok=True)
        yield partial


def _hold_lock(partial: Path, held: ExitStack) -> None:
    if fcntl:
        with suppress(OSError):  # Where a file system has no locks, nothing is deleted either.
            fcntl.flock(held.enter_context(partial.open("r+b")), fcntl.LOCK_EX)


def _delete_abandoned(path: Path) -> None:
    """Deletes the partial files of `path` that no writer has locked. A lock ends with a kill."""
    pattern = re.compile(rf"\.{re.escape(path.name)}\.[0-9a-f]+\.partial")
    try:
        partials = [each for each in path.parent.iterdir() if pattern.fullmatch(each.name)]
    except OSError:
        return
    for partial in partials:
        with suppress(OSError), ExitStack() as held:
            if fcntl:
                file = held.enter_context(partial.open("r+b"))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            partial.unlink()


def cache_folder() -> Path:
    """Where compiled kernels and calendars are kept. It need not exist, nor be writable."""
    if chosen := os.environ.get("NGARCH_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    # Unlike Path.home(), this does not fail for a dynamic user with no home.
    default = os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("XDG_CACHE_HOME") or default, "ngarch")
