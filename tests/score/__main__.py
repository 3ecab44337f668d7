"""Prints the scoreboard, or some of its groups and rows."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

from threadpoolctl import threadpool_limits

from ngarch.daemon import Engine
from tests.score.board import GROUPS
from tests.score.page import PAGE, table, with_table


def _lines(name, row, tuning):
    """Returns a label and figures for the whole row, and again for any part that is held out."""
    group = GROUPS[name]
    answers = group.answers(row, tuning)
    held_out = [answer for answer in answers if answer.tick.held_out]
    lines = []
    if len(held_out) < len(answers):
        lines.append((row, group.figures(answers)))
    if held_out:
        lines.append((f"{row}, **held out**", group.figures(held_out)))
    return lines


def _parser():
    parser = argparse.ArgumentParser(prog="python -m tests.score", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--row", default="", help="only the rows whose names hold this text")
    parser.add_argument("--tuning", action="store_true", help="leave out what is held out")
    parser.add_argument("--write", action="store_true", help=f"renew the tables of {PAGE.name}")
    parser.add_argument("--jobs", type=int, help="how many processes to use; one for each core")
    return parser


def _chosen_rows(parser, options):
    """Returns the names of the rows to score in each group, or exits with the reason for none."""
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(sorted(unknown))}")
    if options.write and (options.row or options.tuning):
        parser.error("--write renews whole tables, so it takes neither --row nor --tuning")
    chosen = {}
    for name in options.groups or GROUPS:
        if rows := [row for row in GROUPS[name].rows if options.row.lower() in row.lower()]:
            chosen[name] = rows
    if not chosen:
        parser.error(f"no row's name holds {options.row!r}")
    has_data = Path(os.environ.get("SHARED_DATA", ""), "chains").is_dir()
    if not has_data and any(GROUPS[name].needs_shared_data for name in chosen):
        made_up = " ".join(name for name, group in GROUPS.items() if not group.needs_shared_data)
        parser.error(f"set SHARED_DATA to the folder that holds chains/, or score only: {made_up}")
    return chosen


def main():
    parser = _parser()
    options = parser.parse_args()
    chosen = _chosen_rows(parser, options)
    threadpool_limits(1)
    Engine()  # This compiles the kernels once, for all the workers.
    with ProcessPoolExecutor(options.jobs) as pool:
        results = {
            name: pool.map(_lines, repeat(name), rows, repeat(options.tuning))
            for name, rows in chosen.items()
        }
        for name, rows in results.items():
            lines = [line for row in rows for line in row]
            text = table(lines) if lines else "All of these rows are held out."
            print(f"\n## {name}\n\n{text}", flush=True)
            if options.write:
                PAGE.write_text(with_table(PAGE.read_text(), name, text))


if __name__ == "__main__":
    main()
