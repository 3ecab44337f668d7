"""The hypotheses of a review, in order: a fresh start, dividends, the other style, and earnings."""

import math
from operator import attrgetter

from ngarch.daemon._engine.audit.doubts import is_close
from ngarch.daemon._engine.carry.curves import PRIORS
from ngarch.daemon._engine.carry.dividends import dividend_steps, with_dividends
from ngarch.daemon._engine.carry.steps import HORIZON_NS, QUARTER_NS, Search, Steps
from ngarch.daemon._engine.surface.earnings import event_steps, with_events
from ngarch.daemon._engine.tick import reader
from ngarch.daemon._engine.tick.trial import CLEARLY, Trial, Trials, better
from ngarch.daemon._vocabulary import Exercise
from ngarch.surrogate._base.work import Work

_WELL_READ = 0.97  # A book that is read rightly has this share of its quotes inside,
_WELL_READ_EXPIRY = 0.8  # and each of its expiries this share.
_WORTH_A_TRY = 14.0  # Dividends that fit the forwards this much worse may yet win on the quotes.
_STEADY = 0.15  # A dividend is sized anew once the forwards are off by this share of it.
_SHARP = 15.0  # Quotes show the premia of a dividend that is so many errors of their forward.
_COARSE, _FINE = 1.3, 1.1  # The factor between two sizes that are tried: at first, and later.
_MOST_SIZES = 9  # Of one search.
_SEARCH_WORK = 300.0  # As `Work` counts it.


def review(trials: Trials, is_new: bool, is_worse: bool) -> Work[Trial]:
    """Returns the best trial. A book `is_worse` if it has been read clearly better before."""
    best = trials.first
    exercise, given = best.book.terms.exercise, best.book.terms.given
    if is_worse:
        best = better(best, (yield from _afresh(trials, best, exercise)))
    if best is trials.first:
        best = yield from _with_best_dividends(trials, best)
    contradicted = False
    if best.priced.findings.share < _WELL_READ or (is_new and not given.exercise):
        (other,) = set(Exercise) - {exercise}
        winner = better(best, (yield from _afresh(trials, best, other)))
        contradicted = bool(given.exercise) and winner is not best
        best = best if contradicted else winner
    best.book.terms = best.book.terms._replace(contradicted=contradicted)
    return (yield from _with_best_events(trials, best))


def _afresh(trials: Trials, held: Trial, exercise: Exercise | None) -> Work[Trial]:
    """Reads the book as if it had just come, and implies its dividends from nothing."""
    book = held.book.copy()
    book.trust_spot(trials.tick.corrections, trials.tick.now)
    reader.start_over(book)
    terms = book.terms._replace(exercise=exercise)
    if terms.given.dividends is None:
        terms = terms._replace(timeline=with_dividends(terms.timeline, Steps()))
    fresh = yield from trials.attempt(book, terms)
    return (yield from _with_best_dividends(trials, fresh))


def _with_best_events(trials: Trials, held: Trial) -> Work[Trial]:
    """Finds the dates of events unless they are given, and their variance in any case."""
    terms = held.book.terms
    steps = event_steps(terms.timeline)
    held_ns = steps.after(trials.tick.now.ts_ns)
    # What is known to be European is mostly an index, which is searched only if the model fails.
    is_an_index = terms.given.exercise is Exercise.EUROPEAN and is_close(held.priced.scores)
    if not held_ns and (is_an_index or not terms.implies_events):
        return held
    search = trials.event_search(held.book, held.priced)
    yield _SEARCH_WORK
    if not terms.implies_events:
        found = steps._replace(size=search.weigh(held_ns).size)
    else:
        found = search.best(held_ns, held.book.last_expiry_ns + QUARTER_NS, 0.0)
        if found.times_ns != held_ns:
            rival = yield from trials.with_timeline(held, with_events(terms.timeline, found))
            return better(held, rival)
    held.book.terms = terms._replace(timeline=with_events(terms.timeline, found))
    return held


