"""The end of a tick as compiled calls: each expiry is priced, and then audited while in cache."""

import numpy as np
from msgspec import Struct

from ngarch.daemon._engine.audit.flags import flag_expiry
from ngarch.daemon._engine.audit.quotes import audit_expiry
from ngarch.daemon._engine.records.chain import Moment, Tables
from ngarch.daemon._engine.records.scratch import scratch_for
from ngarch.daemon._engine.solver.smiles import model_smile
from ngarch.daemon._engine.surface.prices import Basis, evaluate, price_expiry
from ngarch.daemon._engine.surface.scores import score_expiry, total_scores
from ngarch.daemon._engine.surface.state import Fair
from ngarch.surrogate._base.arrays import Bytes, Floats
from ngarch.surrogate._base.jit import entry
from ngarch.surrogate._base.kept import Kept
from ngarch.surrogate._pricing.smile import Patch, surface_at


class Findings(Struct, frozen=True):
    current: int
    """Two-sided quotes that are current."""
    inside: int
    """Those of them with `fair` inside."""
    used_inside: int
    """The same of those in the model's fit."""
    missed: int
    """Quotes of any kind that `fair` is over a spread outside."""
    new: int
    """Quotes that changed on this tick."""
    new_missed: int
    """Those of them that it misses so."""
    overturned: int
    """Expiries that have just failed, or have just passed again."""
    resting: int
    """Smiles that were not priced."""
    unsettled: int
    """Expiries whose premia or smiles were left for want of work."""
    loss: float
    """The sum of the current quotes' squared misses from the mid, in half spreads, each bounded."""

    @property
    def share(self) -> float:
        return self.inside / self.current if self.current else np.nan


@entry
def price_and_audit(
    tables: Kept[Tables],
    kept: Kept[Fair],
    basis: Basis,
    now: Moment,
    tick: int,
    prices: Floats,
    flags: Bytes,
) -> tuple[tuple[int, int, int, int, int, int, int, int, int, float], tuple[float, float, float]]:
    """Fills the rows of the smiles that do not rest. Returns `Findings` and `Scores`."""
    (chain, market, _), fair = tables.value, kept.value
    scratch = scratch_for(chain.expiries)
    loss = 0.0
    current = inside = used_inside = missed = new = new_missed = overturned = resting = (
        unsettled
    ) = 0
    for e in range(len(chain.expiries)):
        expiry, audit = chain.expiries[e], chain.expiries[e].audit
        if fair.smiles[e].resting:
            resting += 1
        else:
            price_expiry(chain, market, fair, e, basis, prices, scratch)
            score_expiry(expiry, market, fair, e, basis.steps_per_year)
            if not expiry.ageing.resting:  # Or its quotes have not been carried to the present.
                news = audit_expiry(chain, expiry, market, now, tick, prices, scratch.numbers[0])
                new, new_missed = new + news.quotes, new_missed + news.missed
                overturned += audit.failed != expiry.suspect
            flag_expiry(chain, market, fair, e, basis, prices, flags)
        unsettled += expiry.solved.overdue or fair.smiles[e].unsettled
        current, inside = current + audit.current, inside + audit.inside
        used_inside, missed = used_inside + audit.used_inside, missed + audit.missed
        loss += audit.loss
    findings = (
        current,
        inside,
        used_inside,
        missed,
        new,
        new_missed,
        overturned,
        resting,
        unsettled,
        loss,
    )
    return findings, total_scores(
        chain.expiries, market, fair.smiles, basis.near_events, basis.event_variance
    )


@entry
def price_resting(
    patch: Patch,
    x: Floats,
    tables: Kept[Tables],
    kept: Kept[Fair],
    basis: Basis,
    prices: Floats,
    flags: Bytes,
) -> None:
    """Fills in the strikes and rows of the smiles that rest. It changes no later tick."""
    (chain, market, _), fair = tables.value, kept.value
    surface, scratch = surface_at(patch, x, 0), scratch_for(chain.expiries)
    for e in range(len(chain.expiries)):
        if fair.smiles[e].resting:
            model_smile(patch, surface, x, chain.expiries[e], market.k, fair.model)
            evaluate(chain.expiries[e], fair.smiles[e], market.k, fair.s)
            price_expiry(chain, market, fair, e, basis, prices, scratch)
            flag_expiry(chain, market, fair, e, basis, prices, flags)
