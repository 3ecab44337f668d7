"""Deribit's public WebSocket API, version 2."""

import json
import time
from collections.abc import Sequence
from typing import Any

from ngarch.daemon._service.logs import log
from ngarch.replay._feeds.adapter import Listing, Sink
from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.extras import library

URL = "wss://www.deribit.com/ws/api/v2"

_CHANNELS_A_REQUEST = 500  # The most that the venue takes.
_HEARTBEAT_SECONDS = 10  # The least that the venue takes.
_SECONDS_APART = {"get_instruments": 1.05, "subscribe": 0.32, "unsubscribe": 0.32}
_RELIST_SECONDS = 3600.0  # In case a notice of a listing was missed.
_RETRY_SECONDS = 5.0  # After a request is refused.
_BAD_PARAMETERS = -32602
_GONE = ("delivered", "archivized", "terminated")
_SUSPENDED = ("halted", "locked", "inactive", "settlement")


class Deribit:
    """A name is a currency that options settle in, or one pair, such as SOL_USDC."""

    def __init__(self, names: Sequence[str], url: str) -> None:
        self._websockets = library("websockets", "The deribit feed", "feeds")
        self._client = library("websockets.sync.client", "The deribit feed", "feeds")
        self._names, self._url = list(dict.fromkeys(name.upper() for name in names)), url
        self._listed: set[str] = set()

    def stream(self, sink: Sink, silence_seconds: float) -> None:
        try:
            with self._client.connect(self._url, max_size=2**26, close_timeout=1) as socket:
                _Session(socket, sink, silence_seconds, self._listed).run(self._names)
        except self._websockets.InvalidURI as error:
            raise InputError(f"--url is not a WebSocket's address: {error.msg}") from None
        except self._websockets.WebSocketException as error:
            raise ConnectionError(str(error)) from None


class _VendorError(ConnectionError):
    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(f"Deribit's error {error.get('code')}: {error.get('message')}")
        self.code = error.get("code")


