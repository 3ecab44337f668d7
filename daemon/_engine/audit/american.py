"""An American option is worth at least the same strike and right with an earlier expiry."""

import numpy as np

from ngarch.daemon._engine.records.chain import Tables
from ngarch.daemon._vocabulary import Flag
from ngarch.surrogate._base.arrays import Bytes, Floats, Ints
from ngarch.surrogate._base.jit import entry
from ngarch.surrogate._base.kept import Kept

_UNSOUND = int(Flag.DOUBTFUL | Flag.NO_PRICE | Flag.CALENDAR_ARBITRAGE)
_CALENDAR = int(Flag.CALENDAR_ARBITRAGE)


@entry
def mend_calendar(tables: Kept[Tables], ladder: Ints, prices: Floats, flags: Bytes) -> None:
    """Raises each price that is too low; or flags it, if its own ask is lower still.

    `ladder` numbers each strike's strike among all those of the chain.
    """
    chain, floors = tables.value.chain, np.zeros((len(ladder), 2))
    for i in range(len(ladder)):
        for right in range(2):
            row = chain.row[i, right]
            floor = floors[ladder[i], right]
            quote = chain.quotes[i, right]
            if row < 0 or flags[row] & _UNSOUND:
                continue
            ask = quote.ask + quote.carried.shift + quote.carried.premium
            if prices[row] < floor and quote.ask > 0.0 and floor > ask:
                flags[row] |= _CALENDAR
            else:
                prices[row] = floors[ladder[i], right] = max(prices[row], floor)
