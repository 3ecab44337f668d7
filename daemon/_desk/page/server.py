"""Serves the page. A browser asks for the newest state once it has drawn the last."""

import asyncio
import math
import socket
import time
from collections.abc import Callable, Collection
from functools import partial
from importlib.resources import files
from pathlib import Path

import msgspec
from aiohttp import web

from ngarch.daemon._desk.page.charts import chart_data
from ngarch.daemon._desk.page.guard import guard
from ngarch.daemon._desk.page.market import HISTORY, SAMPLE_SECONDS, Market
from ngarch.daemon._net.link import Link, Trouble
from ngarch.daemon._net.sockets import Network, is_loopback
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.extras import library

_ASSETS = Path(__file__).parent / "assets"
_IDLE_SECONDS = 0.02  # Between looks at a quiet feed.
_BATCH = 1000  # Messages taken before browsers get their turn.
_MOST_SMILES = 6  # In one request, which bounds its work.


class Server:
    def __init__(
        self, network: Network, publish: str, listen: str, hosts: Collection[str] = ()
    ) -> None:
        """Binds at once, so that `address` is known."""
        self._plotly = Path(str(files(library("plotly", "The page", "web"))))
        self._market, self._began = Market(), time.monotonic()
        self._link = Link(network, publish, self._market.topics(0.0), {})
        self._trouble: Trouble | None = None
        host, _, port = listen.rpartition(":")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host.strip("[]"), int(port)), family=family)
        except OSError as error:
            raise InputError(f"cannot listen on {listen}: {error.strerror}") from None
        self.address = f"http://{host}:{self._socket.getsockname()[1]}/"
        self.on_loopback = is_loopback(host)
        self._guard = guard(self.on_loopback, hosts)

    def run(self, stopped: Callable[[], bool]) -> None:
        asyncio.run(self._serve(stopped))

    async def _serve(self, stopped: Callable[[], bool]) -> None:
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/api/symbols", self._symbols)
        app.router.add_get("/api/symbol", self._symbol)
        app.router.add_get("/healthz", _healthy)
        for path, file in (
            ("/", _ASSETS / "index.html"),
            ("/plotly.js", self._plotly / "package_data/plotly.min.js"),
            *((f"/{each.name}", each) for each in _ASSETS.iterdir()),
        ):
            app.router.add_get(path, partial(_send, file))
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await web.SockSite(runner, self._socket).start()
            await self._follow(stopped)
        finally:
            await runner.cleanup()

    async def _follow(self, stopped: Callable[[], bool]) -> None:
        link, market, sampled_at = self._link, self._market, 0.0
        while not stopped():
            now = self._now()
            for _ in range(_BATCH):
                if not link.ready():
                    break
                if len(frames := link.socket.recv_multipart()) == 2:
                    market.take(frames[0], frames[1], now)
            self._trouble = link.tend() or (None if link.connected else self._trouble)
            link.subscribe(market.topics(now))
            if now - sampled_at >= SAMPLE_SECONDS:
                market.sample(sampled_at := now)
            await asyncio.sleep(0 if link.ready() else _IDLE_SECONDS)

    async def _symbols(self, _: web.Request) -> web.Response:
        return self._answer(rows=self._market.rows(self._now()))

    async def _symbol(self, request: web.Request) -> web.Response:
        try:
            days = list(map(float, request.query.getall("days", [])))
        except ValueError:
            days = [math.nan]
        if len(days) > _MOST_SMILES or not all(map(math.isfinite, days)):
            raise web.HTTPBadRequest(text=f"days is up to {_MOST_SMILES} numbers")
        now = self._now()
        if not (symbol := self._market.look_at(request.query.get("name", ""), now)):
            return self._answer(row=None)
        history = {
            name: symbol.history[i :: len(HISTORY)].tolist() for i, name in enumerate(HISTORY)
        }
        history["at"] = [at - now for at in history["at"]]
        row = self._market.row(symbol, now)
        charts = await asyncio.to_thread(chart_data, dict(symbol.payloads), days)
        return self._answer(row=row, history=history, **charts)

    def _answer(self, **content: object) -> web.Response:
        about = {"daemons": self._market.daemons(self._now()), "trouble": self._trouble}
        return web.Response(
            body=msgspec.json.encode(about | content), content_type="application/json"
        )

    def _now(self) -> float:
        return time.monotonic() - self._began


async def _send(file: Path, _: web.Request) -> web.FileResponse:
    return web.FileResponse(file)


async def _healthy(_: web.Request) -> web.Response:
    return web.Response(text="OK\n")
