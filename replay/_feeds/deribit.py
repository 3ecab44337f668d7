"""Deribit's public WebSocket API, version 2."""

import json
import time
from collections.abc import Collection, Sequence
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
_RETRY_SECONDS = 5.0  # After a request is refused, and for as long as trading is halted.
_BAD_PARAMETERS = -32602
_GONE = ("delivered", "archivized", "terminated")
_SUSPENDED = ("halted", "locked", "inactive", "settlement")
_WELL_KNOWN = ("BTC", "ETH")  # These are no mistake, even if nothing is listed on them.


class Deribit:
    """A name is a currency that options settle in, or one pair, such as SOL_USDC."""

    def __init__(self, names: Sequence[str], url: str) -> None:
        self._websockets = library("websockets", "The deribit feed", "feeds")
        self._client = library("websockets.sync.client", "The deribit feed", "feeds")
        self._names, self._url = list(dict.fromkeys(name.upper() for name in names)), url
        self._listed: set[str] = set(_WELL_KNOWN)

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
        self._index_of: dict[str, str] = {}  # Each symbol's price index, such as btc_usd.
        self._locked: set[str] = set()  # The symbols whose index the venue has locked.
        self._halted: list[str] = []  # The names in which nothing can be traded.
        self._followed: set[str] = set()
        self._indices: dict[str, tuple[int, float]] = {}
        self._next_call: dict[str, float] = {}
        self._calls, self._relist_at, self._heard_at = 0, 0.0, time.monotonic()

    def run(self, names: list[str]) -> None:
        """A name that has never had an option is a mistake; one that has is waited for."""
        self._call("set_heartbeat", interval=_HEARTBEAT_SECONDS)
        currencies = list(dict.fromkeys(name.rpartition("_")[2] for name in names))
        self._relist(names, currencies)
        if unknown := [name for name in names if name not in self._ever_listed]:
            raise InputError(f"Deribit lists no options on {unknown[0]}; try BTC, ETH or SOL_USDC")
        kinds = "creation", "state"
        news = [f"instrument.{kind}.option.{each}" for kind in kinds for each in currencies]
        self._call("subscribe", channels=[*news, "platform_state"])
        self._check_trading(names)
        self._follow()
        self._sink.ready()
        while True:
            self._receive(self._relist_at)
            if time.monotonic() >= self._relist_at:
                self._relist(names, currencies)
                self._check_trading(names)
                self._follow()

    def _relist(self, names: list[str], currencies: list[str]) -> None:
        """Lists the options that can be traded now. The others only show that a name is right."""
        self._relist_at = time.monotonic() + _RELIST_SECONDS
        listings = {}
        for currency in currencies:
            for option in self._options_in(currency):
                listing = _listing(option)
                self._ever_listed |= _names_of(listing.symbol)
                if currency in names or listing.symbol in names:
                    self._index_of[listing.symbol] = _price_index(option, listing)
                    if option.get("is_active", True):
                        listings[option["instrument_name"]] = listing
        for name in self._listings.keys() | listings:
            self._sink.list(name, listings.get(name))
        self._listings = listings

    def _options_in(self, currency: str) -> list[dict[str, Any]]:
        try:
            instruments = self._call("get_instruments", currency=currency, kind="option")
        except _VendorError as error:
            if error.code != _BAD_PARAMETERS or currency in self._ever_listed:
                raise
            raise InputError(
                f"Deribit has no currency {currency}; try BTC, ETH or SOL_USDC"
            ) from None
        return [each for each in instruments if each["kind"] == "option"]

    def _check_trading(self, names: list[str]) -> None:
        """Asks what is locked. The end of a halt may bring no notice, so it soon asks again."""
        status = self._call("status")
        if isinstance(status, dict):
            is_all = status.get("locked") in (True, "true")
            indices = self._index_of.values() if is_all else status.get("locked_indices", ())
            self._set_locked(self._symbols_on(indices))
        trading = {each.symbol for each in self._listings.values()} - self._locked
        halted = [name for name in names if not any(name in _names_of(s) for s in trading)]
        if halted and halted != self._halted:
            log.warning("trading is halted; waiting for it to resume", names=halted)
        self._halted = halted
        if halted or self._locked:
            self._relist_at = min(self._relist_at, time.monotonic() + _RETRY_SECONDS)

    def _symbols_on(self, indices: Collection[str]) -> set[str]:
        return {symbol for symbol, index in self._index_of.items() if index in indices}

    def _set_locked(self, symbols: set[str]) -> None:
        """Withdraws the quotes of newly locked symbols, since no notice comes for each contract."""
        newly_locked = symbols - self._locked
        self._locked = symbols
        for name, listing in self._listings.items():
            if listing.symbol in newly_locked:
                self._sink.quote((name, 0, 0.0, 0.0))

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
            elif channel == "platform_state":
                self._take_platform_state(data)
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
            if data.get("state", "open") != "open" or listing.symbol in self._locked:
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

    def _take_platform_state(self, data: dict[str, Any]) -> None:
        if data.get("maintenance"):
            raise ConnectionError("Deribit has begun a break for maintenance")
        if symbols := self._symbols_on([data.get("price_index", "")]):
            self._set_locked(self._locked | symbols if data["locked"] else self._locked - symbols)
            self._relist_at = 0.0


def _names_of(symbol: str) -> set[str]:
    """Returns the names that ask for a symbol: its own, and the currency that it settles in."""
    return {symbol, symbol.rpartition("_")[2]}


def _price_index(instrument: dict[str, Any], listing: Listing) -> str:
    usual = f"{listing.symbol}_USD" if listing.in_underlying else listing.symbol
    return str(instrument.get("price_index", usual.lower()))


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
