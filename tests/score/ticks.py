"""A message with the truth that its answer is held against, and the ways to get that answer."""

from typing import NamedTuple

import pandas as pd

from ngarch.daemon import Engine
from tests.stock import Stock
from tests.support import COLUMNS, rows
from tests.truth import Truth

KEY = list(COLUMNS[:3])


class Tick(NamedTuple):
    """One message to the engine, and what is known about the market behind it."""

    symbol: str
    message: dict
    truth: dict | Truth | None
    """The quotes that `fair` is held against, or the market that makes them. None is not scored."""
    held_out: bool = False
    stock: Stock | None = None
    """The true terms, if the tick is of a made-up stock."""


class Answer(NamedTuple):
    """What the engine made of a tick."""

    tick: Tick
    fit: dict
    prices: dict
    """The columns of prices, and the `status`."""
    fresh: "Answer | None" = None
    """What a new engine made of the same snapshot, where the two are compared."""


def two_sided(quotes):
    """Returns whether each row has a bid, and an ask that is no lower."""
    return (quotes["bid"] > 0) & (quotes["ask"] >= quotes["bid"])


def live_contracts(message):
    """Returns the message with only the last row of each contract that has not expired."""
    repeated = pd.DataFrame({name: message[name] for name in KEY}).duplicated(keep="last")
    return rows(message, ~repeated.to_numpy() & (message["expiry_ns"] > message["ts_ns"]))


def send(engine, each):
    """Returns the public engine's answer to a tick."""
    arguments = {name: value for name, value in each.message.items() if name != "seq"}
    found = engine.update(each.symbol, **arguments)
    return Answer(each, found.message, found.prices | {"status": found.message["status"]})


def play(ticks):
    """Sends the ticks to one engine with default settings, and returns the scored answers."""
    engine = Engine()
    answers = (send(engine, each) for each in ticks)
    return [answer for answer in answers if answer.tick.truth is not None]
