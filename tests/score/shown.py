"""Scores on the quotes that the engine was shown.

They tell how closely `fair` follows a market, and not whether it is right. None of them counts
unflagged misses, because the audit flags every quote that it sees missed.
"""

from tests.score.tally import percent, tallies


def figures(answers):
    """Returns how often the status is `ok`, `fair` is inside the quote, and a row is trusted."""
    counts = tallies(answers)
    return {
        "ticks": len(answers),
        "ok": percent(counts.ok, len(answers)),
        "inside": percent(counts.inside, counts.quoted),
        "trusted": percent(counts.unflagged[counts.ok], counts.quoted),
    }
