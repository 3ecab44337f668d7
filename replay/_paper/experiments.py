"""Sections 4.2 to 4.4, for an interpolant of any degree."""

import itertools
import math
import time
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from ngarch.daemon._vocabulary import Message
from ngarch.replay._paper import box, calibration
from ngarch.replay._paper.box import CONTROL
from ngarch.surrogate._approx.chebyshev import basis, nodes, row_coordinates, values_to_coefficients
from ngarch.surrogate._approx.polynomial import Interpolant, Polynomial
from ngarch.surrogate._approx.train import tensor_train
from ngarch.surrogate._approx.tree import hierarchical, orthonormalise
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import note
from ngarch.surrogate._models.ngarch.params import Params
from ngarch.surrogate._pricing.surrogate import Surrogate, load

_REDUCTIONS = (
    ("Q1", hierarchical, 4e-7),
    ("Q2", hierarchical, 5.5e-7),
    ("Q3", hierarchical, 6e-7),
    ("T1", tensor_train, 6e-7),
    ("T2", tensor_train, 1e-7),
    ("T3", tensor_train, 1e-8),
)
_ONE = np.array([0.1])
_SETS = {
    "1": [_ONE] * 8,
    "210": [*(np.linspace(-0.8, 0.8, count) for count in (5, 6, 7)), *[_ONE] * 5],
    "control": [CONTROL] * 8,
}
_OVERLAP_MODELS = 24


def run(degree: int) -> Message:
    reference = {name: _seconds(_by_reference, _SETS[name]) for name in ("1", "210")}
    started = time.perf_counter()
    control = box.sample(_SETS["control"], "control sample")
    reference["control"] = time.perf_counter() - started
    surrogate = load()
    with ThreadPoolExecutor(1) as beside, threadpool_limits(1):  # These two need no interpolant.
        exact = beside.submit(calibration.calibrate, calibration.by_reference)
        overlap = beside.submit(_overlap, surrogate)
        interpolant = Interpolant(box.sample([nodes(degree + 1)] * 8, "nodes"))
        fits, shipped = {"reference": exact.result()}, overlap.result()

    def describe(polynomial: Polynomial) -> Message:
        error = polynomial.grid(*_SETS["control"]) - control
        seconds = {
            name: _seconds(lambda axes: polynomial.grid(*axes), axes)
            for name, axes in _SETS.items()
        }
        return {"bytes": polynomial.nbytes, "mse": float(np.mean(error**2)), "seconds": seconds}

    note("measuring the interpolant")
    # The nodes of a degree include those of each of its divisors.
    degrees = sorted({degree} | {lower for lower in (3, 6) if degree % lower == 0})
    interpolants = {
        str(each): describe(
            Interpolant(interpolant.values[(slice(None, None, degree // each),) * 8])
        )
        for each in degrees
    }
    fits["interpolant"] = calibration.calibrate(
        calibration.by_polynomial(_at_the_rate(interpolant))
    )
    step_one, reduced = list(_step_one(interpolant, control)), {}
    for name, reduce, epsilon in _REDUCTIONS:
        note(f"reducing to {name}")
        polynomial = reduce(interpolant, epsilon)
        reduced[name] = {"epsilon": epsilon, "ranks": polynomial.ranks} | describe(polynomial)
        fits[name] = calibration.calibrate(calibration.by_polynomial(polynomial))
    fits["shipped"] = calibration.calibrate(calibration.by_surrogate(surrogate), surrogate)
    return {
        "degree": degree,
        "interpolant_mse": interpolants[str(degree)]["mse"],
        "interpolants": interpolants,
        "step_one": step_one,
        "reduced": reduced,
        "reference_seconds": reference,
        "fill_seconds": _seconds(lambda _: np.full(control.shape, 1.0), []),
        "calibration": fits,
        "shipped": shipped,
    }


def _seconds(work: Callable[[list[Floats]], object], axes: list[Floats]) -> float:
    """The best of twenty runs, or of as many as fit in a third of a second."""
    times = [timeit.timeit(lambda: work(axes), number=1)]
    while len(times) < 2 or (len(times) < 20 and sum(times) < 0.3):
        times.append(timeit.timeit(lambda: work(axes), number=1))
    return min(times)


def _by_reference(grids: list[Floats]) -> Floats:
    axes = box.from_unit(grids)
    return box.calls(axes[:4], np.ravel(axes[4:]).tolist())


def _at_the_rate(interpolant: Interpolant) -> Interpolant:
    """The same polynomial with the calibration's rate put in, which is far quicker to evaluate."""
    axes = [nodes(count) for count in interpolant.shape]
    axes[3] = box.to_unit([np.array([calibration.RATE])] * 8)[3]
    return Interpolant(interpolant.grid(*axes))


def _step_one(interpolant: Interpolant, control: Floats) -> Iterator[Message]:
    """The error left by the first level alone, for each number of terms kept."""
    values, count = interpolant.values, interpolant.shape[0]
    (factors,), (mixtures,) = orthonormalise(values[None])
    on_nodes = row_coordinates(values.reshape(count, -1))
    slices = interpolant.grid(nodes(count), *[CONTROL] * 7).reshape(count, -1)
    to_control = basis(CONTROL, count) @ values_to_coefficients(count)
    for kept in range(1, count + 1):
        projection = factors[:kept].T @ mixtures[:kept]
        error = to_control @ projection @ slices - control.reshape(len(CONTROL), -1)
        yield {
            "terms": kept,
            "bytes": 8 * kept * (values[0].size + count),
            "node_mse": float(np.sum((on_nodes - projection @ on_nodes) ** 2) / values.size),
            "mse": float(np.mean(error**2)),
        }


def _overlap(surrogate: Surrogate) -> Message:
    """The shipped surrogate, which has no cap, against the reference with none.

    It is scored on a spread of the control sample's models that lie inside its domain.
    """
    days, h0, spot, rate, *dynamics = box.from_unit(_SETS["control"])
    days, inside = np.rint(days), []
    for model in itertools.product(*dynamics):
        with suppress(InputError):
            surrogate._domain.params_to_unit(Params(h0[0], *model))
            inside.append(model)
    steps, variance, level, carry = np.ix_(days, h0, spot, rate)
    growth, errors = np.exp(carry * steps / 365), []
    for model in inside[:: math.ceil(len(inside) / _OVERLAP_MODELS)]:
        params = Params(variance, *model)  # type: ignore[arg-type]
        price = surrogate.price(params, steps=steps, strike=1, forward=level * growth, is_call=True)
        errors.append(price / growth - box.calls([days, h0, spot, rate], model, math.inf))
    return {
        "share_of_control": len(inside) / len(CONTROL) ** 4,
        "contracts": np.size(errors),
        "mse": float(np.mean(np.square(errors))),
    }
