"""The daemon's life: start, the chores between ticks, reload and stop."""

import gc
import sys
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from time import monotonic, monotonic_ns, perf_counter, time_ns
from typing import NamedTuple

from ngarch.daemon._conventions.calendar import YEAR_NS
from ngarch.daemon._conventions.roots import underlier
from ngarch.daemon._conventions.sessions import holiday_warning
from ngarch.daemon._engine.tick.engine import Engine
from ngarch.daemon._engine.tick.setup import Setups
from ngarch.daemon._net.fanout import Fanout
from ngarch.daemon._net.inlet import WAIT_MS, Inlet
from ngarch.daemon._net.keys import read_allowed
from ngarch.daemon._net.link import Trouble
from ngarch.daemon._net.sockets import Network, is_loopback
from ngarch.daemon._net.threads import in_background
from ngarch.daemon._service import checkpoint, logs, systemd
from ngarch.daemon._service.logs import log
from ngarch.daemon._service.metrics import Metrics
from ngarch.daemon._service.output import Output
from ngarch.daemon._service.settings import RESTART_ONLY, Settings, unused_variables
from ngarch.daemon._service.signals import Signals
from ngarch.daemon._service.ticks import Ticks
from ngarch.daemon._service.web import Pulse, Web
from ngarch.daemon._startup import load_setups, start
from ngarch.daemon._vocabulary import Cause
from ngarch.surrogate._base.errors import InputError

_SWITCH_SECONDS = 2e-5  # The longest that a scrape keeps the interpreter from a tick.
_FULL_COLLECTION_SECONDS = 3600.0
_LAST_CHECKPOINT_SECONDS = 1.0  # The daemon promises to exit within 2 s of SIGTERM.


def serve(read_settings: Callable[[], Settings], signals: Signals) -> None:
    settings = read_settings()
    logs.configure(settings.log_level, settings.log_format)
    with logs.writing(), Network(settings) as network:
        Service(settings, read_settings, network).run(signals)


class _Reload(NamedTuple):
    settings: Settings
    setups: Setups
    allowed: frozenset[bytes] | None


