"""Prometheus metrics. The loop only adds to plain numbers; a scrape does all the rest."""

import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from importlib import metadata
from itertools import accumulate
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from ngarch.daemon._engine.tick.result import Counts, Quality
from ngarch.daemon._service.logs import lines
from ngarch.daemon._vocabulary import Cause, Status

STAGES = ("book", "select", "fit", "price", "publish")

_TICK_BUCKETS = (
    5e-5,
    1e-4,
    1.5e-4,
    2.5e-4,
    5e-4,
    1e-3,
    2.5e-3,
    5e-3,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    1.0,
)
_STAGE_BUCKETS = (1e-5, 2.5e-5, 1e-4, 2.5e-4, 1e-3, 1e-2, 0.1)

_COUNTERS = {
    "ticks_received": "Quote messages read from the feed.",
    "ticks_fitted": "Quote messages answered with a fit of their own.",
    "ticks_skipped": "Quote messages that reached the book and shared a later message's fit.",
    "ticks_lost": "Quote messages that never arrived, by their sequence numbers.",
    "ticks_late": "Quote messages that were repeats, or older than the book.",
    "log_lines_dropped": "Log lines that nothing was ready to read.",
    "subscribers_cut": "Subscribers cut off for holding too much.",
    "rows_refused": "Bad rows in messages that were taken.",
    "feed_restarts": "Times that a symbol's sequence began again.",
    "fit_failures": "Fits that raised an error.",
    "checkpoint_failures": "Checkpoints that could not be written.",
    "reloads": "Reloads that took effect.",
    "reload_failures": "Reloads that were refused, keeping the old settings.",
}


class Standing(NamedTuple):
    """What the metrics keep of a symbol's last answer."""

    status: Status
    quality: Quality
    counts: Counts


SYMBOL_GAUGES: dict[str, tuple[str, Callable[[Standing, float], float | Status | None]]] = {
    "ngarch_status": ("1 for the symbol's current status.", lambda s, _: s.status),
    "ngarch_quote_age_seconds": ("Time since the symbol's last usable quote.", lambda _, age: age),
    "ngarch_fit_rmse_vol": (
        "RMS of model minus mid implied volatility.",
        lambda s, _: s.quality.rmse_vol,
    ),
    "ngarch_fit_inside_spread_ratio": (
        "Share of used quotes with fair inside the spread.",
        lambda s, _: s.quality.inside_spread,
    ),
    "ngarch_fit_inside_all_ratio": (
        "Share of all current two-sided quotes with fair inside the spread.",
        lambda s, _: s.quality.inside_all,
    ),
    "ngarch_fit_quotes_used": ("Quotes in the last fit.", lambda s, _: s.counts.n_used),
    "ngarch_fit_quotes_rejected": (
        "Bad quotes in the book at the last fit.",
        lambda s, _: s.counts.n_rejected,
    ),
    "ngarch_fit_iterations": ("Solver steps of the last fit.", lambda s, _: s.quality.iterations),
}
_STATUSES, _ESCAPES = tuple(Status), str.maketrans({"\\": r"\\", '"': r"\""})
_SYMBOLS_AT_ONCE, _PAUSE_SECONDS = 100, 3e-4


def _number(value: float) -> str:
    return repr(float(value)).replace("nan", "NaN").replace("inf", "Inf")


class Timing:
    def __init__(self, bounds: tuple[float, ...]) -> None:
        self._bounds, self._counts, self._sum = bounds, [0] * (len(bounds) + 1), 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(self._bounds, seconds)] += 1
        self._sum += seconds

    def add_to(self, family: HistogramMetricFamily, *labels: str) -> None:
        names = [*map(repr, self._bounds), "+Inf"]
        family.add_metric(
            labels, list(zip(names, accumulate(self._counts[:]), strict=True)), self._sum
        )


class Metrics(Collector):
    """Every label but `symbol` comes from a fixed list, and `max_symbols` bounds that."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(_COUNTERS, 0)
        self.refused = dict.fromkeys(Cause, 0)
        self.tick = Timing(_TICK_BUCKETS)
        self.stages = [Timing(_STAGE_BUCKETS) for _ in STAGES]
        self.standings: dict[str, Standing] = {}
        self.heard: dict[str, float] = {}
        """When each symbol last had a usable quote, on the `perf_counter` clock."""
        self.surrogate, self.contracts, self.feed_connected = "", 0, False
        self._version = metadata.version("ngarch")
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def totals(self) -> dict[str, int]:
        return self.counts | {"log_lines_dropped": lines.dropped}

    def collect(self) -> Iterator[Metric]:
        counts, refused = self.totals(), dict(self.refused)
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"ngarch_{name}", text, counts[name])
        causes = CounterMetricFamily(
            "ngarch_ticks_refused", "Quote messages refused.", labels=["cause"]
        )
        for cause, count in refused.items():
            causes.add_metric([cause], count)
        yield causes

        tick = HistogramMetricFamily(
            "ngarch_tick_seconds",
            "From receiving a quote message to handing its answer to the socket.",
        )
        self.tick.add_to(tick)
        stages = HistogramMetricFamily(
            "ngarch_stage_seconds", "Time in each stage.", labels=["stage"]
        )
        for name, timing in zip(STAGES, self.stages, strict=True):
            timing.add_to(stages, name)
        info = GaugeMetricFamily("ngarch_info", "What is running.", labels=["version", "surrogate"])
        info.add_metric([self._version, self.surrogate], 1)
        yield from (tick, stages, info)
        yield GaugeMetricFamily("ngarch_contracts", "Contracts in all books.", self.contracts)
        yield GaugeMetricFamily("ngarch_feed_connected", "1 while connected.", self.feed_connected)

    def by_symbol(self) -> Iterator[str]:
        """As text, because the library takes ten times as long over thousands of symbols.

        It pauses after each few, so that the loop never waits long for the interpreter.
        """
        standings, heard, now = self.standings.copy(), self.heard.copy(), time.perf_counter()
        symbols = list(standings)
        for name, (text, read) in SYMBOL_GAUGES.items():
            yield f"# HELP {name} {text}\n# TYPE {name} gauge\n"
            for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
                block = []
                for symbol in symbols[start : start + _SYMBOLS_AT_ONCE]:
                    standing, label = standings[symbol], symbol.translate(_ESCAPES)
                    value = read(standing, now - heard.get(symbol, now))
                    if isinstance(value, Status):
                        block += [
                            f'{name}{{status="{each}",symbol="{label}"}} {float(each is value)}\n'
                            for each in _STATUSES
                        ]
                    elif value is not None:
                        block.append(f'{name}{{symbol="{label}"}} {_number(value)}\n')
                yield "".join(block)
                time.sleep(_PAUSE_SECONDS if start else 0.0)
