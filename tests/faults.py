"""Feeds that go wrong, around a market whose prices are known.

Each yields its messages, every one with the true market as of the newest that has been sent.
"""

import numpy as np

from tests.support import COLUMNS, DAY, NOW, blank, plus
from tests.truth import EXPIRIES, LISTED, START, Truth, contracts

COUNT = len(LISTED["strike"])
NOTHING = slice(0)
NEAR_MONEY = np.abs(np.log(LISTED["strike"] / START.forward(LISTED["expiry_ns"]))) < 0.06
SIDES = "bid", "ask"


def expiry(place):
    return LISTED["expiry_ns"] == EXPIRIES[place]


def mixed(message, other, chosen):
    """The message, with the other's prices in some rows."""
    return message | {side: np.where(chosen, other[side], message[side]) for side in SIDES}


def scaled(message, calls, puts):
    factor = np.where(message["is_call"], calls, puts)
    return message | {side: message[side] * factor for side in SIDES}


def standing(now, change, ticks=3, listed=LISTED):
    """Snapshots of a still market, each changed in the same way."""
    for seq in range(1, ticks + 1):
        now = now.later(1)
        yield now, change(now.snapshot(seq, listed), now)


class Earnings(Truth):
    """A normal jump of 10% comes between the second expiry and the third."""

    def deviation(self, expiry_ns, strike):
        jump = 0.1 * (expiry_ns > NOW + 30 * DAY)
        return np.hypot(super().deviation(expiry_ns, strike), jump)


class Takeover(Truth):
    """A bid pins the price until the third expiry has passed."""

    def deviation(self, expiry_ns, strike):
        return super().deviation(expiry_ns, strike) * np.where(expiry_ns > EXPIRIES[2], 1, 0.3)


def unusual_market(kind):
    return standing(kind(), lambda message, _: message)


def stubs(place, times):
    def change(message, _):
        return mixed(message, {"bid": 0.05, "ask": times * message["ask"]}, expiry(place))

    return standing(START, change)


def wild_expiry(place, **changes):
    """One expiry is quoted at another volatility, or around another spot."""
    return standing(START, lambda m, now: mixed(m, now._replace(**changes).quotes(), expiry(place)))


def before_a_split(place, ratio):
    """One expiry still lists the contracts from before a split, which outnumber its new ones."""
    spot, days = ratio * START.spot, (EXPIRIES[place] - NOW) / DAY
    old = Truth(spot, vol=0.25).quotes(contracts([days], 61, spot))
    return standing(START, lambda m, _: plus(m, *zip(*map(old.get, COLUMNS), strict=True)))


