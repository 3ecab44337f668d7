"""Whether a chain's quotes fit put-call parity better in the other style of exercise.

Wide quotes fit either, so the usual style stands unless the other is clearly better.
"""

from ngarch.daemon._engine.carry import parity
from ngarch.daemon._engine.carry.parity import Misfit
from ngarch.daemon._engine.records.chain import Chain
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._base.work import Work

_RAREST = 64  # Reviews between two tests.
_BETTER = 0.5  # The other style wins with this share of the loss,
_MARGIN = 1.0  # if that is also lower by as much as one pair's miss.


class StyleTest:
    """Reading a chain afresh is slow, so a test needs a cause, and they grow ever rarer."""

    def __init__(self, usual: Exercise) -> None:
        self._usual = usual
        self.contradicted = False
        """Whether the quotes belie a style that was given."""
        self._pairs_tried, self._due, self._wait = 0, 0, 1

    def rejects(
        self, chain: Chain, style: Exercise, given: bool, reread: Work[Chain]
    ) -> Work[bool]:
        """True if the other style should be taken up. `reread` gives a copy of the chain in it."""
        own, unusual = parity.misfit(chain), style is not self._usual and not given
        missing, grown = own.is_poor, own.pairs > 2 * self._pairs_tried
        self.contradicted &= missing
        self._due -= 1
        self._pairs_tried = own.pairs if grown else self._pairs_tried
        if own.pairs < parity.MIN_PAIRS:
            return unusual and not self._pairs_tried
        undecided = grown and not given and (unusual or own.loss > parity.MISSING * own.pairs)
        if not (undecided or (missing and (grown or self._due <= 0))):
            return False
        self._due = self._wait = min(2 * self._wait, _RAREST)
        rival = parity.misfit((yield from reread))
        self.contradicted = given and _is_clearly_better(rival, own)
        if unusual and grown:
            return not _is_clearly_better(own, rival)
        return not given and _is_clearly_better(rival, own)


def _is_clearly_better(one: Misfit, other: Misfit) -> bool:
    return (
        one.loss < min(_BETTER * other.loss, other.loss - _MARGIN)
        and 2 * one.misses <= other.misses
    )
