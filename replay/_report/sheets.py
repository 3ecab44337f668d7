"""Prices and parameter history as CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
from typing import IO, Any

import numpy as np

from ngarch.daemon._engine.result import PRICE_COLUMNS
from ngarch.daemon._vocabulary import Message, Verdict
from ngarch.replay._offline import Outcome
from ngarch.surrogate._model.params import Params

Columns = dict[str, list[Any]]

_VERDICTS = np.array([verdict.name.lower() for verdict in Verdict])
_QUALITY = "persistence", "long_run_vol", "rmse_vol", "inside_spread", "n_used", "n_rejected"


class Sheet:
    def __init__(self, file: IO[bytes] | None) -> None:
        self._file, self._started = file, False

    def write(self, columns: Columns) -> None:
        assert self._file
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._started:
            writer.writerow(columns)
            self._started = True
        writer.writerows(zip(*columns.values(), strict=True))
        self._file.write(text.getvalue().encode())


def _text(symbol: str) -> str:
    """A leading quote keeps a spreadsheet from running the cell as a formula."""
    return f"'{symbol}" if symbol.lstrip().startswith(("=", "+", "-", "@")) else symbol


def _times(ns: Any) -> list[str]:
    moments = np.array(ns, "M8[ns]", ndmin=1)
    whole = (moments == moments.astype("M8[s]")).all()
    return list(np.datetime_as_string(moments, "s" if whole else "us", "UTC").tolist())


def _numbers(values: Any) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def price_columns(outcome: Outcome) -> Columns:
    prices, rows = outcome.prices, len(outcome.quotes)
    return {
        "symbol": [_text(prices["symbol"])] * rows,
        "time": _times(prices["ts_ns"]) * rows,
        "expiry": _times(prices["expiry_ns"]),
        "strike": prices["strike"].tolist(),
        "right": np.where(prices["is_call"], "call", "put").tolist(),
        "bid": _numbers(outcome.quotes[:, 0]),
        "ask": _numbers(outcome.quotes[:, 1]),
        **{name: _numbers(prices[name]) for name in PRICE_COLUMNS},
        "flags": prices["flags"].tolist(),
        "quote": _VERDICTS[outcome.verdicts].tolist(),
        "status": [prices["status"]] * rows,
    }


def history_columns(fit: Message) -> Columns:
    params, errors = fit["params"] or {}, fit["std_errors"] or {}
    row = {
        "symbol": _text(fit["symbol"]),
        "time": _times(fit["ts_ns"])[0],
        "status": fit["status"],
        "reasons": " ".join(fit["reasons"]),
        **{name: params.get(name) for name in Params._fields},
        **{f"{name}_std_error": errors.get(name) for name in Params._fields},
        **{name: fit[name] for name in _QUALITY},
        "at_bound": " ".join(fit["at_bound"]),
        **{name: fit[name] for name in ("exercise", "inside_all", "event_move")},
    }
    return {name: [value] for name, value in row.items()}
