"""The parts of a fit message that describe the model and the quotes, and the doubts they raise."""

import math

from ngarch.daemon._fit.chain import Verdict
from ngarch.daemon._fit.estimates import estimates
from ngarch.daemon._fit.search import Solution
from ngarch.daemon._vocabulary import Message, Reason
from ngarch.surrogate._model.params import Params
from ngarch.surrogate._pricing.domain import PARAMETER_AXES

NO_MODEL: Message = dict.fromkeys(("params", "std_errors", "persistence", "long_run_vol"))
NO_MODEL["at_bound"] = []
NO_QUALITY: Message = {"rmse_vol": None, "inside_spread": None, "iterations": 0}

_ENOUGH_QUOTES, _ENOUGH_EXPIRIES = 10, 2  # To tell five parameters apart.
_THIN_SHARE = 0.15  # Of the listed contracts that have a two-sided quote.
_POOR_SHARE = 0.15  # rmse_vol over the mean volatility.

_USED, _NO_MARKET, _INVALID = map(int, (Verdict.USED, Verdict.NO_MARKET, Verdict.INVALID))
_LEFT_OUT = [verdict.name.lower() for verdict in Verdict][_NO_MARKET:]


def describe_model(solution: Solution, used: int, steps_per_year: float) -> Message:
    params, errors = estimates(solution.patch.maps, solution.x, solution.normal, used)
    bound = [
        name for name, x in zip(PARAMETER_AXES, solution.x.tolist(), strict=True) if abs(x) == 1
    ]
    return describe_params(Params(*params), steps_per_year) | {
        "std_errors": dict(zip(Params._fields, errors, strict=True)),
        "at_bound": bound,
    }


def describe_params(params: Params, steps_per_year: float) -> Message:
    decay = 1 - params.persistence
    return {
        "params": params._asdict(),
        "persistence": 1 - decay,
        "long_run_vol": math.sqrt(params.beta0 / decay * steps_per_year) if decay > 0 else None,
    }


def describe_quotes(tally: list[int]) -> Message:
    left_out = {name: n for name, n in zip(_LEFT_OUT, tally[_NO_MARKET:], strict=True) if n}
    return {"n_used": tally[_USED], "n_rejected": sum(tally[_INVALID:]), "left_out": left_out}


def doubts(
    fit: Message, solution: Solution, tally: list[int], expiries: int, vol: float
) -> list[Reason]:
    """Why a fresh fit is not `ok`, given the expiries it used and their mean volatility."""
    listed, reasons = sum(tally[_USED:]), []
    if listed - tally[_NO_MARKET] - tally[_INVALID] < _THIN_SHARE * listed:
        reasons.append(Reason.THIN_MARKET)
    if tally[_USED] < _ENOUGH_QUOTES or expiries < _ENOUGH_EXPIRIES:
        reasons.append(Reason.UNIDENTIFIED)
    if not fit["rmse_vol"] <= _POOR_SHARE * vol:
        reasons.append(Reason.POOR_FIT)
    if "h0" in fit["at_bound"]:
        reasons.append(Reason.OUTSIDE_DOMAIN)
    if not solution.descent.converged:
        reasons.append(Reason.NOT_CONVERGED)
    return reasons
