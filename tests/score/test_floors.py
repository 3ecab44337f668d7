"""A part of the scoreboard keeps to its floors, and would not if the engine's answers were bad."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from ngarch.daemon import Flag
from tests.score.board import GROUPS

FLOORS = tomllib.loads(Path(__file__).with_name("floors.toml").read_text())
ROWS = [(group, row) for group, rows in FLOORS.items() for row in rows]
CBOE = "52 stocks, Cboe"
ROWS_TO_SPOIL = [
    ("strikes", CBOE),
    ("expiries", CBOE),
    ("next", "AAPL by the hour"),
    ("life", "Seed 0, implied"),
]


@cache
def _played(play, ticks):
    return play(each for each in ticks() if not each.held_out)


def answers(group, row):
    """Returns the answers to the part of a row that is not held out. Groups may share them."""
    return _played(GROUPS[group].play, GROUPS[group].rows[row])


def breaches(group, row, answered):
    """Returns the figures that are on the wrong side of their bounds. NaN is on the wrong side."""
    figures = GROUPS[group].figures(answered)
    bounds = FLOORS[group][row]
    assert bounds
    assert set(bounds) <= {"min", "max"}
    low = [name for name, least in bounds.get("min", {}).items() if not figures[name] >= least]
    high = [name for name, most in bounds.get("max", {}).items() if not figures[name] <= most]
    return {name: figures[name] for name in low + high}


def with_prices(answered, change):
    return [each._replace(prices=each.prices | change(each.prices)) for each in answered]


@pytest.mark.parametrize(("group", "row"), ROWS)
def test_a_row_keeps_to_its_floors(group, row):
    assert breaches(group, row, answers(group, row)) == {}


@pytest.mark.parametrize(("group", "row"), ROWS_TO_SPOIL)
def test_the_floors_fail_when_every_fair_volatility_is_raised_by_30_percent(group, row):
    def raised(prices):
        return {"fair": prices["fair"] + 0.3 * prices["fair_vol"] * prices["fair_vega"]}

    found = breaches(group, row, with_prices(answers(group, row), raised))
    assert {"wrong", "wrong rows"} & set(found)


@pytest.mark.parametrize(("group", "row"), [*ROWS_TO_SPOIL, ("faults", "Mixed faults")])
def test_the_floors_fail_when_fair_is_2_percent_high(group, row):
    spoiled = with_prices(answers(group, row), lambda prices: {"fair": 1.02 * prices["fair"]})
    assert breaches(group, row, spoiled)


@pytest.mark.parametrize(("group", "row"), [*ROWS_TO_SPOIL, ("faults", "Mixed faults")])
def test_the_floors_fail_when_every_row_is_flagged(group, row):
    def flagged(prices):
        return {"flags": prices["flags"] | np.uint8(Flag.DOUBTFUL)}

    found = breaches(group, row, with_prices(answers(group, row), flagged))
    assert {"trusted", "trusted: snapshots"} & set(found)


def test_the_floors_fail_when_fair_error_is_a_tenth_of_itself():
    def too_sure(prices):
        return {"fair_error": prices["fair_error"] / 10}

    spoiled = with_prices(answers("expiries", CBOE), too_sure)
    assert set(breaches("expiries", CBOE, spoiled)) == {"over 3 errors"}


@pytest.mark.parametrize("group", ["dividends", "earnings"])
def test_the_floors_fail_when_no_terms_are_implied_and_when_all_stocks_get_them(group):
    def with_terms(answer, instants):
        terms = {"dividends": [(at_ns, 0.5) for at_ns in instants], "events": instants}
        return answer._replace(fit=answer.fit | terms)

    answered = answers(group, CBOE)
    never = [with_terms(each, []) for each in answered]
    always = [with_terms(each, [each.fit["ts_ns"] + 1]) for each in answered]
    assert "found" in breaches(group, CBOE, never)
    assert "invented" in breaches(group, CBOE, always)
