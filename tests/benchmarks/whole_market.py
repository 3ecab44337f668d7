"""Many American symbols in one daemon: `python -m tests.benchmarks.whole_market`."""

import argparse
from time import perf_counter

from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.replay._heston.day import Day
from ngarch.replay._options import HestonOptions
from tests.benchmarks.report import ms, table
from tests.processes import Daemon, Feed, http_get, until
from tests.support import pack, rows

CONTRACTS = 300


def stock(seed):
    """Three snapshots a second apart, of about 300 contracts."""
    options = HestonOptions(scenario="stock", seed=seed, ticks=3, interval=1)
    for message in Day(options, load_exchange("XNYS")):
        pairs = range(0, len(message["bid"]) // 2, len(message["bid"]) // CONTRACTS)
        yield pack(
            rows(message, [2 * pair + right for pair in pairs for right in (0, 1)][:CONTRACTS])
        )


def measure(symbols):
    stocks, seconds = [list(stock(seed)) for seed in range(10)], []
    with Feed() as feed, Daemon(feed.endpoint, "--stale-seconds", 3600) as daemon:
        feed.await_subscriptions()
        base = daemon.megabytes()
        with daemon.subscriber(symbols=["S0", f"S{symbols - 1}"]) as last:
            for lap in range(2):
                started = perf_counter()
                for number in range(symbols):
                    feed.send(stocks[number % len(stocks)][lap], f"S{number}")
                for event in last:
                    if event.message.get("symbol") == f"S{symbols - 1}":
                        break
                seconds.append(perf_counter() - started)
        started = perf_counter()
        until(lambda: http_get(f"http://{daemon.address}/metrics")[0] == 200)
        scrape = perf_counter() - started
        return {
            "cold": seconds[0],
            "warm": seconds[1],
            "scrape": scrape,
            "base": base,
            "megabytes": daemon.megabytes(),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=5000)
    run = measure(symbols := parser.parse_args().symbols)
    table(
        f"{symbols:,} American symbols of {CONTRACTS} contracts",
        ("first fits, ms", "each refitted once, ms", "a scrape, ms", "resident MB", "with none"),
        [
            (
                *(ms(run[k]) for k in ("cold", "warm", "scrape")),
                round(run["megabytes"]),
                round(run["base"]),
            )
        ],
    )


if __name__ == "__main__":
    main()