def _with_best_dividends(trials: Trials, held: Trial) -> Work[Trial]:
    """The forwards propose dividends. Where quotes are tight, trials find their size and night."""
    if not held.book.terms.implies_dividends:
        return held
    search = trials.dividend_search(held.book, held.priced)
    best = held
    yield _SEARCH_WORK
    for steps in _proposed_dividends(search, held):
        rival = yield from _with_dividends(trials, held, steps)
        if rival.score < held.score + _WORTH_A_TRY and _is_sharp(rival, steps.size):
            rival = yield from _resized(trials, rival, _COARSE)
        best = rival if best is held else better(best, rival)
    steps = dividend_steps(best.book.terms.timeline)
    is_hopeful = best is not held and best.score < held.score + _WORTH_A_TRY
    if not (is_hopeful and _is_sharp(best, steps.size)):
        return better(held, best)
    for is_fine in (False, True):
        rivals = []
        for variant in search.variants(steps, held.book.last_expiry_ns, is_fine):
            rivals.append((yield from _with_dividends(trials, best, variant)))
        rival = min(rivals, key=attrgetter("score"), default=best)
        if better(best, rival) is best:
            break
        best = rival
        best = best if is_fine else (yield from _resized(trials, best, _FINE))
        steps = dividend_steps(best.book.terms.timeline)
    return better(held, best)


def _proposed_dividends(search: Search, held: Trial) -> list[Steps]:
    """Returns those that differ from the held ones. Otherwise it only renews their window."""
    terms, last_ns = held.book.terms, held.book.last_expiry_ns
    now = held.priced.reading.tick.now
    steps = dividend_steps(terms.timeline)
    found = search.best(steps.after(now.ts_ns), last_ns, _WORTH_A_TRY)
    proposed = [found]
    if found.times_ns == steps.after(now.ts_ns):
        timeline = with_dividends(terms.timeline, found._replace(size=steps.size))
        held.book.terms = terms._replace(timeline=timeline)
        proposed = (
            [found]
            if found.times_ns and abs(found.size - steps.size) > _STEADY * steps.size
            else []
        )
    # The premia of a missed dividend bend parity, first and most in the next expiry.
    size = found.size or PRIORS.usual_dividend * held.priced.reading.carried.spot
    expiries = held.book.chain.expiries
    poor = _is_sharp(held, size) & (expiries["audit"]["share"] < _WELL_READ_EXPIRY)
    poor_ns = expiries["expiry_ns"][poor & (expiries["expiry_ns"] < now.ts_ns + HORIZON_NS)]
    if len(poor_ns):
        proposed += search.moved_before(poor_ns.item(0), found._replace(size=size), last_ns)
    return proposed


def _resized(trials: Trials, best: Trial, factor: float) -> Work[Trial]:
    """Searches the size of the dividends by the score, since the forwards echo what is assumed.

    It walks until the score rises on both sides, and then tries the foot of their parabola.
    """
    steps = dividend_steps(best.book.terms.timeline)
    scores = {0: best.score}
    while len(scores) < _MOST_SIZES:
        middle = min(scores, key=scores.__getitem__)
        untried = [place for place in (middle + 1, middle - 1) if place not in scores]
        if not untried:
            break
        size = steps.size * factor ** untried[0]
        rival = yield from _with_dividends(trials, best, steps._replace(size=size))
        scores[untried[0]] = rival.score
        best = rival if rival.score < best.score else best
    smaller, larger = scores.get(middle - 1, math.inf), scores.get(middle + 1, math.inf)
    if math.isinf(smaller + larger):
        return best
    foot = middle + (smaller - larger) / (smaller + larger - 2 * best.score + CLEARLY) / 2
    size = steps.size * factor**foot
    rival = yield from _with_dividends(trials, best, steps._replace(size=size))
    return rival if rival.score < best.score + CLEARLY else best


def _with_dividends(trials: Trials, start: Trial, steps: Steps) -> Work[Trial]:
    return trials.with_timeline(start, with_dividends(start.book.terms.timeline, steps))


def _is_sharp(trial: Trial, cash: float) -> bool:
    """Says whether any expiry is tight enough to tell more of a dividend than its forward does."""
    terms = trial.book.chain.expiries["terms"]
    return bool((cash > _SHARP * terms["error"] * terms["forward"]).any())
