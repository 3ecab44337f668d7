"""`ngarch fit`, from Python."""

import inspect
import logging
import os
from collections.abc import Iterable
from typing import Any

from ngarch.daemon._desk.notebook.fit import Fit
from ngarch.daemon._options import FitOptions
from ngarch.replay._fitting import Wanted
from ngarch.replay._history.days import Workers
from ngarch.replay._notes import Caution
from ngarch.replay._offline import OfflineRun, Request
from ngarch.replay._options import HestonOptions, ReadOptions
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import Meter

_log = logging.getLogger("ngarch")
_MODELS = FitOptions, ReadOptions, HestonOptions
_REPEATED = {"dividend": "dividends", "event": "events", "column": "columns"}


def fit(
    source: Any,
    *more: Any,
    symbol: str | Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    **flags: Any,
) -> list[Fit]:
    """A `Fit` for each snapshot in some frames, Arrow tables, dicts of columns or files, by time.

    Each default that is applied to the input is logged at INFO on the `ngarch` logger, and anything
    left out or skipped at WARNING. The keywords are the flags of `ngarch fit`:

    symbol: Picks underlyings, or names that of a source which has none.
    jobs: Local processes, which share the symbols' days. By default there are none.
    scheduler: The address of a dask.distributed scheduler, to do the same.
    """
    given = {_REPEATED.get(name, name): each for name, each in flags.items() if each is not None}
    fitting, reading, heston = (
        {name: given.pop(name) for name in model.model_fields if name in given} for model in _MODELS
    )
    if given:
        raise InputError(f"{next(iter(given))} is not one of the flags that fit takes")
    if not (jobs is None or (isinstance(jobs, int) and jobs > 0)):
        raise InputError(f"jobs must be a whole number from 1 up, not {jobs!r}")
    sources = [*(source if isinstance(source, list | tuple) else [source]), *more]
    sources = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in sources]
    is_many = isinstance(symbol, Iterable) and not isinstance(symbol, str)
    symbols: list[Any] = list(symbol) if is_many else [symbol] * (symbol is not None)
    if not all(isinstance(each, str) for each in symbols):
        raise InputError(f"symbol must be a name, or a list of names, not {symbol!r:.80}")
    is_one_frame = len(sources) == 1 and not isinstance(sources[0], str)
    wanted, workers = Wanted(prices=True, origins=is_one_frame), Workers(jobs or 1, scheduler)
    request = Request(sources, symbols, fitting, (heston, reading), wanted, workers)
    try:
        with Meter() as meter:
            fits = [each.fit._kept() for each in OfflineRun(request, _state, meter) if each.fit]
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}" if error.filename else error
        ) from error
    for each in fits if is_one_frame and hasattr(sources[0], "iloc") else ():
        if each._source_rows is not None and (each._source_rows >= 0).all():
            each._labels = sources[0].index[each._source_rows]
    return fits


def _show_keywords() -> None:
    """Puts the flags in `fit`'s signature and help, from the one place that describes them."""
    fields = {name: field for model in _MODELS for name, field in model.model_fields.items()}
    signature = inspect.signature(fit)
    *own, _ = signature.parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in fields
    ]
    fit.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    described = (f"{name}: {field.description}" for name, field in fields.items())
    fit.__doc__ = "\n".join([inspect.getdoc(fit) or "", *described])


_show_keywords()


def _state(note: str) -> None:
    _log.log(logging.WARNING if isinstance(note, Caution) else logging.INFO, "%s", note)
