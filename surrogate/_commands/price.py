"""`ngarch price`."""

import csv
import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import print_json

_MAX_CONTRACTS = 5_000_000
_LIST = "Numbers and FROM:TO:BY ranges, with commas between."


def price(
    h0: Annotated[float, Option(help="Variance of the first step.")],
    beta0: Annotated[float, Option(help="Constant in the variance.")],
    beta1: Annotated[float, Option(help="Weight of the last variance.")],
    beta2: Annotated[float, Option(help="Weight of the last shock.")],
    leverage: Annotated[float, Option(help="The paper's lambda + theta.")],
    steps: Annotated[str, Option(metavar="LIST", help=f"Steps to expiry. {_LIST}")],
    strike: Annotated[str, Option(metavar="LIST", help=f"Strikes. {_LIST}")],
    forward: Annotated[float, Option(help="The forward of every expiry.")],
    steps_per_year: Annotated[float, Option(min=1, help="Annualises implied_vol.")] = 252,
    surrogate: Annotated[
        Path | None, Option(help="A surrogate file.", show_default="the shipped one")
    ] = None,
    reference: Annotated[
        bool, Option("--reference", help="Use the reference pricer; whole steps only.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON lines, not CSV.")] = False,
) -> None:
    """Price a grid of calls and puts, undiscounted."""
    import numpy as np

    from ngarch.surrogate._models.ngarch.params import Params
    from ngarch.surrogate._models.ngarch.reference import reference_price
    from ngarch.surrogate._options.black import implied_deviations, option_price
    from ngarch.surrogate._pricing.surrogate import load

    if reference and surrogate:
        raise InputError("give --reference or --surrogate, not both")
    maturities, ladder = _numbers("--steps", steps), _numbers("--strike", strike)
    if len(maturities) * len(ladder) > _MAX_CONTRACTS:
        raise InputError(f"the grid has more than {_MAX_CONTRACTS:,} contracts")
    n, strikes = (axis.ravel() for axis in np.meshgrid(maturities, ladder, indexing="ij"))
    params, forwards = Params(h0, beta0, beta1, beta2, leverage), np.full(len(n), forward)

    model = None if reference else load(surrogate)
    pricer = model.price if model else reference_price
    cheaper = pricer(params, steps=n, strike=strikes, forward=forward, is_call=strikes >= forward)
    value = cheaper / np.minimum(strikes, forward)
    # Below this the reference pricer's own error would show as a volatility.
    resolved = np.where(value > (0 if model else 1e-9), value, np.nan)
    s = implied_deviations(np.log(strikes / forward), resolved)
    columns = {
        "steps": n,
        "strike": strikes,
        "call": option_price(value, strikes, forwards, np.full(len(n), True)),
        "put": option_price(value, strikes, forwards, np.full(len(n), False)),
        "implied_vol": s * np.sqrt(steps_per_year / np.where(n > 0, n, np.nan)),
        "extrapolated": model.extrapolated(params, steps=n, strike=strikes, forward=forward)
        if model
        else np.full(len(n), False),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    if as_json:
        for row in rows:
            print_json(dict(zip(columns, row, strict=True)))
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(["" if math.isnan(x) else f"{x:.10g}" for x in row] for row in rows)


def _numbers(flag: str, text: str) -> list[float]:
    values: list[float] = []
    for item in text.split(","):
        try:
            parts = [float(part) for part in item.split(":")]
        except ValueError:
            parts = []
        match parts:
            case [value]:
                values.append(value)
            case [first, last, by] if 0 < by < math.inf and 0 <= last - first < by * _MAX_CONTRACTS:
                values += [first + by * i for i in range(int((last - first) / by + 1e-9) + 1)]
            case _:
                raise InputError(f"{flag}: {item!r} is not a number or a rising FROM:TO:BY range")
    return values
