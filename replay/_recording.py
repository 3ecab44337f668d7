"""The recording, version 1: a feed's messages as they came, bad ones included.

    "NGARCHRC" | version | record | record | ...
    record: length | CRC-32 of the length | CRC-32 of the body | body: msgpack [wall_ns, [frames]]

Integers are little-endian uint32. Records are only ever appended, so a file cut short loses at
most its last one, and the length's own checksum tells that from damage in the middle.
"""

import os
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Self

import msgpack

from ngarch.surrogate._base.errors import InputError

VERSION = 1
_MAGIC = b"NGARCHRC"
_WORD, _RECORD = struct.Struct("<I"), struct.Struct("<III")
_START = _MAGIC + _WORD.pack(VERSION)


def is_recording(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def _bodies(file: IO[bytes], path: Path) -> Iterator[bytes]:
    """Each whole record; leaves the file's position at the end of the last."""
    start = file.read(len(_START))
    if len(start) < len(_START) and _START.startswith(start):
        file.seek(0)
        return
    if not start.startswith(_MAGIC) or len(start) < len(_START):
        raise InputError(f"{path} is not a recording")
    if (version := _WORD.unpack(start[len(_MAGIC) :])[0]) > VERSION:
        raise InputError(f"{path} has format version {version}, newer than this release reads")
    while True:
        at, header = file.tell(), file.read(_RECORD.size)
        if len(header) < _RECORD.size:
            break
        length, length_check, check = _RECORD.unpack(header)
        if zlib.crc32(header[: _WORD.size]) != length_check:
            # A power cut can leave zeros where the last records were to go.
            if any(header) or any(any(block) for block in iter(lambda: file.read(2**16), b"")):
                raise InputError(f"{path} is damaged at byte {at}")
            break
        if len(body := file.read(length)) < length:
            break
        if zlib.crc32(body) != check:
            raise InputError(f"{path} is damaged at byte {at}")
        yield body
    file.seek(at)


def read(path: Path, state: Callable[[str], None]) -> Iterator[tuple[int, list[bytes]]]:
    """When each message came, and its frames."""
    with path.open("rb") as file:
        yield from map(msgpack.unpackb, _bodies(file, path))
        if file.read(1):
            state(f"{path} is cut short; its last, partial message is left out")


class Recorder:
    """Appends to a recording, after any partial record at its end."""

    def __init__(self, path: Path) -> None:
        self._file = file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b")
        try:
            import fcntl  # Windows has none, and can still read a recording.

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.count = sum(1 for _ in _bodies(file, path))
        except (BlockingIOError, InputError) as error:
            file.close()
            busy = isinstance(error, BlockingIOError)
            raise InputError(
                f"{path} is being recorded by another process" if busy else error
            ) from None
        file.truncate()
        if not file.tell():
            file.write(_START)
        file.flush()

    def append(self, wall_ns: int, frames: Sequence[bytes]) -> None:
        body = msgpack.packb([wall_ns, frames])
        self._file.write(
            _RECORD.pack(len(body), zlib.crc32(_WORD.pack(len(body))), zlib.crc32(body)) + body
        )
        self._file.flush()
        self.count += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            os.fsync(self._file.fileno())
