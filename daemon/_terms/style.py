"""Whether a chain's quotes fit put-call parity better in the other style of exercise.

Wide quotes fit either, so the usual style stands unless the other is clearly better.
"""

from collections.abc import Callable

import numpy as np

from ngarch.daemon._records.chain import Chain
from ngarch.daemon._terms import parity
from ngarch.daemon._terms.parity import Misfit
from ngarch.daemon._vocabulary import Exercise

_RAREST = 64  # Reviews between two trials.
_MISSING = 0.03  # A style is tried against the other if this share of its pairs miss parity.
_BETTER = 0.7  # The other wins with this share of the loss, and under half the misses.


class Trial:
    """Reading a chain afresh is slow, so a trial needs a cause, and they grow ever rarer."""

    def __init__(self, usual: Exercise) -> None:
        self._usual = usual
        self.contradicted = False
        """Whether the quotes belie a style that was given."""
        self._pairs_tried, self._due, self._wait = 0, 0, 1

    def is_lost(
        self, chain: Chain, style: Exercise, given: bool, reread: Callable[[], Chain]
    ) -> bool:
        """True if the other style should be taken up. `reread` gives a copy of the chain in it."""
        own, unusual = parity.misfit(chain), style is not self._usual and not given
        pairs, misses, loss = (each.sum() for each in own)
        missing, grown = bool(misses > _MISSING * pairs), pairs > 2 * self._pairs_tried
        self.contradicted &= missing
        self._due -= 1
        self._pairs_tried = int(pairs) if grown else self._pairs_tried
        if pairs < parity.MIN_PAIRS:
            return unusual and not self._pairs_tried
        undecided = grown and not given and (unusual or loss > _MISSING * pairs)
        if not (undecided or (missing and (grown or self._due <= 0))):
            return False
        self._due = self._wait = min(2 * self._wait, _RAREST)
        rival = parity.misfit(reread())
        self.contradicted = given and _is_clearly_better(rival, own)
        if unusual and grown:
            return not _is_clearly_better(own, rival)
        return not given and _is_clearly_better(rival, own)


def _is_clearly_better(one: Misfit, other: Misfit) -> bool:
    """Among several expiries, the one that says so most is left out: it may just be stale."""
    kept = np.argsort(other.loss - one.loss)[: -1 if np.count_nonzero(one.pairs) > 2 else None]
    loss, other_loss = one.loss[kept].sum(), other.loss[kept].sum()
    fewer_miss = 2 * one.misses[kept].sum() < other.misses[kept].sum()
    return bool(fewer_miss and loss < _BETTER * other_loss)
