"""The report: one HTML page that loads nothing and runs nothing."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np

from ngarch.daemon._conventions.roots import underlier
from ngarch.daemon._desk.notebook import charts
from ngarch.daemon._desk.notebook.fit import Fit
from ngarch.daemon._desk.notebook.slices import EXPIRY_HEADERS, expiry_row
from ngarch.daemon._desk.terminal.screen import model_line, shown, utc
from ngarch.daemon._vocabulary import Verdict
from ngarch.replay._offline import OfflineRun, SymbolRun
from ngarch.replay._report.summary import headlines

_MOST_CHARTED, _MOST_LISTED = 20, 200
_MEANINGS = {
    "no_market": "no bid, or no ask",
    "too_wide": "a stub: too wide to say anything",
    "old": "the market has moved on since it came",
    "no_forward": "its expiry has no forward that can be trusted",
    "in_the_money": "the other right at this strike is the one fitted",
    "too_short": "under min_steps; it still shapes the fair price",
    "too_long": "over max_steps; it still shapes the fair price",
    "low_delta": "under min_delta; it still shapes the fair price",
    "too_few": "fewer than three quotes could be used",
    "invalid": "rejected: the bid or ask is not a price",
    "crossed": "rejected: the bid is above the ask",
    "below_intrinsic": "rejected: the mid is at or under intrinsic value",
    "above_bound": "rejected: the mid is over the most that the option can be worth",
    "outlier": "rejected: far from the quotes around it",
}


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(headers: Iterable[str], rows: Iterable[Iterable[object]], kind: str = "numbers") -> str:
    head = "".join(_tag("th", header) for header in headers)
    body = "".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in rows)
    return f'<table class="{kind}"><tr>{head}</tr>{body}</table>'


def render(run: OfflineRun, sources: Sequence[str], notes: Sequence[str]) -> str:
    names, options = ", ".join(Path(source).name for source in sources), run.options
    calendars = ", ".join(
        sorted({options.calendar_for(underlier(s).calendar) for s in run.symbols})
    )
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
        _tag("title", f"NGARCH fit: {names}"),
        f"<style>{Path(__file__).with_name('page.css').read_text()}</style>",
        _tag("h1", "NGARCH fit"),
        _tag(
            "small",
            f"{names[:300]} · calendar {calendars} · {options.objective} objective",
        ),
    ]
    for number, (symbol, each) in enumerate(run.symbols.items()):
        parts += [_tag("h2", symbol), *(_tag("p", line) for line in headlines(each))]
        if number < _MOST_CHARTED:
            parts += _details(each)
    if notes:
        parts += [_tag("h2", "Notes on the input"), *(_tag("p", note) for note in notes)]
    return "\n".join([*parts, "</html>"])


def _details(run: SymbolRun) -> Iterator[str]:
    fit, expiries = run.last.message, run.last._slices
    if fit["params"] and expiries:
        rows = [["value", *(f"{value:.4g}" for value in fit["params"].values())]]
        rows += [["std error", *(f"{value:.2g}" for value in fit["std_errors"].values())]]
        yield _table(["", *fit["params"]], rows) + _tag(
            "p", " · ".join(model_line(fit).split("   "))
        )
        pictures = {
            "Smiles": charts.smiles(expiries),
            "Term structure and residuals": charts.term_structure_and_residuals(expiries),
            "Densities": charts.densities(run.last.surface, expiries),
        }
        if len(set(run.series["ts_ns"])) > 1:
            pictures["Parameters over time, UTC"] = charts.history(run.series)
        yield from (_tag("h3", title) + charts.svg(each) for title, each in pictures.items())
        yield _tag("h3", "Expiries") + _table(EXPIRY_HEADERS, map(expiry_row, expiries))
    counts = (
        (name.replace("_", " "), f"{n:,}", _MEANINGS[name]) for name, n in fit["left_out"].items()
    )
    yield _tag("h3", "Quotes left out of the fit") + _table(
        ("reason", "quotes", "meaning"), counts, "words"
    )
    if fit["n_rejected"]:
        title = (
            f"The rejected quotes ({min(fit['n_rejected'], _MOST_LISTED)} of {fit['n_rejected']:,})"
        )
        headers = "expiry, UTC", "strike", "right", "bid", "ask", "fair", "reason"
        yield f"<details>{_tag('summary', title)}{_table(headers, _rejected(run.last))}</details>"


def _rejected(fit: Fit) -> Iterator[list[str]]:
    prices, verdicts = fit.prices, fit._quoted.verdicts
    rows = np.flatnonzero(verdicts >= Verdict.INVALID)
    commonest_last = np.argsort(np.bincount(verdicts)[verdicts[rows]], kind="stable")
    for row in rows[commonest_last][:_MOST_LISTED]:
        yield [
            utc(int(prices["expiry_ns"][row]))[:-3],
            f"{prices['strike'][row]:g}",
            "call" if prices["is_call"][row] else "put",
            *(shown(prices[name][row], ".6g") for name in ("bid", "ask", "fair")),
            Verdict(verdicts[row]).name.lower().replace("_", " "),
        ]
