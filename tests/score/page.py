"""The scoreboard as Markdown, and its tables in the manual."""

import re

from tests.score.board import written
from tests.support import ROOT

PAGE = ROOT / "docs/accuracy.md"


def table(lines):
    """Returns a Markdown table of some lines, each a label and its figures."""
    names = list(lines[0][1])
    cells = [["", *names], ["---"] * (1 + len(names))]
    for label, figures in lines:
        cells.append([label, *(written(name, figures[name]) for name in names)])
    return "\n".join("| " + " | ".join(row) + " |" for row in cells)


def with_table(text, group, new):
    """Returns the text of a page with a new table after the comment that names the group."""
    marker = f"<!-- python -m tests.score {group} -->\n\n"
    renewed, count = re.subn(re.escape(marker) + r"(\|.*\n)+", lambda _: f"{marker}{new}\n", text)
    if count != 1:
        raise ValueError(f"the page must have one table after {marker.strip()}, and has {count}")
    return renewed
