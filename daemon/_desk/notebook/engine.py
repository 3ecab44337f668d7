"""The daemon's engine, with no sockets."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ngarch.daemon._conventions.expiries import with_instants
from ngarch.daemon._desk.notebook.fit import Fit
from ngarch.daemon._engine.tick import engine
from ngarch.daemon._options import FitOptions, Limits
from ngarch.daemon._startup import load_setups, prepare
from ngarch.daemon._vocabulary import check_symbol
from ngarch.daemon._wire import encoder, quote_message
from ngarch.surrogate._base.terminal import note

# A program's own data needs no guard against a runaway feed, and may hold a whole exchange.
_LIMITS = Limits(max_frame_bytes=2**30, max_total_contracts=20_000_000)

OfflineEngine = engine.Engine
NewEngine = Callable[[], OfflineEngine]


def offline_engines(options: FitOptions) -> NewEngine:
    """Makes any number, from one reading of the settings' files."""
    prepare(note)
    return partial(engine.Engine, load_setups(options), _LIMITS, time.perf_counter)


class Engine:
    """Keeps a book and a warm fit for each symbol, and answers every message as a daemon would."""

    def __init__(self, **settings: Any) -> None:
        """The settings are those of the fit, such as `calendar`, `exercise` and `min_steps`."""
        self._engine, self._pack = offline_engines(FitOptions.parse(settings))(), encoder()
        self._sent: Counter[str] = Counter()

    def update(
        self,
        symbol: str,
        *,
        ts_ns: int,
        expiry_ns: ArrayLike,
        strike: ArrayLike,
        is_call: ArrayLike,
        bid: ArrayLike,
        ask: ArrayLike,
        spot: float | None = None,
        rate: float | None = None,
        dividend_yield: float | None = None,
        snapshot: bool = True,
        exercise: str | None = None,
        dividends: Iterable[tuple[int, float]] | None = None,
        events: Iterable[int] | None = None,
        rates: Iterable[tuple[float, float]] | None = None,
        on_futures: bool | None = None,
    ) -> Fit:
        """Takes `Publisher.publish`'s arguments. A refused message raises, and changes nothing."""
        header = {"seq": self._sent[check_symbol(symbol)] + 1, "ts_ns": ts_ns, "snapshot": snapshot}
        levels = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield, "rates": rates}
        reference = {
            "exercise": exercise,
            "dividends": dividends,
            "events": events,
            "on_futures": on_futures,
        }
        rows = {"expiry_ns": expiry_ns, "strike": strike, "is_call": is_call}
        given = header | levels | reference | rows | {"bid": bid, "ask": ask}
        message = quote_message(with_instants(given, symbol, self._engine.calendar(symbol).name))
        self._engine.accept(symbol, self._pack(message))
        self._sent[symbol] += 1
        try:
            answer = self._engine.answer(symbol)
        except ArithmeticError:
            answer = self._engine.recover(symbol)
        return Fit(answer, self._engine)._kept()
