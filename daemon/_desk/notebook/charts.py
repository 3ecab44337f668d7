"""Pictures of a fit. No text from a user's file goes into one."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._desk.notebook.slices import Slice
from ngarch.daemon._desk.query.surface import Surface
from ngarch.daemon._desk.terminal.screen import utc
from ngarch.surrogate._models.ngarch.params import Params

_MARKET, _MODEL, _FAIR, _REJECTED = "#9aa7b4", "#d9730d", "#1565c0", "#c62828"
_MOST_SMILES, _MOST_POINTS = 12, 2000
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "ngarch",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eceff2",
    "legend.frameon": False,
}


styled = rc_context(_STYLE)  # type: ignore[arg-type]


class _Picture(Figure):
    """Shows in a notebook with no call to pyplot."""

    def _repr_svg_(self) -> str:
        return str(svg(self))


def _panels(count: int, across: int, height: float) -> tuple[_Picture, list[Axes]]:
    down = -(-count // across)
    figure = _Picture((11, height * down), layout="constrained")
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]


@styled
def svg(figure: Figure | None) -> str:
    if figure is None:
        return ""
    text, blank = io.StringIO(), dict.fromkeys(("Date", "Creator", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=blank)
    return text.getvalue()[text.getvalue().index("<svg") :]


def _some(slices: Sequence[Slice], most: int) -> list[Slice]:
    quoted = [each for each in slices if each.is_quoted]
    picks = np.unique(np.linspace(0, len(quoted) - 1, min(len(quoted), most)).round())
    return [quoted[int(pick)] for pick in picks]


@styled
def densities(surface: Surface, slices: Sequence[Slice]) -> _Picture | None:
    if not (picks := _some(slices, 3)) or not len(surface.message["expiry_ns"]):
        return None
    figure, panels = _panels(len(picks), len(picks), 2.8)
    for panel, each in zip(panels, picks, strict=True):
        root = np.sqrt((each.expiry_ns - surface.message["ts_ns"]) / YEAR_NS)
        k = surface.vol(each.expiry_ns, each.forward) * root * np.linspace(-5, 3, 400)
        strike = each.forward * np.exp(k)
        panel.fill_between(strike, surface.density(each.expiry_ns, strike), color=_FAIR, alpha=0.5)
        panel.set(title=utc(each.expiry_ns)[:10], yticks=[])
    figure.supxlabel("the underlying at expiry", fontsize=9)
    return figure


@styled
def smiles(slices: Sequence[Slice], most: int = _MOST_SMILES) -> _Picture | None:
    if not (picks := _some(slices, most)):
        return None
    figure, panels = _panels(len(picks), min(len(picks), 3), 2.5)
    for panel, each in zip(panels, picks, strict=True):
        strikes = each.strike[each.used if each.used.sum() > 1 else np.isfinite(each.mid)]
        margin = 0.15 * np.ptp(strikes)
        near = (each.strike >= strikes.min() - margin) & (each.strike <= strikes.max() + margin)
        band, bad = near & np.isfinite(each.bid + each.ask) & ~each.rejected, near & each.rejected
        panel.fill_between(
            each.strike[band],
            100 * each.bid[band],
            100 * each.ask[band],
            color=_MARKET,
            alpha=0.6,
            label="bid to ask",
        )
        panel.plot(
            each.strike[near], 100 * each.model[near], "--", color=_MODEL, lw=1.2, label="NGARCH"
        )
        panel.plot(each.strike[near], 100 * each.fair[near], color=_FAIR, lw=0.9, label="fair")
        panel.plot(each.strike[bad], 100 * each.mid[bad], "x", color=_REJECTED, label="rejected")
        fitted = "" if each.used.any() else ", not in the fit"
        panel.set_title(f"{utc(each.expiry_ns)[:10]}, {each.steps:.1f} steps{fitted}")
    panels[0].legend()
    figure.supxlabel("strike", fontsize=9)
    figure.supylabel("implied volatility, %", fontsize=9)
    return figure


@styled
def term_structure_and_residuals(slices: Sequence[Slice]) -> _Picture:
    figure, (term, residuals) = _panels(2, 2, 3.2)
    steps = [each.steps for each in slices]
    for field, form, colour, label in (
        ("mid", "o", _MARKET, "market"),
        ("model", "--", _MODEL, "NGARCH"),
        ("fair", "-", _FAIR, "fair"),
    ):
        vols = [100 * each.at_the_money(getattr(each, field)) for each in slices]
        term.plot(steps, vols, form, color=colour, label=label, ms=5, lw=1.2)
    term.set(xscale="log", xlabel="steps to expiry", title="At-the-money volatility, %")
    term.xaxis.set(
        major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_formatter=NullFormatter()
    )
    term.legend()

    moneyness = np.concatenate([(each.strike / each.forward)[each.used] for each in slices])
    thin = slice(None, None, len(moneyness) // _MOST_POINTS + 1)
    for field, colour, label in (("model", _MODEL, "NGARCH"), ("fair", _FAIR, "fair")):
        errors = np.concatenate([(getattr(each, field) - each.mid)[each.used] for each in slices])
        residuals.plot(
            moneyness[thin], 100 * errors[thin], ".", color=colour, ms=3, alpha=0.6, label=label
        )
    residuals.set(xlabel="strike / forward", title="Residuals: minus the mid, in volatility points")
    residuals.legend()
    return figure


@styled
def history(series: Mapping[str, Sequence[float]]) -> _Picture:
    figure, panels = _panels(6, 3, 2.1)
    thin = slice(None, None, len(series["ts_ns"]) // _MOST_POINTS + 1)
    times = np.array(series["ts_ns"][thin]).astype("M8[ns]")
    for panel, name in zip(panels, (*Params._fields, "rmse_vol"), strict=True):
        panel.plot(times, series[name][thin], ".-" if len(times) < 50 else "-", color=_FAIR, lw=1)
        panel.set_title(name)
        panel.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:.4g}"))
        locator = AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
        dates = ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
        panel.xaxis.set(major_locator=locator, major_formatter=dates)
    return figure
