"""Scores on feeds that go wrong, around a market whose prices are known."""

from functools import partial
from itertools import product

from tests import faults
from tests.score.tally import percent, tallies
from tests.score.ticks import Answer, Tick
from tests.support import make_engine, tick
from tests.truth import EXPIRIES, LISTED, START, Truth

_SOUND = 0.95  # With this share inside and nothing wrong, a tick deserves to be `ok`.

_PLACES = 0, 2, -1
_SPOTS = START.spot, None
_LATE = 3 * ["still"], 3 * [None], ["still", "live", "live"]
_FROZEN = faults.expiry(2), LISTED["expiry_ns"] > EXPIRIES[0], LISTED["strike"] < 3900
_RECIPES = {
    "Earnings; a takeover": (faults.unusual_market, (faults.Earnings, faults.Takeover)),
    "An expiry of stubs": (faults.stubs, _PLACES, (3, 5, 50)),
    "An expiry at a wild volatility": (
        lambda e, vol: faults.wild_expiry(e, vol=vol),
        (1, 2, 4),
        (0.07, 0.4),
    ),
    "An expiry at a wild forward": (
        lambda e, spot: faults.wild_expiry(e, spot=spot),
        _PLACES,
        (2000, 6000),
    ),
    "Contracts from before a split": (faults.before_a_split, _PLACES, (2, 10)),
    "One wild quote": (faults.one_wild_quote, (3, 4, 31), _PLACES, (0.1, 3, 25)),
    "A lopsided far expiry": (faults.lopsided_far_expiry,),
    "A part frozen as the spot moves": (faults.frozen_part, _FROZEN, (False, True), [-0.001]),
    "A part frozen as volatility moves": (faults.frozen_part, _FROZEN, (False, True), [0], [0.002]),
    "Wild quotes, then corrected": (faults.corrected, faults.WILD.values(), _PLACES, _SPOTS),
    "A jump, an expiry at a time": (faults.jump_in_turn, ((1, 2, 4), (4, 2, 0)), [-0.01], _LATE),
    "A false jump": (faults.jump_in_turn, [(None, 2, 1)], [0], _LATE),
    "A late message": (faults.late_message, _SPOTS),
    "An unquoted expiry beside a frozen one": (faults.unquoted_beside_frozen,),
    "A jump that few quotes show": (faults.move_seen_by_few, _SPOTS, (False, True), (-0.02, 0.01)),
    "A rise in volatility that few show": (
        faults.move_seen_by_few,
        _SPOTS,
        (False, True),
        [0],
        [0.22],
    ),
    "A new dividend, an expiry at a time": (faults.an_expiry_at_a_time, [faults.NewDividend]),
    "A lagging spot, an expiry at a time": (
        faults.an_expiry_at_a_time,
        [Truth],
        (1e-4, -2e-4),
        [30],
    ),
    "Steady updates, hours apart": (faults.steady_updates, (3600, 6 * 3600)),
    "Mixed faults": (faults.mixed_faults, range(12)),
}


def _ticks(make, *choices):
    """Yields the ticks of one feed for each way to choose the arguments of `make`."""
    for number, arguments in enumerate(product(*choices)):
        for market, message in make(*arguments):
            yield Tick(f"X{number}", message, market)


FAULTS = {name: partial(_ticks, *recipe) for name, recipe in _RECIPES.items()}


def play(ticks):
    """Sends the ticks with their own `seq`, which the public engine would put in order.

    Each tick's truth is a market, and becomes that market's quotes for every published contract.
    """
    engine = make_engine(calendar="24/7")
    answers = []
    for each in ticks:
        fit, prices = tick(engine, each.message, each.symbol)
        published = {name: prices[name].copy() for name in (*LISTED, "fair", "flags")}
        published["status"] = prices["status"]
        answers.append(Answer(each._replace(truth=each.truth.quotes(published)), fit, published))
    return answers


def figures(answers):
    """Returns the scores of `fair` against the true quotes, and those of the status."""
    counts = tallies(answers)
    sound = (counts.inside >= _SOUND * counts.quoted) & (counts.wrong == 0)
    return {
        "ticks": len(answers),
        "ok": percent(counts.ok, len(answers)),
        "inside": percent(counts.inside, counts.quoted),
        "trusted": percent(counts.unflagged[counts.ok], counts.quoted),
        "wrong and ok": percent(counts.wrong[counts.ok], counts.unflagged),
        "false alarms": percent(sound & ~counts.ok, len(answers)),
    }
