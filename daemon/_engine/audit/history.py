"""What one symbol's audits show over time."""

from ngarch.daemon._engine.audit.passes import Findings

_CLEARLY = 0.02  # A fall in the share inside, beyond what two quotes would make.
_STRAY = 0.1  # The share of new quotes that may be wild in a sound feed.
_LONGEST_WAIT = 1024  # Ticks between two fresh readings, when they do not help.


class History:
    def __init__(self) -> None:
        self._best, self._wait, self._since = 0.0, 1, 0
        self._new = self._missed = 0  # Of the present run.
        self._missed_before = 0

    def wants_fresh_reading(self, found: Findings) -> bool:
        """If the book has been read clearly better. Each one doubles the next one's wait."""
        self._since += 1
        if not found.current or found.share >= self._best - _CLEARLY - 2 / found.current:
            self._wait = 1 if self._since > 2 * self._wait else self._wait
            return False
        if self._since < self._wait:
            return False
        self._wait, self._since = min(2 * self._wait, _LONGEST_WAIT), 0
        return True

    def note(self, found: Findings) -> None:
        """Of the reading that is published. A run of new quotes lasts while too many are missed."""
        self._best = found.share if found.share > self._best else self._best
        self._new += found.new
        self._missed = min(self._missed + found.new_missed, found.missed - self._missed_before)
        # If most of the book is new, there is no rest for it to speak against.
        if self._missed <= _STRAY * self._new or 2 * found.new > found.current:
            self._new, self._missed, self._missed_before = 0, 0, found.missed

    @property
    def misses_the_newest(self) -> bool:
        """Whether the latest quotes, more than one of them, say that the rest are out of date."""
        return self._missed > 1
