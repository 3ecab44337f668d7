"""Whether to believe new quotes which say that the underlying has jumped.

A jump moves every price in the book, and a few wild quotes can imply one. So it must explain most
of the new pairs, in more than one expiry. Until then the log spot stays, and the expiries that show
it are *unconfirmed*: they keep their forwards, and their quotes are not used. Once it is believed,
the others are *unverified* until they are quoted again: it may have been those forwards alone.
"""

from ngarch.daemon._engine.book import news
from ngarch.daemon._engine.records.chain import CHANGED, REPEATED, Chain, Records, slots
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, routine

UNUSUAL = 4.0
"""A pair's miss that no ordinary tick explains, in standard errors."""
FEWEST_UNUSUAL = 3
"""So that a median can tell one bad pair from the market."""

_BETTER = 2.0  # The fall in a pair's miss, in standard errors, for it to bear a jump out.
_PATIENCE_NS = 5 * 10**9  # After which an expiry that still shows it is believed alone.


@routine
def confirm(
    expiries: Records, ts_ns: int, owners: Ints, without: Floats, given: Floats, sharp: bool
) -> bool:
    """From each pair's expiry, in order, and its miss without the jump and given it.

    `sharp` says whether they give its size closely.
    """
    seen = agreeing = unexplained = 0
    counted, persists = -1, False
    for i in range(len(owners)):
        seen += not i or owners[i] != owners[i - 1]
        unexplained += given[i] > UNUSUAL
        if given[i] <= UNUSUAL and without[i] > given[i] + _BETTER and owners[i] != counted:
            agreeing, counted, expiry = agreeing + 1, owners[i], expiries[owners[i]]
            persists |= (
                expiry.arrivals > 1 and 0 < expiry.ageing.unconfirmed_ns <= ts_ns - _PATIENCE_NS
            )
    borne_out = 3 * unexplained <= len(owners) and ((agreeing > 1 and sharp) or persists)
    if borne_out or 2 * seen > _count_quoted(expiries):
        return True
    for i in range(len(owners)):
        ageing = expiries[owners[i]].ageing
        if without[i] > UNUSUAL and not ageing.unconfirmed_ns:
            ageing.unconfirmed_ns = ts_ns
    return False


@formula
def _count_quoted(expiries: Records) -> int:
    count = 0
    for expiry in expiries:
        count += expiry.parity.quoted > 0
    return count


@routine
def keep_present(chain: Chain, log_spot: float) -> None:
    """Unconfirmed quotes may have been ahead of the spot, so they do not move with it."""
    for expiry in chain.expiries:
        if expiry.ageing.unconfirmed_ns:
            for slot in slots(expiry):
                quote = chain.quotes[slot // 2, slot % 2]
                if quote.news >= REPEATED:
                    news.restamp(
                        quote, log_spot, log_spot if quote.news == CHANGED else quote.first_log_spot
                    )


@formula
def await_the_rest(expiries: Records) -> None:
    """Until their next new quote, which for those that show the jump is on this tick."""
    for expiry in expiries:
        expiry.ageing.unverified = expiry.parity.quoted > 0


@formula
def close(expiries: Records) -> None:
    for expiry in expiries:
        expiry.ageing.unconfirmed_ns = 0