class _Session:
    def __init__(
        self, socket: Any, sink: Sink, silence_seconds: float, ever_listed: set[str]
    ) -> None:
        self._ever_listed = ever_listed
        self._socket, self._sink, self._silence_seconds = socket, sink, silence_seconds
        self._listings: dict[str, Listing] = {}
        self._followed: set[str] = set()
        self._indices: dict[str, tuple[int, float]] = {}
        self._next_call: dict[str, float] = {}
        self._calls, self._relist_at, self._heard_at = 0, 0.0, time.monotonic()

    def run(self, names: list[str]) -> None:
        """A name that has never had an option is a mistake; one that has is a lull."""
        self._call("set_heartbeat", interval=_HEARTBEAT_SECONDS)
        currencies = list(dict.fromkeys(name.rpartition("_")[2] for name in names))
        self._relist(names, currencies)
        symbols = {each.symbol for each in self._listings.values()}
        self._ever_listed |= symbols | {symbol.rpartition("_")[2] for symbol in symbols}
        if unknown := [name for name in names if name not in self._ever_listed]:
            raise InputError(f"Deribit lists no options on {unknown[0]}; try BTC, ETH or SOL_USDC")
        kinds = "creation", "state"
        news = [f"instrument.{kind}.option.{each}" for kind in kinds for each in currencies]
        self._call("subscribe", channels=news)
        self._follow()
        self._sink.ready()
        while True:
            self._receive(self._relist_at)
            if time.monotonic() >= self._relist_at:
                self._relist(names, currencies)
                self._follow()

    def _relist(self, names: list[str], currencies: list[str]) -> None:
        self._relist_at, listings = time.monotonic() + _RELIST_SECONDS, {}
        for currency in currencies:
            try:
                instruments = self._call("get_instruments", currency=currency, kind="option")
            except _VendorError as error:
                if error.code != _BAD_PARAMETERS or currency in self._ever_listed:
                    raise
                raise InputError(
                    f"Deribit has no currency {currency}; try BTC, ETH or SOL_USDC"
                ) from None
            for each in instruments:
                if each["kind"] == "option" and each.get("is_active", True):
                    listing = _listing(each)
                    if currency in names or listing.symbol in names:
                        listings[each["instrument_name"]] = listing
        for name in self._listings.keys() | listings:
            self._sink.list(name, listings.get(name))
        self._listings = listings

    def _follow(self) -> None:
        """A subscription can partly fail with no error, so what is missing is asked for again."""
        wanted = {f"ticker.{name}.100ms" for name in self._listings}
        for method, channels in (
            ("unsubscribe", sorted(self._followed - wanted)),
            ("subscribe", sorted(wanted - self._followed)),
        ):
            for start in range(0, len(channels), _CHANNELS_A_REQUEST):
                done = self._call(method, channels=channels[start : start + _CHANNELS_A_REQUEST])
                self._followed |= set(done)
        self._followed &= wanted
        if missing := len(wanted - self._followed):
            log.warning("subscriptions refused", count=missing)
            self._relist_at = min(self._relist_at, time.monotonic() + _RETRY_SECONDS)

    def _call(self, method: str, **params: object) -> Any:
        pace = method.removeprefix("un")
        while time.monotonic() < (due := self._next_call.get(pace, 0.0)):
            self._receive(due)
        number, deadline = self._send(method, params), time.monotonic() + self._silence_seconds
        while (reply := self._receive(deadline)).get("id") != number:
            if time.monotonic() > deadline:
                raise ConnectionError(f"no answer to {method}")
        self._next_call[pace] = time.monotonic() + _SECONDS_APART.get(method, 0.0)
        return reply["result"]

    def _send(self, method: str, params: dict[str, object]) -> int:
        self._calls += 1
        request = {"jsonrpc": "2.0", "id": self._calls, "method": f"public/{method}"}
        self._socket.send(json.dumps(request | {"params": params}))
        return self._calls

    def _receive(self, until: float) -> dict[str, Any]:
        """Deals with one message, and returns it; or nothing, if none has come by then."""
        silent_at = self._heard_at + self._silence_seconds
        try:
            text = self._socket.recv(max(min(until, silent_at) - time.monotonic(), 0.0))
        except TimeoutError:
            if time.monotonic() >= silent_at:
                raise ConnectionError(f"silent for {self._silence_seconds:g} s") from None
            return {}
        self._heard_at = time.monotonic()
        message: dict[str, Any] = json.loads(text)
        if (method := message.get("method")) == "subscription":
            channel, data = message["params"]["channel"], message["params"]["data"]
            if channel.startswith("ticker."):
                self._take_ticker(data)
            elif channel.startswith("instrument."):
                self._take_news(data)
        elif method == "heartbeat":
            self._sink.heartbeat()
            if message["params"]["type"] == "test_request":
                self._send("test", {})
        elif "error" in message:
            raise _VendorError(message["error"])
        return message

    def _take_ticker(self, data: dict[str, Any]) -> None:
        if listing := self._listings.get(name := data["instrument_name"]):
            ts_ms, index = data["timestamp"], data.get("index_price")
            last_ms, last = self._indices.get(listing.symbol, (0, 0.0))
            if index and ts_ms >= last_ms:
                self._indices[listing.symbol] = ts_ms, index
                if index != last:
                    self._sink.spot(listing.symbol, index)
            bid, ask = data.get("best_bid_price") or 0.0, data.get("best_ask_price") or 0.0
            if data.get("state", "open") != "open":
                bid = ask = 0.0
            self._sink.quote((name, int(ts_ms) * 10**6, float(bid), float(ask)))

    def _take_news(self, data: dict[str, Any]) -> None:
        name = data["instrument_name"]
        if data.get("state") in _GONE:
            self._listings.pop(name, None)
            self._sink.list(name, None)
        elif data.get("state") in _SUSPENDED:
            self._sink.quote((name, int(data.get("timestamp", 0)) * 10**6, 0.0, 0.0))
        elif name not in self._listings:
            self._relist_at = 0.0


def _listing(instrument: dict[str, Any]) -> Listing:
    """An inverse option's premium is in its coin. A linear one's is in money."""
    base, quote = instrument["base_currency"], instrument["quote_currency"]
    inverse = instrument.get("instrument_type", "reversed" if base == quote else "") == "reversed"
    return Listing(
        base if inverse else f"{base}_{quote}",
        int(instrument["expiration_timestamp"]) * 10**6,
        float(instrument["strike"]),
        instrument["option_type"] == "call",
        inverse,
    )
