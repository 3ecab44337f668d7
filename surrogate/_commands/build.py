"""`ngarch build`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.terminal import note, progress
from ngarch.surrogate._commands.info import info


class Reduction(StrEnum):
    TRAIN = "train"
    HIERARCHICAL = "hierarchical"


def build(
    recipe: Annotated[
        str, Argument(help="A TOML recipe, or a shipped one: market or crypto.")
    ] = "market",
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The file to write.", show_default="RECIPE.ngs"),
    ] = None,
    reduction: Annotated[Reduction | None, Option(help="Overrides the recipe's.")] = None,
    jobs: Annotated[
        int | None, Option(min=1, help="Local processes.", show_default="all cores")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Solve on this dask.distributed scheduler.")
    ] = None,
    work: Annotated[
        Path | None,
        Option(
            help="Keep finished solves in this folder, even after success.",
            show_default="OUTPUT.work, removed on success",
        ),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the recipe, estimate the cost and stop.")
    ] = False,
) -> None:
    """Build a surrogate from a recipe. Run it again to resume."""
    from ngarch.surrogate._base.workers import cores
    from ngarch.surrogate._build.build import Build, estimate
    from ngarch.surrogate._build.tasks import Shelf
    from ngarch.surrogate._pricing.recipe import read_recipe

    plan = read_recipe(recipe)
    if reduction:
        plan = plan.model_copy(update={"reduction": reduction.value})
    output = output or Path(f"{Path(recipe).stem}.ngs")
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}: it must be a file in a folder that exists")

    cost, jobs = estimate(plan), jobs or cores()
    minutes = cost.core_seconds / 60
    time = (
        f"{minutes:.1f} core-minutes" if scheduler else f"{minutes / jobs:.1f} min on {jobs} cores"
    )
    note(f"{cost.solves:,} solves: about {time}, and {cost.memory_bytes / 1e9:.1f} GB of memory")
    if dry_run:
        return

    shelf = Shelf(work or output.with_name(f"{output.name}.work"))
    job = Build(plan, shelf)
    if done := len(job.tasks) - len(job.pending):
        note(f"resuming: {done} of {len(job.tasks)} tasks are finished in {shelf.folder}")
    if scheduler:
        note(f"the tasks go to {scheduler}, and wait there while it has no workers")
    for _ in progress(job.solve(jobs, scheduler), "tasks", len(job.tasks), done):
        pass
    note("reducing, and checking off the grid")
    job.finish(output)
    if work is None:
        shelf.clear()
    info(output)
