"""From paths to streams of bytes: folders and archives, under a limit on size."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple

from ngarch.replay._chains.partitions import is_partition
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.extras import library

_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".parquet", ".pq", ".dbn"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".gz", ".bz2", ".xz", ".zst", ".zip"),
)
_CODECS = ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zX", lzma))
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_DEEPEST = 3  # Archives within archives.
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    NotImplementedError,
)
_UNOPENED = *_DAMAGE, RuntimeError  # The last is zipfile's word for a password.


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are from a legacy code page, and can only be in names and spaces."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ngarch.legacy", _as_windows_1252)


class Allowance:
    """How much more may be read."""

    def __init__(self, max_bytes: int, max_rows: int) -> None:
        self._limits = {"bytes": max_bytes, "rows": max_rows}
        self._left = dict(self._limits)

    def spend(self, unit: str, amount: int) -> None:
        self._left[unit] -= amount
        if self._left[unit] < 0:
            raise InputError(
                f"the input is over {self._limits[unit]:,} {unit}; --max-{unit} raises the limit"
            )


class _Metered(io.RawIOBase):
    def __init__(self, stream: IO[bytes], allowance: Allowance) -> None:
        self._stream, self._allowance = stream, allowance

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read(len(buffer))
        except _DAMAGE as error:
            raise InputError(f"the archive is damaged: {error}") from None
        self._allowance.spend("bytes", len(data))
        buffer[: len(data)] = data
        return len(data)


class _Unopened(io.RawIOBase):
    """A member that fails only when it is read, so that the archive's next is still reached."""

    def __init__(self, error: Exception) -> None:
        self._error = error

    def readable(self) -> bool:
        return True

    def readinto(self, _: Any) -> int:
        raise InputError(f"cannot open the archive: {self._error}")


class _Zstandard(io.RawIOBase):
    """The library's own reader takes a file that is cut short for a whole one."""

    def __init__(self, stream: IO[bytes], zstandard: Any) -> None:
        self._stream, self._library = stream, zstandard
        self._frame: Any = None
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            ended = self._frame is None or self._frame.eof
            # So little at a time that it cannot unpack to more than 32 MB.
            data = (self._frame and ended and self._frame.unused_data) or self._stream.read(1024)
            if not data:
                if ended:
                    return 0
                raise EOFError("it is cut short")
            if ended:
                self._frame = self._library.ZstdDecompressor().decompressobj()
            try:
                self._ready = memoryview(self._frame.decompress(data))
            except self._library.ZstdError as error:
                raise EOFError(error) from None
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count


class Copy(NamedTuple):
    """A file's contents, for a machine that may not see it."""

    name: str
    data: bytes


def files_in(path: Path) -> list[Path]:
    files = sorted(_files_under(path)) if path.is_dir() else [path]
    if not files:
        raise InputError(
            f"{path} holds no file ending in {', '.join(_SUFFIXES)}; of the folders inside it, "
            "only partitions such as date=2025-06-02 are read, so name any other"
        )
    return files


def _files_under(folder: Path) -> Iterator[Path]:
    """Goes down into partitions, and into a data set that is named like a file."""
    for path in folder.iterdir():
        if not path.is_dir():
            if _is_data(path):
                yield path
        elif is_partition(path) or _is_data(path):
            yield from _files_under(path)


def open_all(
    source: Path | Copy, allowance: Allowance
) -> Iterator[tuple[str, "io.BufferedReader[Any]"]]:
    """Each file's name and bytes. A stream is good until the next is asked for."""
    for file in [source] if isinstance(source, Copy) else files_in(source):
        name = file.name if isinstance(file, Copy) else str(file)
        with _opened(file) as stream:
            try:
                yield from _unwrap(name, stream, allowance, 0)
            except _UNOPENED as error:
                raise InputError(f"{name}: cannot open the archive: {error}") from None


def _opened(file: Path | Copy) -> IO[bytes]:
    return io.BufferedReader(io.BytesIO(file.data)) if isinstance(file, Copy) else file.open("rb")


def _is_data(path: PurePath) -> bool:
    hidden = path.name.startswith((".", "~$")) or path.stem.lower() == "readme"
    return path.suffix.lower() in _SUFFIXES and not hidden


def _unwrap(
    name: str, stream: Any, allowance: Allowance, depth: int
) -> Iterator[tuple[str, "io.BufferedReader[Any]"]]:
    """Goes by content, not by the file's name."""
    head = stream.peek(4)[:4]
    if depth > _DEEPEST:
        raise InputError(f"{name}: the archives are nested too deep")
    if codec := next((codec for magic, codec in _CODECS if head.startswith(magic)), None):
        with codec.open(stream) as inner:
            yield from _unwrap(name, inner, allowance, depth + 1)
    elif head == _ZSTANDARD:
        zstandard = library("zstandard", f"{name}: Zstandard, as of DBN files,", "formats")
        yield from _unwrap(
            name, io.BufferedReader(_Zstandard(stream, zstandard)), allowance, depth + 1
        )
    elif head == b"PK\x03\x04" and not _is_workbook(stream):
        with zipfile.ZipFile(stream) as archive:
            members = sorted(archive.namelist())
            if not (members := [member for member in members if _is_data(PurePath(member))]):
                raise InputError(f"{name} holds no file ending in {', '.join(_SUFFIXES)}")
            for member in members:
                try:
                    with archive.open(member) as inner_file:
                        yield from _unwrap(f"{name}/{member}", inner_file, allowance, depth + 1)
                except _UNOPENED as error:
                    yield f"{name}/{member}", io.BufferedReader(_Unopened(error))
    else:
        yield name, io.BufferedReader(_Metered(stream, allowance), 2**16)


def _is_workbook(stream: IO[bytes]) -> bool:
    with zipfile.ZipFile(stream) as archive:
        members = archive.namelist()
    stream.seek(0)
    return "[Content_Types].xml" in members or "mimetype" in members
