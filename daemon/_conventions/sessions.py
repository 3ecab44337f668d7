"""Exchange sessions, from exchange_calendars by way of a cache.

That library costs over a second and 80 MB to import, so a child process reads it once for each
calendar and release of it, and the daemon never does.
"""

import io
import re
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ngarch.daemon._conventions.calendar import Calendar, Exchange
from ngarch.daemon._conventions.roots import ALWAYS_OPEN, NEW_YORK, underlier
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.files import cache_folder, replacing

_FIRST_DAY, _LAST_KNOWN_DAY, _LAST_DAY = "1980-01-01", "2080-01-01", "2150-01-01"
_UNKNOWN = 3
_LAYOUT = 2  # Of the cached file.


@cache
def load_exchange(name: str) -> Exchange:
    name = name.upper()
    if name == ALWAYS_OPEN:
        return Exchange(Calendar(), "UTC")
    unknown = InputError(f"unknown calendar {name!r}: give an exchange code such as XNYS, or 24/7")
    if not re.fullmatch(r"\w{1,32}|24/5", name):
        raise unknown
    stem = f"{name.replace('/', '-')}-{metadata.version('exchange_calendars')}-{_LAYOUT}"
    path = cache_folder() / "calendars" / f"{stem}.npz"
    with suppress(Exception):  # Missing or damaged: make it again.
        return _parse(name, path.read_bytes())
    child = subprocess.run([sys.executable, "-P", "-m", __name__, name], capture_output=True)
    if child.returncode == _UNKNOWN:
        raise unknown
    if child.returncode:
        raise OSError(f"cannot read the calendar {name}: {child.stderr.decode()[-200:]}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(child.stdout)
    return _parse(name, child.stdout)


def _parse(name: str, data: bytes) -> Exchange:
    stored = np.load(io.BytesIO(data))
    opens, closes, pauses, resumes = stored["sessions"].tolist()
    calendar = Calendar(opens, closes, pauses, resumes, int(stored["known_until"]), name)
    return Exchange(calendar, str(stored["timezone"]))


def exchange_of(symbol: str, calendar: str | None) -> Exchange:
    """The one named, or else the symbol's own."""
    return load_exchange(calendar or underlier(symbol).calendar or NEW_YORK)


def holiday_warning(name: str, until_ns: int) -> str | None:
    """What to say of a calendar whose known holidays end before a time."""
    if (known_ns := load_exchange(name).calendar.known_until_ns) >= until_ns:
        return None
    day = np.datetime64(known_ns, "ns").astype("M8[D]")
    return (
        f"the holidays of {name} are known only until {day}; later ones count as sessions, "
        "until exchange_calendars is upgraded"
    )


def _export(name: str) -> None:
    import exchange_calendars

    names = {each.upper(): each for each in exchange_calendars.get_calendar_names()}
    if name not in names:
        sys.exit(_UNKNOWN)
    kind = type(exchange_calendars.get_calendar(names[name]))
    first = max(_FIRST_DAY, str(kind.bound_min() or _FIRST_DAY)[:10])
    last = min(_LAST_KNOWN_DAY, str(kind.bound_max() or _LAST_KNOWN_DAY)[:10])
    known = kind(start=first, end=last)
    times = known.opens, known.closes, known.break_starts, known.break_ends
    sessions = np.array([each.values for each in times], "M8[ns]")
    sessions = np.where(np.isnat(sessions) | (sessions > sessions[1]), sessions[1], sessions)
    days = known.sessions.values.astype("M8[D]")

    # Outside the years whose holidays are known, every working day is a session of usual hours.
    hours = np.median(sessions[:, -60:] - days[-60:], axis=1)[:, None]
    every = np.arange(_FIRST_DAY, _LAST_DAY, dtype="M8[D]")
    every = every[np.is_busday(every, known.weekmask)]
    parts = every[every < days[0]] + hours, sessions, every[every > days[-1]] + hours
    buffer = io.BytesIO()
    about: dict[str, Any] = {
        "timezone": str(known.tz),
        "known_until": np.datetime64(last, "ns").astype(int),
    }
    np.savez(buffer, sessions=np.hstack(parts).astype(np.int64), **about)
    sys.stdout.buffer.write(buffer.getvalue())


if __name__ == "__main__":
    _export(sys.argv[1])
