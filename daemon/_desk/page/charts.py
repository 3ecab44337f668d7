"""The numbers behind one symbol's charts."""

from collections.abc import Mapping, Sequence

import numpy as np

from ngarch.daemon._conventions.calendar import DAY_NS
from ngarch.daemon._desk.query.surface import Surface
from ngarch.daemon._vocabulary import Message
from ngarch.daemon._wire import decode_output

_DEVIATIONS = np.linspace(-2.5, 2.0, 37)  # From the forward, at the money's volatility.
_SMILE_COLUMNS = "strike", "bid_vol", "ask_vol", "fair_vol", "model_vol"


def chart_data(payloads: Mapping[str, bytes], wanted_days: Sequence[float]) -> Message:
    """With the smile that is nearest to each of those maturities. Instants are in milliseconds."""
    messages = {kind: decode_output(payload) for kind, payload in payloads.items()}
    fit = messages["fit"]
    data: Message = {"fit": fit, "expiries": _expiries(fit), "smiles": [], "surface": None}
    # Just after a restart, or before the first of them comes, the others are of another time.
    smile, surface = (messages.get(kind, {}) for kind in ("smile", "surface"))
    if smile.get("run") == fit["run"] and len(smile["strike"]):
        data["quoted_ms"] = (np.unique(smile["expiry_ns"]) // 10**6).tolist()
        data["smiles"] = [_smile(smile, days) for days in wanted_days]
    if surface.get("run") == fit["run"] and len(surface["expiry_ns"]):
        data["surface"] = _surface(surface)
    return data


def _expiries(fit: Message) -> Message:
    listed = {name: np.array(column, float) for name, column in fit["expiries"].items()}
    days = (listed["expiry_ns"] - fit["ts_ns"]) / DAY_NS
    rate = -np.log(listed["discount"]) * 365 / days
    columns = {"days": days, "rate": rate} | {name: listed[name] for name in ("forward", "borrow")}
    return {name: column.tolist() for name, column in columns.items()}


def _smile(smile: Message, days: float) -> Message:
    expiry_ns = smile["expiry_ns"]
    nearest = expiry_ns[np.abs((expiry_ns - smile["ts_ns"]) / DAY_NS - days).argmin()]
    columns = {name: smile[name][expiry_ns == nearest].round(5).tolist() for name in _SMILE_COLUMNS}
    return columns | {"expiry_ms": int(nearest // 10**6)}


def _surface(message: Message) -> Message:
    surface, expiry_ns = Surface(message), message["expiry_ns"][:, None]
    days, forward = (expiry_ns - message["ts_ns"]) / DAY_NS, surface.forward(expiry_ns)
    at_the_money = surface.vol(expiry_ns, forward)
    strike = forward * np.exp(_DEVIATIONS * at_the_money * np.sqrt(days / 365))
    return {
        "days": days.ravel().tolist(),
        "doubtful": np.isin(expiry_ns, message.get("doubtful_ns", ())).ravel().tolist(),
        "at_the_money": at_the_money.ravel().tolist(),
        "deviations": _DEVIATIONS.tolist(),
        "strike": strike.round(4).tolist(),
        "vol": surface.vol(expiry_ns, strike).round(5).tolist(),
    }
