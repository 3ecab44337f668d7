"""`make soak`: a long run of a real daemon through faults, with every message accounted for."""

import argparse
import sys
import time
from collections import Counter

import numpy as np

from ngarch.daemon import Subscriber
from ngarch.daemon._wire import encoder, quote_message
from tests.benchmarks import markets
from tests.processes import Daemon, Feed, free_endpoint, until

SYMBOLS = [f"S{number}" for number in range(20)]
FEEDS = 20  # Each ends in a restart. Memory is compared with its level after the second.
BAD_SHARE, DROPPED_SHARE = 0.002, 0.001
MISDATED_SHARE, EMPTIED_SHARE = 0.0005, 0.002


def there_and_back(snapshots):
    """Nine updates to a snapshot, in a loop with no jump."""
    pairs = enumerate(zip(snapshots, markets.as_updates(snapshots), strict=True))
    mixed = [quote_message(pair[i % 10 > 0]) for i, pair in pairs]
    return mixed + mixed[::-1]


class Soak:
    def __init__(self, per_second):
        self._days = [
            there_and_back(markets.heston(240, 500)),
            there_and_back(markets.stock(100, "american")),
        ]
        self._laps = 0
        self._per_second, self._pack, self._rng = per_second, encoder(), np.random.default_rng(0)
        self.expected = Counter()

    def play(self, feed, ticks):
        """Numbers each symbol from 1, with faults mixed in. A tenth of them are American."""
        started, seqs = time.monotonic(), Counter()
        for tick, luck in enumerate(self._rng.random(ticks)):
            lap, place = divmod(tick, len(SYMBOLS))
            symbol, dropped = SYMBOLS[place], lap > 0 and luck < DROPPED_SHARE
            seqs[symbol] += 1 + dropped
            day, self._laps = self._days[place % 10 == 9], self._laps + (place == 0)
            header = {"seq": int(seqs[symbol]), "ts_ns": day[0]["ts_ns"] + self._laps * 10**8}
            message = day[(self._laps + 10 * place) % len(day)] | header
            if lap and 0.5 < luck < 0.5 + MISDATED_SHARE:
                message["ts_ns"] += int(self._rng.choice((-60, 600))) * 10**9
            elif 0.6 < luck < 0.6 + EMPTIED_SHARE:
                message["bid"] = np.where(
                    np.arange(len(message["bid"])) % 7, message["bid"], np.nan
                )
            payload = self._pack(message)
            feed.send(payload, symbol)
            if bad := luck > 1 - BAD_SHARE:
                kinds = (
                    payload[:-7],
                    self._rng.bytes(300),
                    payload.replace(b"\xa1v\x01", b"\xa1v\x09"),
                )
                feed.send(kinds[tick % 3], "JUNK")
            self.expected.update(received=1 + int(bad), refused=int(bad), lost=int(dropped))
            if tick % 10 == 0:
                time.sleep(max(started + tick / self._per_second - time.monotonic(), 0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=1_000_000)
    parser.add_argument("--per-second", type=float, default=3000)
    arguments = parser.parse_args()
    soak, quotes, memory = Soak(arguments.per_second), free_endpoint(), []
    with Daemon(quotes) as daemon:
        for _ in range(FEEDS):
            with Feed(quotes) as feed, Subscriber(daemon.publish):  # This subscriber never reads.
                feed.await_subscriptions()
                soak.play(feed, arguments.ticks // FEEDS)
                until(lambda: daemon.ticks("received") >= soak.expected["received"])
                memory.append(daemon.megabytes())
            print(f"{soak.expected['received']:,} messages, {memory[-1]:.1f} MB", file=sys.stderr)
        counted = {
            name: int(daemon.ticks(name))
            for name in ("received", "fitted", "skipped", "refused", "lost")
        }
        restarts, failures = (
            int(daemon.metric(f"ngarch_{name}_total")) for name in ("feed_restarts", "fit_failures")
        )
    drift = np.abs(np.array(memory[1:]) / memory[1] - 1).max()
    checks = {
        **{
            f"{name}: {counted[name]:,} counted, {count:,} expected": counted[name] == count
            for name, count in soak.expected.items()
        },
        f"fitted {counted['fitted']:,} + skipped {counted['skipped']:,} + refused = all": counted[
            "fitted"
        ]
        + counted["skipped"]
        + counted["refused"]
        == counted["received"],
        f"{restarts} symbol restarts seen": restarts == (FEEDS - 1) * len(SYMBOLS),
        f"{failures} fits failed": failures == 0,
        f"memory within {drift:.1%} of {memory[1]:.0f} MB after warm-up": drift < 0.05,
    }
    for text, passed in checks.items():
        print("ok  " if passed else "FAIL", text)
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
