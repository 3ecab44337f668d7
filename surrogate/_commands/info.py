"""`ngarch info`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ngarch.surrogate._base.terminal import print_json


def info(
    file: Annotated[
        Path | None, Argument(help="A surrogate file.", show_default="the shipped one")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a surrogate's domain, recipe and measured error."""
    from ngarch.surrogate._pricing.domain import AXES
    from ngarch.surrogate._pricing.file import VERSION, read
    from ngarch.surrogate._pricing.surrogate import locate

    path = locate(file)
    polynomial, recipe, accuracy, identity = read(path)
    size = path.stat().st_size
    if as_json:
        facts = {"id": identity, "format": VERSION, "bytes": size, "ranks": polynomial.ranks}
        print_json(facts | {"recipe": recipe.model_dump(), "accuracy": accuracy.model_dump()})
        return
    ranks = " ".join(map(str, polynomial.ranks))
    print(
        f"surrogate  {identity}, format {VERSION}, {size / 1e6:.2f} MB\n"
        f"reduction  {recipe.reduction}, tolerance {recipe.tolerance:g}, ranks {ranks}\n"
        f"error      {accuracy.rms_bp:.2f} bp RMS, "
        f"{accuracy.p99_bp:.2f} bp at the 99th percentile, "
        f"{accuracy.max_bp:.1f} bp at most\n"
        f"           in implied volatility at {recipe.target.steps_per_year:g} steps a year, "
        f"on {accuracy.points:,} points off the grid\n\n"
        f"{'domain':<12}{'from':>9}{'to':>9}{'nodes':>7}"
    )
    for name, count in zip(AXES, recipe.shape, strict=True):
        low, high = getattr(recipe.domain, name)
        print(f"{name:<12}{low:>9g}{high:>9g}{count:>7}")
