"""Whether a chain's quotes fit put-call parity better in the other style of exercise."""

from collections.abc import Callable

import numpy as np

from ngarch.daemon._records.chain import PUT, Chain, Moment
from ngarch.daemon._terms import parity
from ngarch.daemon._vocabulary import Exercise

_RAREST = 64  # Reviews between two trials.
_MISSING = 0.03  # A style is tried against the other if this share of its pairs miss parity,
_NOTICEABLE = 0.03  # or their mean loss is so large.
_BETTER = 0.7  # The other wins with this share of the loss,
_MARGIN = 1.0  # if that is also lower by as much as one pair's miss.
# Wide quotes fit either style. But at a real rate European ones could not pass for American, with
# puts under their exercise value; so there American needs only to fit as well.
_AS_GOOD = 0.98
_TELLING_RATE = 0.02
_SPOT_MARGIN = 1.003  # For a spot that is not that of the quotes.
_UNDERCUTTING = 0.15  # The share of the puts in the money that rules American out.


class Trial:
    """Reading a chain afresh is slow, so a trial needs a cause, and they grow ever rarer."""

    def __init__(self) -> None:
        self.contradicted = False
        """Whether the quotes belie a style that was given."""
        self._pairs_tried, self._due, self._wait = 0, 0, 1

    def is_lost(
        self, chain: Chain, now: Moment, style: Exercise, given: bool, reread: Callable[[], Chain]
    ) -> bool:
        """True if the other style should be taken up. `reread` gives a copy of the chain in it."""
        pairs, misses, loss = parity.misfit(chain)
        missing, grown = misses > _MISSING * pairs, pairs > 2 * self._pairs_tried
        self.contradicted &= missing
        self._due -= 1
        undecided = grown and not given and loss > _NOTICEABLE * pairs
        self._pairs_tried = pairs if grown else self._pairs_tried
        if pairs < parity.MIN_PAIRS or not (undecided or (missing and (grown or self._due <= 0))):
            return False
        if style is Exercise.EUROPEAN and _undercuts_exercise(chain, now):
            return False
        self._due = self._wait = min(2 * self._wait, _RAREST)
        _, rival_misses, rival_loss = parity.misfit(rival := reread())
        loses = rival_loss < min(_BETTER * loss, loss - _MARGIN)
        if style is Exercise.EUROPEAN and not given:
            loses |= (
                rival_loss < _AS_GOOD * loss and rival.expiries[-1]["terms"]["rate"] > _TELLING_RATE
            )
        self.contradicted = given and loses and 2 * rival_misses < misses
        return loses and not given


def _undercuts_exercise(chain: Chain, now: Moment) -> bool:
    """Whether many puts are offered well under their exercise value, as no American one can be."""
    spot = _SPOT_MARGIN * np.fmax(
        np.nanmax(chain.expiries["terms"]["forward"][:2], initial=0), now.spot
    )
    exercise, ask = chain.strike - spot, chain.quotes["ask"][:, PUT]
    deep = (exercise > 0) & (ask > 0)
    return bool(np.sum(deep & (ask < exercise)) > _UNDERCUTTING * np.sum(deep) + parity.MIN_PAIRS)