class Service:
    def __init__(
        self, settings: Settings, reread: Callable[[], Settings], network: Network
    ) -> None:
        """Binds first, so a taken port fails at once, and subscribes last, once it can keep up."""
        self._settings, self._reread, self._network = settings, reread, network
        self._metrics, self._pulse = Metrics(), Pulse()
        self._fanout = Fanout(network, settings.publish, settings.send_queue, settings.send_bytes)
        self._output = Output(self._fanout, settings.name, settings.columns)
        self._bound = {"publish": self._fanout.endpoint, "metrics": "off"}
        if settings.metrics != "off":
            self._bound["metrics"] = Web(
                settings.metrics, self._metrics.registry, self._pulse, self._metrics.by_symbol
            ).address
        self._warn_of_risks()

        setups = start(settings, settings.symbol, log.info)
        self._metrics.surrogate = setups.default.surrogates[0].id
        self._warn_of_holidays()
        self._engine = Engine(setups, settings, perf_counter)
        self._writer = checkpoint.Writer(self._engine.remember, self._checkpoint_failed)
        if settings.checkpoint:
            self._restore(settings.checkpoint)
        self._inlet = Inlet(
            network,
            settings.quotes,
            settings.symbols,
            settings.receive_queue,
            settings.max_frame_bytes,
            settings.part,
        )
        self._ticks = Ticks(self._engine, self._inlet, self._output, self._metrics, self._greet)
        self._watchdog = systemd.watchdog_seconds()
        self._reloading: Future[_Reload] | None = None
        self._done_at: dict[str, float] = {}

    def run(self, signals: Signals) -> None:
        gc.collect()
        gc.freeze()  # Or every full collection would walk numba's objects, for 50 ms.
        gc.disable()
        self._done_at["collection"] = monotonic()
        sys.setswitchinterval(_SWITCH_SECONDS)
        signals.defer()
        self._pulse.beat()
        systemd.notify("READY=1")
        log.info(
            "ready", quotes=self._settings.quotes, **self._bound, surrogate=self._metrics.surrogate
        )
        chores_at = 0.0
        while not signals.stop:
            self._ticks.turn()
            if (now := monotonic()) >= chores_at:
                chores_at = now + WAIT_MS / 1000
                self._chores(now)
                self._tend_reload(signals)
        systemd.notify("STOPPING=1")
        if path := self._settings.checkpoint:
            fits = self._metrics.counts["ticks_fitted"]
            self._writer.finish(path, fits, _LAST_CHECKPOINT_SECONDS)
        log.info("stopped", **self._metrics.totals())

    def _chores(self, now: float) -> None:
        settings, metrics = self._settings, self._metrics
        self._pulse.beat()
        if cut := self._output.tend(self._ticks.pending):
            metrics.counts["subscribers_cut"] += cut
            log.warning("slow subscribers cut off", count=cut, send_bytes=settings.send_bytes)
        self._tend_feed()
        metrics.contracts = self._engine.contracts
        if self._is_due("silence", min(settings.stale_seconds / 4, 0.25), now):
            self._ticks.mark_silent(settings.stale_seconds, settings.forget_seconds)
        if self._is_due("heartbeat", settings.heartbeat_seconds, now):
            self._output.heartbeat(metrics.feed_connected)
        if settings.checkpoint and self._is_due("checkpoint", settings.checkpoint_seconds, now):
            self._writer.save(settings.checkpoint, metrics.counts["ticks_fitted"])
        if self._watchdog and self._is_due("watchdog", self._watchdog, now):
            systemd.notify("WATCHDOG=1")
        # Left to itself, the collector lets thousands of symbols' answers pile up, and then stops
        # the loop to walk them all. Ticks make no cycles, so the old objects can wait.
        gc.collect(2 if self._is_due("collection", _FULL_COLLECTION_SECONDS, now) else 1)

    def _is_due(self, chore: str, period: float, now: float) -> bool:
        if due := now - self._done_at.get(chore, -period) >= period:
            self._done_at[chore] = now
        return due

    def _tend_feed(self) -> None:
        trouble = self._inlet.tend()
        if trouble is Trouble.OVERSIZED:
            self._metrics.counts["ticks_received"] += 1
            detail = "the feed was cut by a frame far over max_frame_bytes; connecting again"
            self._ticks.refuse(Cause.LIMIT, detail)
        elif trouble:
            log.warning("feed unreachable", cause=str(trouble))
        if self._inlet.connected != self._metrics.feed_connected:
            self._metrics.feed_connected = self._inlet.connected
            if not self._inlet.connected:
                self._ticks.interrupt()
            log.info("feed connected" if self._inlet.connected else "feed disconnected")

    def _tend_reload(self, signals: Signals) -> None:
        """Files and calendars are read on a thread, while ticks go on under the old settings."""
        if self._reloading is None and signals.take_reload():
            systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={monotonic_ns() // 1000}")
            self._reloading = in_background(self._prepare_reload)
        elif self._reloading and self._reloading.done():
            reloading, self._reloading = self._reloading, None
            if error := reloading.exception():
                self._metrics.counts["reload_failures"] += 1
                log.error("reload refused; keeping the old settings", detail=str(error))
            else:
                self._adopt(*reloading.result())
            systemd.notify("READY=1")

    def _prepare_reload(self) -> _Reload:
        old, new = self._settings, self._reread()
        fixed = {key for key in RESTART_ONLY if getattr(new, key) != getattr(old, key)}
        if fixed or bool(new.allow) != bool(old.allow):
            raise InputError(f"changing {', '.join(sorted(fixed)) or 'allow'} needs a restart")
        return _Reload(
            new, load_setups(new, new.symbol), read_allowed(new.allow) if new.allow else None
        )

    def _adopt(self, new: Settings, setups: Setups, allowed: frozenset[bytes] | None) -> None:
        self._settings, self._metrics.surrogate = new, setups.default.surrogates[0].id
        self._network.allowed, self._fanout.most_bytes = allowed, new.send_bytes
        self._engine.configure(setups, new)
        self._output.set_columns(new.columns)
        self._inlet.follow(new.symbols)
        if new.symbols:
            self._ticks.keep_only(new.symbols)
        logs.configure(new.log_level, new.log_format)
        self._metrics.counts["reloads"] += 1
        self._warn_of_holidays()
        log.info("reloaded", surrogate=setups.default.surrogates[0].id)

    def _restore(self, path: Path) -> None:
        try:
            self._engine.recall(memories := checkpoint.read(path))
            log.info("checkpoint read", symbols=len(memories))
        except (InputError, OSError) as error:
            kept = path.with_name(f"{path.name}.unread")
            log.warning("checkpoint unusable; starting cold", detail=str(error), kept_as=str(kept))
            if path.is_file():
                with suppress(OSError):
                    path.replace(kept)

    def _checkpoint_failed(self, error: Exception) -> None:
        self._metrics.counts["checkpoint_failures"] += 1
        log.error("checkpoint not written", detail=str(error))

    def _warn_of_holidays(self) -> None:
        for options in (self._settings, *self._settings.symbol.values()):
            self._warn_of_calendar(options.calendar)

    def _greet(self, symbol: str) -> None:
        options = self._settings.symbol.get(symbol, self._settings)
        if (calendar := options.calendar_for(underlier(symbol).calendar)) != options.calendar:
            self._warn_of_calendar(calendar)

    def _warn_of_calendar(self, name: str) -> None:
        if detail := holiday_warning(name, time_ns() + 2 * YEAR_NS):
            log.warning("holidays unknown", detail=detail)

    def _warn_of_risks(self) -> None:
        settings = self._settings
        if self._network.is_exposed(settings.publish):
            log.warning("the output is open to the network without CURVE", publish=settings.publish)
        if settings.metrics != "off" and not is_loopback(settings.metrics.rpartition(":")[0]):
            log.warning("the metrics are open to the network", metrics=settings.metrics)
        if unused := unused_variables():
            log.warning("these variables are not settings", variables=unused)
