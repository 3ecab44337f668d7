"""An answer as a table, with a row for each contract."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._desk.notebook.slices import Quoted, deviations
from ngarch.daemon._engine.tick.result import Answer
from ngarch.daemon._vocabulary import Verdict
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError

Columns = dict[str, NDArray[Any]]

_VERDICTS = np.array([verdict.name.lower() for verdict in Verdict])
_TIMES = "time", "expiry"
_CONTRACT = "symbol", *_TIMES, "strike", "right", "bid", "ask"
_TRADABLE = "fair", "fair_vol", "fair_delta", "fair_gamma", "fair_vega", "fair_rho", "fair_theta"
_FIRST = *_CONTRACT, *_TRADABLE, "fair_error", "flags", "status", "forward", "bid_vol", "ask_vol"


def price_columns(answer: Answer, quoted: Quoted) -> Columns:
    header, rows, listed = answer.header, answer.valuation, answer.expiries
    (expiry_ns, strike, is_call), count = rows.contracts, len(rows.flags)
    which = np.searchsorted(listed.expiry_ns, expiry_ns)
    forward, discount = np.take(listed.forward, which), np.take(listed.discount, which)

    def vol(price: Floats) -> Floats:
        european = np.where(price > 0, price - quoted.premia, np.nan)
        s = deviations(european / discount, strike, forward, is_call)
        return np.asarray(s / np.sqrt((expiry_ns - header.ts_ns) / YEAR_NS))

    return {
        "symbol": np.full(count, header.symbol),
        "time": np.full(count, header.ts_ns, "M8[ns]"),
        "expiry": expiry_ns.astype("M8[ns]"),
        "strike": strike.copy(),
        "right": np.where(is_call, "call", "put"),
        "bid": quoted.bid,
        "ask": quoted.ask,
        **rows.prices._asdict(),
        "flags": rows.flags,
        "quote": _VERDICTS[quoted.verdicts],
        "status": np.full(count, str(header.status)),
        **rows.greeks._asdict(),
        "expiry_ns": expiry_ns.copy(),
        "is_call": is_call.astype(bool),
        "forward": forward,
        "bid_vol": vol(quoted.bid),
        "ask_vol": vol(quoted.ask),
        "ts_ns": np.full(count, header.ts_ns),
    }


def pandas_frame(columns: Columns, index: Any) -> Any:
    frame = _library("pandas").DataFrame(_in_order(columns), index)
    return frame.assign(**{name: frame[name].dt.tz_localize("UTC").array for name in _TIMES})


def polars_frame(columns: Columns) -> Any:
    polars = _library("polars")
    frame = polars.DataFrame(_in_order(columns), nan_to_null=True)
    return frame.with_columns(polars.col(_TIMES).dt.replace_time_zone("UTC"))


def _in_order(columns: Columns) -> Columns:
    return {name: columns[name] for name in _FIRST} | columns


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"to_{name} needs {name}: pip install {name}") from None
