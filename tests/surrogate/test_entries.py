"""An `entry` looks at its arguments' types only once, and would misread one of another type."""

import numba
import numpy as np
import pytest

from ngarch.daemon import Engine
from ngarch.replay import fit
from ngarch.surrogate._base import jit
from tests.support import COLUMNS, DAY, NOW, blank, market, rows


@pytest.fixture
def checked_calls(monkeypatch):
    """Checks the types before each call of an entry, and lists the entries that were called."""
    called = []
    dispatch = jit._Entry.__call__

    def checked(entry, *arguments):
        types = tuple(map(numba.typeof, arguments))
        assert entry.signatures in ([], [types]), f"{entry.__name__} is given other types"
        called.append(entry)
        return dispatch(entry, *arguments)

    monkeypatch.setattr(jit._Entry, "__call__", checked)
    return called


@pytest.mark.parametrize("scenario", ["calm", "crash", "stock", "futures"])
@pytest.mark.parametrize("feed", ["snapshots", "updates", "rotating", "lagged", "frozen"])
def test_entries_keep_their_types_through_a_day(checked_calls, scenario, feed):
    fit("heston", scenario=scenario, feed=feed, ticks=6, period=2, interval=3000)
    assert checked_calls


@pytest.mark.parametrize(
    "settings",
    [{}, {"exercise": "american"}, {"on_futures": True}, {"calendar": "24/7", "pull": 1}],
)
def test_entries_keep_their_types_whatever_a_message_holds(checked_calls, settings):
    large = market(days=(10, 30, 60, 90), strikes=40)
    messages = [
        blank(large, True),
        large,
        rows(large, [1], snapshot=False),
        rows(large, [], snapshot=False, spot=100),
        large | {"spot": None, "rate": 0, "dividend_yield": 0},
        large | {name: large[name].tolist() for name in COLUMNS},
        large | {name: large[name][::-1] for name in COLUMNS},
        large | {name: large[name].astype(np.float32) for name in ("strike", "bid", "ask")},
        large | {"dividends": [(NOW + 20 * DAY, 1)], "events": [NOW + 40 * DAY], "rates": [(1, 0)]},
        rows(large, [0, 1]),
        rows(large, []),
    ]
    engine = Engine(**settings)
    for second, message in enumerate(messages):
        fields = {name: value for name, value in message.items() if name != "seq"}
        engine.update("X", **fields | {"ts_ns": NOW + second * 10**9})
    assert checked_calls


def test_the_check_catches_another_type(checked_calls):
    @jit.entry
    def total(values):
        return values.sum()

    assert total(np.ones(4)) == 4
    with pytest.raises(AssertionError, match="total is given other types"):
        total(np.ones(4)[::2])
