"""From paths to streams of text: folders, archives and encodings, under a limit on size."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import IO, Any, TextIO

from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.files import encoding_of

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".json", ".gz", ".bz2", ".xz", ".zip")
_CODECS = ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zX", lzma))
_DEEPEST = 3  # Archives within archives.
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    NotImplementedError,
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are from a legacy code page, and can only be in names and spaces."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ngarch.legacy", _as_windows_1252)


class Allowance:
    """How much more may be read, over all the files of a run."""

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


def open_all(paths: Iterable[Path], allowance: Allowance) -> Iterator[tuple[str, TextIO]]:
    """Each table's name and text. A stream is good until the next is asked for."""
    for path in paths:
        files = sorted(filter(_is_data, path.iterdir())) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no file ending in {', '.join(_SUFFIXES)}")
        for file in files:
            with file.open("rb") as stream:
                try:
                    yield from _unwrap(str(file), stream, allowance, 0)
                except (*_DAMAGE, RuntimeError) as error:  # zipfile's word for a password.
                    raise InputError(f"{file}: cannot open the archive: {error}") from None


def _is_data(path: PurePath) -> bool:
    hidden = path.name.startswith((".", "~$")) or path.stem.lower() == "readme"
    return path.suffix.lower() in _SUFFIXES and not hidden


def _unwrap(
    name: str, stream: Any, allowance: Allowance, depth: int
) -> Iterator[tuple[str, TextIO]]:
    """Goes by content, not by the file's name."""
    head = stream.peek(4)[:4]
    if depth > _DEEPEST:
        raise InputError(f"{name}: the archives are nested too deep")
    if codec := next((codec for magic, codec in _CODECS if head.startswith(magic)), None):
        with codec.open(stream) as inner:
            yield from _unwrap(name, inner, allowance, depth + 1)
    elif head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(stream) as archive:
            members = sorted(archive.namelist())
            if "[Content_Types].xml" in members or "mimetype" in members:
                raise InputError(f"{name} is a spreadsheet; save it as CSV")
            if not (members := [member for member in members if _is_data(PurePath(member))]):
                raise InputError(f"{name} holds no file ending in {', '.join(_SUFFIXES)}")
            for member in members:
                with archive.open(member) as inner_file:
                    yield from _unwrap(f"{name}/{member}", inner_file, allowance, depth + 1)
    else:
        metered = io.BufferedReader(_Metered(stream, allowance), 2**16)
        yield name, io.TextIOWrapper(metered, encoding_of(head), "ngarch.legacy")
