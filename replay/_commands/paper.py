"""`ngarch paper`."""

from typing import Annotated

from typer import Option

from ngarch.surrogate._base.terminal import print_json


def paper(
    degree: Annotated[
        int,
        Option(min=2, max=12, help="Of the interpolant; 12, the paper's, needs 14 GB of memory."),
    ] = 3,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Run the paper's experiments, and print our figures beside its own."""
    from ngarch.replay._paper import experiments, tables
    from ngarch.surrogate._base.workers import require_memory

    require_memory(round(2.2 * 8 * (degree + 1) ** 8), f"degree {degree}")
    result = experiments.run(degree)
    if as_json:
        print_json(result)
    else:
        print(*tables.render(result), sep="\n")
