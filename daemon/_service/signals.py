"""Signals, as flags that a loop reads when it is between two pieces of work."""

import os
import signal
import sys

from ngarch.surrogate._base.errors import InputError


def require_linux() -> None:
    if not hasattr(signal, "SIGHUP") or sys.platform == "darwin":
        raise InputError("the service needs Linux or its container; ngarch fit runs anywhere")


class Signals:
    """Until `defer`, a stop exits at once: there is nothing to save, and compiling cannot pause."""

    def __init__(self) -> None:
        self.stop = self._reload = self._deferred = False
        require_linux()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._handle)

    def defer(self) -> None:
        self._deferred = True

    def take_reload(self) -> bool:
        if not self._reload:
            return False
        self._reload = False
        return True

    def _handle(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self._reload = True
        elif self._deferred:
            self.stop = True
        else:
            os._exit(0)
