"""Scenarios beside QuantLib, and histories. Alone: `python -m tests.benchmarks.research`."""

import re
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import QuantLib as ql  # noqa: N813

from tests.benchmarks.report import ms, table
from tests.processes import COMMAND
from tests.score.feeds import STOCKS, stock_chains
from tests.support import COLUMNS, DAY, fit_of, snapshots

POSITIONS, SCENARIOS = 1000, 100
_TIMED_SCENARIOS = 3  # Of QuantLib's, where they take minutes.
BOOKS = {
    "SPX, European": ("SPX", "spx_2023-06-09_cboe.csv"),
    "TSLA, American": ("TSLA", "american/tsla_2025-06-06.json.gz"),
    "SPY, American with a dividend": ("SPY", "american/spy_2025-06-06.json.gz"),
}
_TODAY = ql.Date(2, 6, 2025)
FEW_DAYS, STOCKS_A_DAY = 12, 10


class _QuantLib:
    """Each position has its own volatility and rates, set up beforehand. Scenarios move quotes."""

    def __init__(self, surface, expiry_ns, strike, is_call):
        ql.Settings.instance().evaluationDate = _TODAY
        message, self._vols, self._options = surface.message, surface.vol(expiry_ns, strike), []
        self._first_spot, self._spot = message["spot"], ql.SimpleQuote(message["spot"])
        self._quotes = list(map(ql.SimpleQuote, self._vols))
        days = np.ceil((expiry_ns - message["ts_ns"]) / DAY).astype(int).tolist()
        rates = -np.log(surface.discount(expiry_ns)) * 365 / days
        paid = [_TODAY + int((ns - message["ts_ns"]) // DAY) for ns in message["dividend_ns"]]
        for row in zip(days, strike, is_call, rates, self._quotes, strict=True):
            self._options.append(
                self._option(*row, message["exercise"], paid, message["dividend_cash"])
            )

    def _option(self, days, strike, is_call, rate, vol, style, paid, cash):
        def flat(level):
            return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, level, ql.Actual365Fixed()))

        smile = ql.BlackConstantVol(
            _TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), ql.Actual365Fixed()
        )
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(self._spot), flat(0.0), flat(rate), ql.BlackVolTermStructureHandle(smile)
        )
        exercise = ql.AmericanExercise(_TODAY, _TODAY + days)
        if style == "european":
            exercise, engine = (
                ql.EuropeanExercise(_TODAY + days),
                ql.AnalyticEuropeanEngine(process),
            )
        elif paid and paid[0] <= _TODAY + days:
            engine = ql.FdBlackScholesVanillaEngine(
                process, ql.DividendVector(paid, list(cash)), 100, 100
            )
        else:
            engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme())
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, exercise)
        option.setPricingEngine(engine)
        return option

    def revalue(self, move, rise):
        self._spot.setValue(self._first_spot * (1 + move))
        for quote, vol in zip(self._quotes, (self._vols + rise).tolist(), strict=True):
            quote.setValue(vol)
        return [option.NPV() for option in self._options]


def _seconds(work):
    started = perf_counter()
    work()
    return perf_counter() - started


def scenarios(symbol, path):
    """The seconds of QuantLib, of one `shifted` for all scenarios, and of one for each."""
    found, rng = fit_of(snapshots(path)[0], symbol), np.random.default_rng(0)
    prices, surface = found.prices, found.surface
    held = rng.choice(np.flatnonzero(np.abs(np.abs(prices["fair_delta"]) - 0.5) < 0.45), POSITIONS)
    book = [prices[name][held] for name in ("expiry_ns", "strike", "is_call")]
    moves, rises = rng.uniform(-0.1, 0.1, SCENARIOS), rng.uniform(-0.03, 0.1, SCENARIOS)
    pairs, peer = list(zip(moves, rises, strict=True)), _QuantLib(surface, *book)
    timed = pairs[: _TIMED_SCENARIOS if found.message["dividends"] else SCENARIOS]
    surface.price(*book)  # Loads the kernels.
    return (
        _seconds(lambda: [peer.revalue(*pair) for pair in timed]) * SCENARIOS / len(timed),
        _seconds(lambda: surface.shifted(spot=moves[:, None], vol=rises[:, None]).price(*book)),
        _seconds(lambda: [surface.shifted(spot=a, vol=b).price(*book) for a, b in pairs]),
    )


def _write_days(folder, count):
    """The same real stocks on each of so many Fridays."""
    chains = list(stock_chains(STOCKS["335 stocks, Yahoo"]).items())[:STOCKS_A_DAY]
    day = pd.concat(
        pd.DataFrame({name: chain[name] for name in (*COLUMNS, "ts_ns", "spot")}).assign(
            symbol=symbol
        )
        for symbol, chain in chains
    )
    folder.mkdir()
    for week in range(count):
        times = {name: day[name] + 7 * week * DAY for name in ("ts_ns", "expiry_ns")}
        day.assign(**times).to_csv(folder / f"{week}.csv", index=False)


def _fit(folder, jobs):
    """The seconds of the whole command, and the megabytes of its main process at its peak."""
    outputs = "--history", folder.parent / "history.csv", "--grid", folder.parent / "grid.csv"
    command, started = [*COMMAND, "fit", folder, "--jobs", str(jobs), *outputs], perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        peak, status = 0, Path(f"/proc/{child.pid}/status")  # `wait4` would count our own memory.
        while child.poll() is None:
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status.read_text()))])
            with suppress(subprocess.TimeoutExpired):
                child.wait(0.1)
    assert child.returncode == 0
    return perf_counter() - started, peak / 1e3


def targets():
    times = {name: scenarios(*book) for name, book in BOOKS.items()}
    table(
        f"{POSITIONS:,} positions under {SCENARIOS} scenarios, in ms",
        ("", "QuantLib", "ours, at once", "ours, in a loop"),
        ((name, *map(ms, seconds)) for name, seconds in times.items()),
    )
    for name, (theirs, ours, _) in times.items():
        yield f"scenarios over QuantLib's: {name}", ours / theirs, "<=", 0.1
    with tempfile.TemporaryDirectory() as folder:
        few, many = Path(folder, "few"), Path(folder, "many")
        _write_days(few, FEW_DAYS), _write_days(many, 10 * FEW_DAYS)
        runs = {(FEW_DAYS, 1): _fit(few, 1)} | {(10 * FEW_DAYS, n): _fit(many, n) for n in (1, 2)}
    table(
        f"A history of {STOCKS_A_DAY} stocks, with `--history` and `--grid`",
        ("days", "jobs", "seconds", "peak MB"),
        ((*key, f"{seconds:.1f}", round(size)) for key, (seconds, size) in runs.items()),
    )
    short, long, shared = runs.values()
    yield "a history: two jobs over one, in speed", long[0] / shared[0], ">=", 1.6
    yield "ten times the days: time", long[0] / short[0], "<=", 10
    yield "ten times the days: memory", long[1] / short[1], "<=", 1.05


if __name__ == "__main__":
    print(*targets(), sep="\n")
