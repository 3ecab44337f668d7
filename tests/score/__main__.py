"""The scoreboard: `make score`, or `python -m tests.score [--tuning] [GROUP ...]`."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from ngarch.daemon import Engine
from tests.benchmarks.report import table
from tests.score.feeds import FEEDS
from tests.score.tally import HEADERS, play, summary


def _score(number):
    """A row for the part that may be tuned on, and one for the part that is held out."""
    feed, parts = FEEDS[number], {}
    for each, _, tally in play(feed.ticks(), **dict(feed.settings)):
        parts.setdefault(each.held_out, []).append(tally)
    return [(held_out, feed.group, feed.name, *summary(part)) for held_out, part in parts.items()]


def main():
    parser, groups = argparse.ArgumentParser(description=__doc__), {f.group for f in FEEDS}
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(sorted(groups)))
    parser.add_argument("--tuning", action="store_true", help="leave out what is held out")
    options = parser.parse_args()
    if unknown := set(options.groups) - groups:
        parser.error(f"no such group: {', '.join(sorted(unknown))}")
    if (
        options.groups != ["faults"]
        and not Path(os.environ.get("SHARED_DATA", ""), "chains").is_dir()
    ):
        sys.exit("set SHARED_DATA to the folder that holds chains/, or score only: faults")
    chosen = [i for i, feed in enumerate(FEEDS) if feed.group in (options.groups or groups)]
    threadpool_limits(1)
    Engine()  # Compiles once, for all the workers.
    with ProcessPoolExecutor() as pool:
        found = sorted(
            (row for rows in pool.map(_score, chosen) for row in rows), key=lambda r: r[0]
        )
    shown = [("held out" * held, *row) for held, *row in found if not (held and options.tuning)]
    table("Scoreboard", ("", "group", "data", *HEADERS), shown)


if __name__ == "__main__":
    main()
