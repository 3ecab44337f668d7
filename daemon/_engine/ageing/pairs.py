"""The call-put pairs that tell the log spot: those with a new quote, thinned if there are many."""

from typing import NamedTuple

from ngarch.daemon._engine.ageing.observation import lacks_observation, observe, strip_quote
from ngarch.daemon._engine.records.chain import (
    CALL,
    LATE,
    PUT,
    REPEATED,
    USUAL_VOL,
    Chain,
    Moment,
    has_market,
    is_present,
)
from ngarch.daemon._engine.records.scratch import Scratch
from ngarch.surrogate._base.arrays import Ints
from ngarch.surrogate._base.jit import formula, routine

_MOST_STRIKES = 128  # More would add time, and no precision.


class Pairs(NamedTuple):
    strikes: Ints
    owners: Ints
    """The expiry of each."""
    wholly_new: int
    """In how many both quotes are."""
    vol: float
    """The least among them, of a step."""


@formula
def pick(chain: Chain, news: int, scratch: Scratch) -> Pairs:
    """Of the strikes that have a quote with this `news`, and a twin."""
    strikes, owners, arrivals = scratch.places[2], scratch.places[3], 0
    for expiry in chain.expiries:
        arrivals += expiry.arrivals
    stride = max(arrivals // (2 * _MOST_STRIKES), 1)
    found = _find_new(chain, news, stride, strikes, owners)
    if stride > 1 and found < _MOST_STRIKES // 2:  # Most of what came was repeats.
        found = _find_new(chain, news, 1, strikes, owners)
    count, pairs, vol = min(found, _MOST_STRIKES), 0, 1.0
    for i in range(count):
        strikes[i], owners[i] = strikes[i * found // count], owners[i * found // count]
        pairs += chain.quotes[strikes[i], PUT].news == chain.quotes[strikes[i], CALL].news
        vol = chain.last_vol[strikes[i]] if chain.last_vol[strikes[i]] < vol else vol
    return Pairs(strikes[:count], owners[:count], pairs, vol if vol < 1.0 else USUAL_VOL)


@routine
def _find_new(chain: Chain, news: int, stride: int, strikes: Ints, owners: Ints) -> int:
    """Looks at one strike in `stride`. When it runs out of room, it keeps every other one."""
    found = seen = 0
    kept_one_in = 1
    for e in range(len(chain.expiries)):
        expiry = chain.expiries[e]
        if (
            not (expiry.arrivals or news == LATE)
            or ((expiry.terms.doubtful or expiry.suspect) and not expiry.ageing.unconfirmed_ns)
            or not expiry.terms.forward > 0.0
            or expiry.ageing.unverified
        ):
            continue
        american = expiry.solved.forward > 0.0  # Then a new strike has no premium yet.
        for index in range(expiry.first + -expiry.first % stride, expiry.end, stride):
            put, call = chain.quotes[index, PUT], chain.quotes[index, CALL]
            new = put.news == news or call.news == news
            usable = chain.last_vol[index] > 0.0 or not american
            if new and usable and has_market(put) and has_market(call):
                strikes[found], owners[found] = index, e
                found, seen = found + (seen % kept_one_in == 0), seen + 1
                if found == 4 * _MOST_STRIKES:
                    found, kept_one_in = found // 2, 2 * kept_one_in
                    for i in range(found):
                        strikes[i], owners[i] = strikes[2 * i], owners[2 * i]
    return found


@formula
def prepare(chain: Chain, now: Moment, news: int, pairs: Pairs, scratch: Scratch) -> None:
    """Gives their quotes their premia, and observes those that will have to be carried."""
    count, strikes, owners = 0, pairs.strikes, pairs.owners
    for i in range(len(strikes)):
        expiry = chain.expiries[owners[i]]
        for slot in range(2 * strikes[i], 2 * strikes[i] + 2):
            quote = chain.quotes[slot // 2, slot % 2]
            strip_quote(chain, expiry, slot)
            as_it_is = news != LATE and quote.news >= REPEATED and is_present(quote, now)
            if not as_it_is and lacks_observation(chain, expiry, slot, now):
                scratch.places[0, count], scratch.places[1, count] = slot, owners[i]
                count += 1
    if count:
        observe(chain, chain.expiries, now, count, scratch)
