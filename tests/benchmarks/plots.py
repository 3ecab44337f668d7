"""The docs' plots. As a command: the JSON of `ngarch paper` in, error against size out."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

from ngarch.daemon._desk.notebook.charts import styled, svg
from ngarch.replay._paper.tables import INTERPOLANTS, REDUCED


@styled
def peers(rows, path):
    figure = Figure((8, 2.4), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="median milliseconds to refit 240 quotes")
    names = [f"{row['name'].partition(',')[0]}: {row['model']}, {row['start']}" for row in rows]
    times = [1e3 * row["median"] for row in rows]
    bars = axes.barh(names, times, color=["#1565c0"] + ["#9aa7b4"] * (len(rows) - 1))
    axes.bar_label(bars, [f"{t:,.0f}" if t > 10 else f"{t:.2g}" for t in times], padding=3)
    axes.set_xlim(min(times) / 4, max(times) * 4)
    axes.invert_yaxis()
    Path(path).write_text(svg(figure))


@styled
def error_against_size(result, path):
    figure = Figure((7, 3.8), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="bytes", ylabel="MSE on the control sample"
    )

    def ours(group, prefix=""):
        return [
            (each["bytes"], each["mse"])
            for name, each in result[group].items()
            if name.startswith(prefix)
        ]

    for label, points, form, colour in (
        (
            "interpolants, the paper's",
            [each[::2] for each in INTERPOLANTS.values()],
            "o--",
            "#9aa7b4",
        ),
        ("hierarchical, the paper's", REDUCED.values(), "s", "#9aa7b4"),
        ("interpolants, ours", ours("interpolants"), "o-", "#1c2530"),
        ("hierarchical, ours", ours("reduced", "Q"), "s", "#d9730d"),
        ("tensor trains", ours("reduced", "T"), "D-", "#1565c0"),
    ):
        axes.plot(*zip(*points, strict=True), form, color=colour, label=label, ms=5, lw=1)
    axes.legend()
    Path(path).write_text(svg(figure))


if __name__ == "__main__":
    error_against_size(json.load(sys.stdin), sys.argv[1])
