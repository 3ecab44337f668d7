"""`make bench`: every figure of docs/benchmarks.md, in one run, as Markdown."""

import argparse
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from ngarch.surrogate._pricing.surrogate import SHIPPED
from tests.benchmarks import (
    accuracy,
    avx2,
    inlets,
    markets,
    peers,
    plots,
    research,
    returns,
    round_trip,
    tick,
    whole_market,
)
from tests.benchmarks.report import ms, table
from tests.support import jitter, read, shared

TICKS = {240: 5000, 2400: 1000, 24_000: 150}
SYMBOLS = (1, 2, 20, 200)
TAILS = ("median", "p99", "p99.9")


def bp(vol):
    return f"{1e4 * vol:.1f}"


def beside_peers(title, ours, others):
    whole = {"name": "ngarch", "model": "NGARCH", "start": "warm"} | ours
    alone = whole | {"name": "ngarch, the model's fit alone (mean)", "median": ours["fit alone"]}
    rows = [whole, alone, *others]
    table(
        title,
        ("", "model", "start", "median, ms", "times ours", "fit error, bp"),
        (
            (
                row["name"],
                row["model"],
                row["start"],
                ms(row["median"]),
                f"{row['median'] / ours['median']:,.{int(row is alone)}f}",
                bp(row["rmse_vol"]),
            )
            for row in rows
        ),
    )
    return [whole, *others]


def small_chain(day, runs, plot):
    found = peers.surfaces(day[:2])
    ours, quantlib = peers.beside_quantlib(day, tick.measure)
    others = [
        quantlib,
        peers.scipy_on_reference(found[1], found[0]),
        *peers.stochastic_rs(found[0]),
    ]
    rows = beside_peers("Beside the peers: 240 quotes in 12 expiries", ours, others)
    runs["240, snapshots"], theirs = ours, quantlib["median"]
    if plot:
        plots.peers(rows, plot)
    yield "240 quotes: times faster than QuantLib", theirs / ours["median"], ">=", 250
    yield "the same, fit against fit", theirs / ours["fit alone"], ">=", 250
    yield "the same, compiled for AVX2 alone", avx2.times_faster(), ">=", 250
    cold = tick.measure(day[:2], symbols=9)["cold"]
    yield "a cold start at 240 quotes over QuantLib's refit", cold / theirs, "<=", 0.25


def full_chain(chain, runs):
    """Returns QuantLib's seconds, and ours."""
    full, quantlib = peers.beside_quantlib(chain, tick.measure, refits=5)
    beside_peers(f"The SPX chain of 2023-06-09: {full['used']:,} quotes fitted", full, [quantlib])
    yield "real chain: times faster than QuantLib", quantlib["median"] / full["median"], ">=", 600

    updates = markets.as_updates(chain)
    turns = [(tick.measure(chain), tick.measure(updates, kind="surface")) for _ in range(3)]
    runs["17,788, the real chain"], runs["17,788, updates of 10, `surface`"] = full, turns[-1][1]
    cheaper = np.median([whole["median"] / update["median"] for whole, update in turns])
    yield "a snapshot over an update of ten", cheaper, ">=", 5
    gaps = accuracy.resting_error(updates)
    table(
        "Updates of ten, against refitting the whole book, in bp of volatility",
        ("", "RMS", "RMS of the worst tick", "p99", "worst"),
        ((f"`{name}`", *(f"{bp:.2f}" for bp in gap.values())) for name, gap in gaps.items()),
    )
    worst = max(gap["worst_tick_bp"] for gap in gaps.values())
    yield "an update against a whole refit: RMS of the worst tick, bp", worst, "<=", 1
    yield "a frame over the engine's cold fit", inlets.frame_over_cold_fit(chain[0]), "<=", 2
    return quantlib["median"], full["median"]


