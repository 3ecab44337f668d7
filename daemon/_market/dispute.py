"""Whether to believe new quotes which say that the underlying has jumped.

A jump moves every price in the book, and a few wild quotes can imply one. So it must explain most
of its witnesses, in more than one expiry. Until then the level stays, and the expiries that spoke
are *disputed*: they keep their forwards, and their quotes are not used.
"""

from ngarch.daemon._market.chain import CHANGED, REPEATED, Chain, Records, slots
from ngarch.surrogate._base.arrays import Floats, Ints
from ngarch.surrogate._base.jit import formula, routine

BELIEVED, REFUTED, DISPUTED = range(3)

UPSET, FEWEST_TO_UPSET = 4.0, 3
"""The surprise that no ordinary tick explains, and how many witnesses must show it."""

_BETTER = 2.0  # The fall in a witness's surprise, for it to bear a jump out.
_PATIENCE_NS = 5 * 10**9  # After which an expiry that still says so is believed alone.


@routine
def hear(
    expiries: Records, ts_ns: int, owners: Ints, without: Floats, given: Floats, sharp: bool
) -> int:
    """From each witness's expiry, in order, and its surprise without the jump and given it.

    `sharp` says whether they give its size closely.
    """
    heard = backing = unexplained = against = 0
    backer, insisted = -1, False
    for i in range(len(owners)):
        heard += not i or owners[i] != owners[i - 1]
        if given[i] > UPSET:
            unexplained, against = unexplained + 1, against + (without[i] <= UPSET)
        elif without[i] > given[i] + _BETTER and owners[i] != backer:
            backing, backer = backing + 1, owners[i]
            since_ns, requoted = expiries[backer]["disputed_ns"], expiries[backer]["arrivals"] > 1
            insisted |= requoted and 0 < since_ns <= ts_ns - _PATIENCE_NS
    if backing < 2 <= heard and against >= FEWEST_TO_UPSET:
        return REFUTED
    borne_out = 3 * unexplained <= len(owners) and ((backing > 1 and sharp) or insisted)
    if borne_out or 2 * heard > _count_quoted(expiries):
        return BELIEVED
    for i in range(len(owners)):
        if without[i] > UPSET and not expiries[owners[i]]["disputed_ns"]:
            expiries[owners[i]]["disputed_ns"] = ts_ns
    return DISPUTED


@formula
def _count_quoted(expiries: Records) -> int:
    count = 0
    for expiry in expiries:
        count += expiry["line"]["quoted"] > 0
    return count


@routine
def keep_present(chain: Chain, level: float) -> None:
    """Disputed quotes may have been ahead of the spot, so they do not move with it."""
    for expiry in chain.expiries:
        if expiry["disputed_ns"]:
            for slot in slots(expiry):
                quote = chain.quotes[slot // 2, slot % 2]
                quote["level"] = level if quote["news"] >= REPEATED else quote["level"]
                quote["first_level"] = level if quote["news"] == CHANGED else quote["first_level"]


@formula
def close(expiries: Records) -> None:
    for expiry in expiries:
        expiry["disputed_ns"] = 0
