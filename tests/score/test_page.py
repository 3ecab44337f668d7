"""The manual's tables are the scoreboard's, and can be renewed."""

import pytest

from tests.score.board import GROUPS
from tests.score.page import PAGE, table, with_table

NEW = table([("A row", {"quotes": 1200, "inside": 98.26, "wrong": 0.094})])


def test_counts_and_shares_are_written_apart():
    assert NEW.splitlines()[-1] == "| A row | 1,200 | 98.3% | 0.09% |"


@pytest.mark.parametrize("group", GROUPS)
def test_renewing_a_group_replaces_a_table_with_all_its_rows_and_nothing_else(group):
    before = PAGE.read_text()
    start, end = with_table(before, group, NEW).split(NEW)
    old = before.removeprefix(start).removesuffix(end)
    assert all(line.startswith("|") for line in old.splitlines())
    assert [row for row in GROUPS[group].rows if f"| {row}" not in old] == []


def test_a_page_with_no_place_for_a_table_is_refused():
    with pytest.raises(ValueError, match="must have one table"):
        with_table("# Accuracy\n", "strikes", NEW)
