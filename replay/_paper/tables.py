"""Our figures beside those that the paper prints, as Markdown tables."""

from collections.abc import Iterable, Iterator, Sequence

from ngarch.daemon._vocabulary import Message
from ngarch.surrogate._models.ngarch.params import Params

# De Frutos and Gatón, "Chebyshev Reduced Basis Function applied to Option Valuation", section 4.
# All but the interpolants are of degree 12.
INTERPOLANTS = {
    "3": (5.24e5, 0.11, 6.918e-5),
    "6": (4.61e7, 0.46, 1.229e-5),
    "12": (6.52e9, 91, 1.2e-6),
}
REDUCED = {"Q1": (6.263e7, 1.194e-6), "Q2": (4.431e7, 1.229e-6), "Q3": (3.325e7, 1.249e-6)}
_STEP_ONE_NODES = (
    *(3.41e-4, 1.4e-5, 3.79e-6, 8.53e-7, 6.72e-8, 8.79e-9, 2.3e-9),
    *(3.89e-10, 5.29e-11, 1.77e-12, 2.33e-14, 3.22e-16, 1.18e-28),
)
_STEP_ONE_CONTROL = (
    *(2.546e-4, 8.863e-6, 2.415e-6, 1.806e-6, 1.238e-6, 1.22e-6, 1.207e-6),
    *[1.203e-6] * 6,
)
_SECONDS = {
    "reference": (41, 41, 3e5),
    "interpolant": (91, 91, 91),
    "Q1": (0.301, 0.303, 0.768),
    "Q2": (0.216, 0.218, 0.583),
    "Q3": (0.162, 0.164, 0.499),
}
_ESTIMATES = {
    "reference": (6.69e-5, 2.53e-7, 0.918, 0.041, 1.014),
    "interpolant": (6.71e-5, 1.72e-7, 0.924, 0.037, 1.035),
    "Q1": (7.18e-5, 1.04e-7, 0.930, 0.035, 1.020),
    "Q2": (7.23e-5, 1.11e-7, 0.931, 0.034, 1.015),
    "Q3": (7.07e-5, 1.56e-7, 0.930, 0.035, 1.017),
}
_ERRORS = {
    "reference": (6.5e-4, 1.4e-4, 5.3e-4, 1.5e-4),
    "interpolant": (12e-4, 2.2e-4, 11e-4, 2.3e-4),
    "Q1": (9.5e-4, 1.8e-4, 9.9e-4, 1.8e-4),
    "Q2": (9.6e-4, 2.0e-4, 10e-4, 2.0e-4),
    "Q3": (9.4e-4, 2.2e-4, 9.5e-4, 2.1e-4),
}


def _number(value: float) -> str:
    return f"{value:.3g}".replace("e-0", "e-").replace("e+0", "e")


def _beside(ours: Iterable[float], theirs: Sequence[float] | None) -> list[str]:
    return [_number(x) + (f" ({_number(theirs[i])})" if theirs else "") for i, x in enumerate(ours)]


def _table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [headers, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
    return "\n".join([f"### {title}", "", *lines, ""])


def render(result: Message) -> Iterator[str]:
    degree, reduced, fits = str(result["degree"]), result["reduced"], result["calibration"]
    yield f"Ours at degree {degree}, and in brackets the paper's, which reduces degree 12.\n"
    yield _table(
        "Interpolants",
        ("degree", "bytes", "seconds for the control sample", "MSE"),
        (
            [
                name,
                *_beside(
                    (each["bytes"], each["seconds"]["control"], each["mse"]), INTERPOLANTS.get(name)
                ),
            ]
            for name, each in result["interpolants"].items()
        ),
    )
    published = dict(enumerate(zip(_STEP_ONE_NODES, _STEP_ONE_CONTROL, strict=True), 1))
    yield _table(
        "Step 1 alone",
        ("terms", "bytes", "MSE on the nodes", "MSE on the control sample"),
        (
            [
                str(row["terms"]),
                _number(row["bytes"]),
                *_beside((row["node_mse"], row["mse"]), published.get(row["terms"])),
            ]
            for row in result["step_one"]
        ),
    )
    yield _table(
        "Reduced polynomials: Q by the paper's method, T as tensor trains",
        ("", "epsilon", "ranks", "bytes", "MSE"),
        (
            [
                name,
                _number(each["epsilon"]),
                " ".join(map(str, each["ranks"])),
                *_beside((each["bytes"], each["mse"]), REDUCED.get(name)),
            ]
            for name, each in reduced.items()
        ),
    )
    timed = {
        "reference": result["reference_seconds"],
        "interpolant": result["interpolants"][degree]["seconds"],
    }
    timed |= {name: each["seconds"] for name, each in reduced.items()}
    yield _table(
        "Seconds to price",
        ("", "1 contract", "210", "1,679,616"),
        ([name, *_beside(seconds.values(), _SECONDS.get(name))] for name, seconds in timed.items()),
    )
    yield f"Filling an array of 1,679,616 numbers takes {_number(result['fill_seconds'])} s.\n"
    for title, keys, theirs in (
        ("Calibration to Heston prices: estimates", Params._fields, _ESTIMATES),
        (
            "Absolute price errors, in and out of sample",
            ("in_max", "in_mean", "out_max", "out_mean"),
            _ERRORS,
        ),
    ):
        rows = (
            [name, *_beside(map(fit.get, keys), theirs.get(name))] for name, fit in fits.items()
        )
        yield _table(title, ("", *(key.replace("_", ", ") for key in keys)), rows)
    shipped = result["shipped"]
    yield (
        f"The shipped surrogate covers {shipped['share_of_control']:.0%} of the control sample. On "
        f"{shipped['contracts']:,} of those contracts,\nagainst the reference with no cap on the "
        f"variance, its MSE is {_number(shipped['mse'])}."
    )