def american(runs, real):
    if real:
        spy = markets.real_chain(100, "american/spy_2025-06-06.json.gz")
        ours = runs[f"{len(spy[0]['bid']):,}, SPY, American"] = tick.measure(spy)
        faster = peers.american_inversions(spy) / ours["median"]
        yield "SPY: times faster than QuantLib's inversions", faster, ">=", 500
    stocks = [markets.stock(100, style) for style in ("american", "european")]
    medians = np.transpose([[tick.measure(each)["median"] for each in stocks] for _ in range(5)])
    yield "an American tick over a European one", np.median(np.divide(*medians)), "<=", 2


def many_symbols(quantlib, snapshot):
    """Against the seconds that each takes over the SPX chain."""
    whole_market.report(run := whole_market.measure())
    yield "335 stocks: first fits over QuantLib's SPX", run["first"] / quantlib, "<=", 2.6
    yield "335 stocks: a warm round over the same", run["round"] / quantlib, "<=", 0.12
    yield "335 stocks: the dearest warm tick over the median", run["dearest"], "<=", 10
    yield "a restart, in warm rounds", run["restart"] / run["daemon round"], "<=", 8
    yield "its worst round trip, in SPX snapshots", run["in restart"][0] / snapshot, "<=", 10
    yield "the whole market: resident MB", run["megabytes"], "<=", 1500


def scaling(day, runs):
    held = {}
    for contracts, ticks in TICKS.items():
        messages = day if contracts == 240 else markets.heston(contracts, ticks)
        if (name := f"{contracts:,}, snapshots") not in runs:
            runs[name] = tick.measure(messages)
        runs[f"{contracts:,}, updates of 10"] = tick.measure(markets.as_updates(messages))
        held[contracts] = tick.held_bytes(messages)
    table(
        "Our tick, in ms",
        ("contracts", "ticks", *TAILS, "cold", *tick.STAGES),
        (
            (
                name,
                f"{run['ticks']:,}",
                *(ms(run[k]) for k in (*TAILS, "cold")),
                *map(ms, run["stages"].values()),
            )
            for name, run in runs.items()
        ),
    )
    yield (
        "the worst p99.9 over its median",
        max(r["p99.9"] / r["median"] for r in runs.values()),
        "<=",
        4,
    )
    by_symbols = {n: (tick.measure(day[:200], n), tick.held_bytes(day, n)) for n in SYMBOLS}
    table(
        "Symbols of 240 quotes, 200 ticks each",
        ("symbols", "median tick, ms", "mean tick, ms", "memory held, MB"),
        (
            (n, ms(run["median"]), ms(run["mean"]), f"{size / 1e6:.2f}")
            for n, (run, size) in by_symbols.items()
        ),
    )
    for small, large in ((240, 2400), (2400, 24_000)):
        times = [runs[f"{n:,}, snapshots"]["median"] for n in (small, large)]
        yield f"{small:,} to {large:,} contracts: time", times[1] / times[0], "<=", 10
        yield f"{small:,} to {large:,} contracts: memory", held[large] / held[small], "<=", 10
    for few, many in ((2, 20), (20, 200)):
        (fast, little), (slow, much) = by_symbols[few], by_symbols[many]
        yield f"{few} to {many} symbols: time", 10 * slow["median"] / fast["median"], "<=", 10
        yield f"{few} to {many} symbols: memory", much / little, "<=", 10


