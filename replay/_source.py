"""Any source of quotes, as the messages that it would put on the wire."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, repeat, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from ngarch.daemon._conventions.reference import read_reference_data
from ngarch.daemon._conventions.sessions import exchange_of
from ngarch.daemon._options import ReferenceOptions
from ngarch.daemon._vocabulary import Message
from ngarch.daemon._wire import encoder, quote_message, topic
from ngarch.replay import _recording
from ngarch.replay._notes import Caution
from ngarch.replay._options import HestonOptions, ReadOptions
from ngarch.surrogate._base.errors import InputError

HESTON, RECORDINGS, FILES = "heston", "recordings", "files"


class Tick(NamedTuple):
    at_ns: int
    """When to play it: market time, or for a recording the time that it came."""
    frames: Sequence[bytes]


class Source(NamedTuple):
    ticks: Iterator[Tick]
    calendar: str | None
    """That of all its symbols, unless each is on its own."""
    is_timed: bool
    """Whether its own pace is one that anybody would want to sit through."""


def kind_of(names: Sequence[Any], flags: tuple[Mapping[str, object], Mapping[str, object]]) -> str:
    """Refuses a mixture, and flags that are for another kind."""
    if not names:
        raise InputError("give at least one source")
    kinds = {_kind(name) for name in names}
    if len(kinds) > 1 or (HESTON in kinds and len(names) > 1):
        raise InputError("give heston, or recordings, or chain files, and not a mixture")
    (kind,) = kinds
    for owner, given in zip((HESTON, FILES), flags, strict=True):
        if given and kind != owner:
            raise InputError(f"--{next(iter(given)).replace('_', '-')} is for {owner}, not {kind}")
    return kind


def _kind(name: object) -> str:
    if not isinstance(name, str):
        return FILES
    return (
        HESTON if name == HESTON else RECORDINGS if _recording.is_recording(Path(name)) else FILES
    )


def open_source(
    names: Sequence[Any],
    calendar: str | None,
    symbols: Sequence[str],
    flags: tuple[Mapping[str, object], Mapping[str, object]],
    state: Callable[[str], None],
    told: ReferenceOptions,
) -> Source:
    """`names` is "heston", recordings, or files and frames; `flags` are for a day and for files.

    What is `told` of the underlying goes into every message.
    """
    (for_heston, for_files), kind = flags, kind_of(names, flags)
    paths = [Path(name) if isinstance(name, str) else name for name in names]
    if kind == HESTON:
        return heston_source(HestonOptions.parse(for_heston), calendar, symbols, told)
    if kind == RECORDINGS:
        if told.model_fields_set:
            raise InputError(
                "a recording plays as it came: set the style, rates and the rest in the daemon"
            )
        if not calendar:
            state(
                "a recording names no calendar, so each symbol is on its own (--calendar sets it)"
            )
        wanted = {topic("quotes", symbol) for symbol in symbols}
        records = chain.from_iterable(
            _recording.read(path, lambda text: state(Caution(text))) for path in paths
        )
        ticks = (Tick(at, frames) for at, frames in records if not wanted or frames[0] in wanted)
        return Source(ticks, calendar, True)
    from ngarch.replay._chains.reader import read_chains

    snapshots, calendar = read_chains(paths, ReadOptions.parse(for_files), calendar, symbols, state)
    return Source(encode(snapshots, told, calendar), calendar, False)


def heston_source(
    options: HestonOptions, calendar: str | None, symbols: Sequence[str], told: ReferenceOptions
) -> Source:
    """Each symbol gets a path of its own."""
    from ngarch.replay._heston.day import Day

    names = list(dict.fromkeys(symbols)) or ["HESTON"]
    days = [Day(options, exchange_of(name, calendar), stream) for stream, name in enumerate(names)]
    streams = (zip(repeat(name), day) for name, day in zip(names, days, strict=True))
    messages = filter(None, chain.from_iterable(zip_longest(*streams)))
    return Source(encode(messages, told, calendar), calendar, True)


def encode(
    messages: Iterable[tuple[str, Message]], told: ReferenceOptions, calendar: str | None
) -> Iterator[Tick]:
    """A message that is older than the one before it plays at once."""
    pack, at_ns = encoder(), 0
    for symbol, message in messages:
        if told.model_fields_set:
            reference = read_reference_data(told, exchange_of(symbol, calendar))._asdict().items()
            message = message | {key: value for key, value in reference if value is not None}
        at_ns = max(at_ns, message["ts_ns"])
        yield Tick(at_ns, (topic("quotes", symbol), pack(quote_message(message))))