def one_wild_quote(strikes, place, factor):
    listed = contracts(strikes=strikes)
    outside = (listed["strike"] > START.forward(listed["expiry_ns"])) == listed["is_call"]
    here = np.flatnonzero(outside & (listed["expiry_ns"] == EXPIRIES[place]))
    chosen = np.arange(len(outside)) == here[len(here) // 2]
    return standing(START, lambda m, _: mixed(m, scaled(m, factor, factor), chosen), listed=listed)


class Wide(Truth):
    def quotes(self, listed=LISTED, width=50.0, lean=0.0):
        """By `lean` of the spread, the mids of puts are high, and those of calls low."""
        mid = self.price(listed) + width * np.where(listed["is_call"], -lean, lean)
        sides = {"bid": np.maximum(mid - width / 2, 0), "ask": mid + width / 2}
        return {name: listed[name] for name in LISTED} | sides


def lopsided_far_expiry():
    """The spot creeps within wide spreads. Only the last expiry is quoted anew, and off centre."""
    quotes = Wide().quotes()
    for seq, move in enumerate((0, 0.0015, 0.005, 0.005, 0.0047, 0.005), 1):
        now = Wide().later(60 * seq, move)
        if seq == 3:
            quotes = mixed(quotes, now.quotes(width=110.0, lean=0.4), expiry(-1))
        yield now, now.snapshot(seq) | quotes


def frozen_part(frozen, repeats, move=0.0, vol=0.0):
    now, first = START, START.quotes()
    yield START, START.snapshot()
    for seq in range(2, 32):
        now = now.later(10, move, vol=now.vol + vol)
        sent = mixed(now.snapshot(seq), first, frozen) if repeats else now.update(seq, ~frozen)
        yield now, sent


def corrected(wild, place, spot):
    """Wild quotes near the money of one expiry, and then the true ones."""
    chosen, now = NEAR_MONEY & expiry(place), START.later(1)
    yield START, START.snapshot(spot=spot)
    yield now, wild(now, 2, chosen) | {"spot": spot}
    yield now.later(1), now.later(1).update(3, chosen, spot=spot)


WILD = {
    "halved": lambda now, *terms: scaled(now.update(*terms), 0.5, 0.5),
    "calls doubled": lambda now, *terms: scaled(now.update(*terms), 2.0, 1.0),
    "another level": lambda now, *terms: now.later(0, -0.02).update(*terms),
}


def jump_in_turn(places, move, spots):
    """The quotes of one expiry after another show a jump. A place of None sends a false one."""
    yield START, START.snapshot(spot=spots[0] and START.spot)
    for seq, (place, spot) in enumerate(zip(places, spots, strict=True), 2):
        now = START.later(seq / 10, move, vol=0.17 + seq * 1e-5)
        sent = now.later(0, -0.02) if place is None else now
        chosen = NEAR_MONEY & expiry(-1 if place is None else place)
        yield now, sent.update(seq, chosen, spot=spot and (now if spot == "live" else START).spot)


def late_message(spot):
    """The far expiries' quotes of a crash come after later ones of the near expiries."""
    far = LISTED["expiry_ns"] > EXPIRIES[2]
    then, now = START.later(10, -0.03, vol=0.22), START.later(20, -0.031, vol=0.22)
    told = {} if spot else {"spot": None}
    yield START, START.snapshot(**told)
    yield then, then.update(2, ~far, **told)
    yield now, now.update(4, ~far, **told)
    yield now, then.update(3, far, **told)


def unquoted_beside_frozen():
    """The last expiry is listed with no quotes, and the one before it stops as volatility moves."""
    yield START, blank(START.snapshot(), expiry(-1))
    for seq in range(2, 12):
        now = START.later(10 * seq, vol=0.17 + 0.005 * seq)
        yield now, now.update(seq, LISTED["expiry_ns"] < EXPIRIES[-2])


def move_seen_by_few(spot, one_sided, move=0.0, vol=START.vol):
    """A sudden move, of which a handful of quotes tell on each tick."""
    rng, now = np.random.default_rng(0), START.later(0, move, vol=vol)
    yield START, START.snapshot(spot=spot)
    for seq in range(2, 30):
        now = now.later(1)
        update = now.update(
            seq, rng.choice(np.flatnonzero(NEAR_MONEY), 4, replace=False), spot=spot
        )
        update[SIDES[seq % 2]] *= not one_sided
        yield now, update


class NewDividend(Truth):
    """A dividend of 1% has been announced, between the fourth expiry and the fifth."""

    def forward(self, expiry_ns):
        return super().forward(expiry_ns) * np.where(expiry_ns > EXPIRIES[3], 0.99, 1)


def an_expiry_at_a_time(kind=Truth, drift=0.0, lag=0):
    """After a snapshot, the market is of that kind. The spot is `lag` seconds behind the quotes."""
    yield START, START.snapshot()
    for second in range(1, 73):
        now, spot = (
            kind().later(second, drift * second),
            START.spot * (1 + drift * max(second - lag, 0)),
        )
        yield now, now.update(second + 1, expiry(second % len(EXPIRIES)), spot=spot)


def steady_updates(seconds):
    for seq in range(1, 8):
        now = START.later(seconds * seq, 0.002 * seq)
        yield now, now.snapshot(seq, snapshot=seq == 1)


def mixed_faults(seed, ticks=80):
    rng, now, held, seq = np.random.default_rng(seed), START, [], 1
    told = {"spot": None} if rng.random() < 0.3 else {}
    frozen = LISTED["expiry_ns"] == rng.choice(EXPIRIES)
    yield now, now.snapshot(**told)
    for step in range(ticks):
        jump = rng.choice([1, 25], p=[0.95, 0.05]) * rng.normal(0, 4e-4)
        now, seq = now.later(rng.uniform(1, 20), jump, vol=now.vol * (1 - 3 * jump)), seq + 1
        message = now.update(seq, (rng.random(COUNT) < 0.25) & ~(frozen & (step > 10)), **told)
        fault, odd = rng.integers(12), rng.random(len(message["bid"])) < 0.03
        if fault == 0:
            held.append(message)
            continue
        if fault == 1:
            message["bid"][odd] = rng.choice([np.nan, -1, 0])
        elif fault == 2:
            message["bid"][odd], message["ask"][odd] = 0.01, 900.0
        elif fault == 3:
            message["strike"] = message["strike"] * (1 + 5e-8)
        elif fault == 4:
            held.append(message)
        elif fault == 5 and not held and step % 2:
            message["ts_ns"] += int(rng.uniform(2, 5) * DAY)
        elif fault == 6:
            message["bid"][:1] *= 25
            message["ask"][:1] *= 25
        yield now, message
        while held and rng.random() < 0.8:
            yield now, held.pop(0)