def through_a_daemon(day, chain):
    trips = {"240": round_trip.measure(day, 500)}
    for contracts, per_second in ((2400, 100), (24_000, 25)):
        trips[f"{contracts:,}"] = round_trip.measure(
            markets.heston(contracts, 8 * per_second + 1), per_second
        )
    table(
        "Round trip on loopback TCP, in ms: the daemon, and in brackets a bare echo",
        ("contracts", "ticks a second", *TAILS),
        (
            (
                name,
                trip["per_second"],
                *(f"{ms(trip['daemon'][k])} ({ms(trip['echo'][k])})" for k in TAILS),
            )
            for name, trip in trips.items()
        ),
    )
    for name, limit in (("median", 1.6), ("p99", 2)):
        yield (
            f"round trip over the echo's: {name}",
            trips["240"]["daemon"][name] / trips["240"]["echo"][name],
            "<=",
            limit,
        )
    starts = round_trip.start_up((chain or markets.heston(24_000, 1))[0])
    for name, limit in (("first", 30), ("later", 3)):
        yield f"seconds to ready: {name} start", starts[name]["seconds"], "<=", limit
    yield (
        "resident MB with one full chain",
        max(each["megabytes"] for each in starts.values()),
        "<=",
        300,
    )


def ways_in(day):
    with pytest.MonkeyPatch.context() as monkeypatch:
        rates = inlets.vendors(monkeypatch) | {
            "one-quote messages": inlets.one_quote_messages(day[0])
        }
    rows = ((name, f"{ours:,.0f}", f"{bare:,.0f}") for name, (ours, bare) in rates.items())
    table("Quotes taken in a second", ("", "ours", "the library alone"), rows)
    for name, (ours, bare) in rates.items():
        yield f"{name}: over the library alone", ours / bare, ">=", 0.5


def accuracies(day, minutes):
    error = accuracy.surrogate_error()
    yield (
        f"surrogate error on {error['points']:,} fresh points: RMS, bp",
        error["rms_bp"],
        "<=",
        0.5,
    )
    yield "surrogate error: 99th percentile, bp", error["p99_bp"], "<=", 2
    yield "surrogate file, MB", SHIPPED["market"].stat().st_size / 1e6, "<=", 8
    days = {"Heston": day[:400]} | ({"SPX, 2018-01-05": minutes} if minutes else {})
    results = {
        name: (accuracy.warm_error(messages), *jitter(messages)) for name, messages in days.items()
    }
    table(
        "Warm fits over a day",
        (
            "day",
            "from converged, bp: RMS",
            "worst",
            "from a cold fit with no pull, bp: RMS",
            "worst",
            "jitter cut",
            "extra error",
        ),
        (
            (
                name,
                *(f"{gap[k]:.2f}" for gap in gaps.values() for k in ("rms_bp", "max_bp")),
                f"{steadier:.1f} times",
                f"{extra:.1%}",
            )
            for name, (gaps, steadier, extra) in results.items()
        ),
    )
    yield (
        "warm against converged: worst price, bp",
        max(gaps["same"]["max_bp"] for gaps, *_ in results.values()),
        "<=",
        1,
    )


def everything(plot):
    day = markets.heston(240, TICKS[240] + 1)
    try:
        chain = markets.real_chain(300)
        minutes = [
            message for _, message in read(shared("chains/spx_2018-01-05_datashop_1min.csv.gz"))
        ]
    except pytest.skip.Exception as reason:
        print(f"leaving out the real chains: {reason}", file=sys.stderr)
        chain = minutes = None
    tick.measure(day[:3])  # Loads the kernels.
    runs = {}
    yield from small_chain(day, runs, plot)
    if chain:
        yield from many_symbols(*(yield from full_chain(chain, runs)))
        yield from research.targets()
    yield from american(runs, chain)
    yield from scaling(day, runs)
    yield from through_a_daemon(day, chain)
    yield from ways_in(day)
    yield from accuracies(day, minutes)
    yield from returns.targets()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="SVG", help="also draw the comparison with the peers")
    plot = parser.parse_args().plot
    with threadpool_limits(1):
        targets = list(everything(plot))
    table(
        "Targets",
        ("", "measured", "target", ""),
        (
            (
                name,
                f"{value:.4g}" if value > 9 else f"{value:.2f}",
                f"{sign} {limit}",
                "met" if (value >= limit if sign == ">=" else value <= limit) else "**missed**",
            )
            for name, value, sign, limit in targets
        ),
    )


if __name__ == "__main__":
    main()
