"""`ngarch fit`, from Python."""

import logging
import os
from collections.abc import Iterable
from typing import Any

from ngarch.daemon._notebook.fit import Fit
from ngarch.daemon._options import FitOptions
from ngarch.replay._notes import Caution
from ngarch.replay._offline import OfflineRun
from ngarch.replay._options import HestonOptions, ReadOptions
from ngarch.surrogate._base.errors import InputError

_log = logging.getLogger("ngarch")
_REPEATED = {"dividend": "dividends", "event": "events", "column": "columns"}


def fit(source: Any, *more: Any, symbol: str | Iterable[str] = (), **flags: Any) -> list[Fit]:
    """A `Fit` for each snapshot in some pandas or Polars frames, or files, in order of time.

    The keywords are the flags of `ngarch fit`. Each default that is applied to the input is logged
    at INFO on the `ngarch` logger, and anything left out at WARNING.
    """
    given = {_REPEATED.get(name, name): each for name, each in flags.items() if each is not None}
    fitting, reading, heston = (
        {name: given.pop(name) for name in model.model_fields if name in given}
        for model in (FitOptions, ReadOptions, HestonOptions)
    )
    if given:
        raise InputError(f"{next(iter(given))} is not one of the flags that fit takes")
    sources = [*(source if isinstance(source, list | tuple) else [source]), *more]
    sources = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in sources]
    symbols = [symbol] if isinstance(symbol, str) else list(symbol or ())
    try:
        run = OfflineRun(sources, symbols, fitting, (heston, reading), _state)
        return [each._kept() for each in run]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from error


def _state(note: str) -> None:
    _log.log(logging.WARNING if isinstance(note, Caution) else logging.INFO, "%s", note)
