"""Why an answer is not `ok`."""

import math

from ngarch.daemon._engine.audit.newest import Newest
from ngarch.daemon._engine.audit.passes import Findings
from ngarch.daemon._engine.book.stream import Stream
from ngarch.daemon._engine.carry.screen import Mismatch
from ngarch.daemon._engine.sample.selection import Judged
from ngarch.daemon._engine.solver.search import Solution
from ngarch.daemon._engine.surface.scores import Scores
from ngarch.daemon._vocabulary import Reason, Verdict

_ENOUGH_QUOTES = 10  # To tell five parameters apart,
_ENOUGH_EXPIRIES = 2  # and persistence from h0.
_THIN_SHARE = 0.15  # Of the listed contracts that have a two-sided quote.
_POOR_SHARE = 0.15  # rmse_vol over the mean volatility.
_CLOSE_SHARE = 0.03  # The same, of a fit so close that no bound can matter.
_LEAST_INSIDE = 0.75  # Of the current quotes.
_OLD_SHARE = 0.25  # Of the quoted strikes, in the maturities that are fitted.
_USED, _NO_MARKET, _TOO_WIDE = map(int, (Verdict.USED, Verdict.NO_MARKET, Verdict.TOO_WIDE))
_INVALID = int(Verdict.INVALID)


def is_close(scores: Scores) -> bool:
    """Says whether the model is near enough to the quotes for its own prices to be of use."""
    return scores.rmse_vol <= _POOR_SHARE * scores.mean_vol


def of_fit(
    solution: Solution, scores: Scores, found: Findings, tally: list[int], judged: Judged
) -> list[Reason]:
    listed, reasons = sum(tally[_USED:]), []
    if listed - tally[_NO_MARKET] - tally[_TOO_WIDE] - tally[_INVALID] < _THIN_SHARE * listed:
        reasons.append(Reason.THIN_MARKET)
    too_few = tally[_USED] < _ENOUGH_QUOTES or judged.fitted_expiries < _ENOUGH_EXPIRIES
    if too_few or judged.only_short:
        reasons.append(Reason.UNIDENTIFIED)
    if not is_close(scores) or found.inside < _LEAST_INSIDE * found.current:
        reasons.append(Reason.POOR_FIT)
    if solution.is_held_back and scores.rmse_vol > _CLOSE_SHARE * scores.mean_vol:
        reasons.append(Reason.OUTSIDE_DOMAIN)
    if found.unsettled or not solution.descent.converged:
        reasons.append(Reason.NOT_CONVERGED)
    return reasons


def of_quotes(
    stream: Stream, mismatch: Mismatch, judged: Judged, newest: Newest, forwards: list[float]
) -> list[Reason]:
    reasons = []
    if stream.state.feed.gapped:
        reasons.append(Reason.SEQUENCE_GAP)
    if stream.time_is_doubted:
        reasons.append(Reason.DOUBTFUL_TIME)
    overtaken = newest.overtake_the_rest and not mismatch.forwards
    if overtaken or judged.stale_share > _OLD_SHARE:
        reasons.append(Reason.OLD_QUOTES)
    if mismatch.spot:
        reasons.append(Reason.SPOT_MISMATCH)
    if mismatch.forwards:
        reasons.append(Reason.FORWARD_MISMATCH)
    if stream.state.book.terms.contradicted:
        reasons.append(Reason.EXERCISE_MISMATCH)
    if math.isnan(sum(forwards)):
        reasons.append(Reason.NO_FORWARD)
    return reasons
