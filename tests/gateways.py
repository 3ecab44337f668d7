"""Stand-ins for the vendors, on loopback, that speak their documented protocols to real clients."""

import hashlib
import json
import socket
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import databento_dbn as dbn
from websockets import ConnectionClosed
from websockets.sync.server import serve

from tests.support import COLUMNS

KEY = "db-MadeUpForTheTestsOfTheFeed123"


def contracts(message):
    return zip(*(message[name].tolist() for name in COLUMNS), strict=True)


def day_of(ns):
    return datetime.fromtimestamp(ns // 10**9, UTC)


class Gateway:
    """Serves one client at a time. `play` makes a snapshot the present market."""

    def __init__(self, message):
        self.message, self.connections, self.muted = message, 0, False
        self.lock, self.client = threading.RLock(), None

    def play(self, message):
        with self.lock:
            self.message = message
            if self.client and not self.muted:
                with suppress(OSError, ConnectionClosed):
                    self.send_market()

    @contextmanager
    def ticking(self):
        """Sends the present market again and again, as a venue's tickers do."""
        stop = threading.Event()

        def repeat():
            while not stop.wait(0.2):
                self.play(self.message)

        thread = threading.Thread(target=repeat)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Deribit(Gateway):
    """BTC's inverse options. It ends the session of a client that breaks a rate limit."""

    def __init__(self, message, listed=None):
        super().__init__(message)
        self.listed, self.channels, self.tests, self.faults = listed, set(), 0, []
        self.refuse_once = set()
        self.is_active = True
        self.status = {"locked": "false"}
        self._server = serve(self._serve, "127.0.0.1", 0, compression=None, close_timeout=0.1)
        self.url = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}"
        self.arguments = "deribit", "BTC", "--url", self.url
        self._thread = threading.Thread(target=self._server.serve_forever, daemon=True)
        self._thread.start()

    @staticmethod
    def name(expiry_ns, strike, is_call):
        return f"BTC-{day_of(expiry_ns):%d%b%y}-{strike:g}-{'PC'[is_call]}".upper()

    def instruments(self):
        if self.listed is not None:
            return self.listed
        return [
            {
                "instrument_name": self.name(expiry_ns, strike, is_call),
                "kind": "option",
                "is_active": self.is_active,
                "instrument_type": "reversed",
                "base_currency": "BTC",
                "quote_currency": "BTC",
                "strike": strike,
                "option_type": "call" if is_call else "put",
                "expiration_timestamp": expiry_ns // 10**6,
            }
            for expiry_ns, strike, is_call, *_ in contracts(self.message)
        ]

    def tickers(self, channels):
        spot = self.message["spot"]
        for *contract, bid, ask in contracts(self.message):
            if (channel := f"ticker.{(name := self.name(*contract))}.100ms") in channels:
                prices = {"best_bid_price": bid / spot or None, "best_ask_price": ask / spot}
                about = {"instrument_name": name, "timestamp": self.message["ts_ns"] // 10**6}
                yield self.notice(channel, about | prices | {"index_price": spot})

    @staticmethod
    def notice(channel, data):
        params = {"channel": channel, "data": data}
        return json.dumps({"jsonrpc": "2.0", "method": "subscription", "params": params})

    def send(self, text):
        self.client.send(text)

    def send_market(self):
        for text in self.tickers(self.channels):
            self.send(text)

    def announce(self, **state):
        """Sends a notice of the platform's state, if the client has subscribed to those."""
        if "platform_state" in self.channels:
            self.send(self.notice("platform_state", state))

    def send_error(self):
        self.send(json.dumps({"error": {"code": 11051, "message": "system_maintenance"}}))

    def cut(self):
        with self.lock:
            self.client.socket.shutdown(socket.SHUT_RDWR)
            self.client = None

    def _serve(self, client):
        with self.lock:
            self.client, self.channels, self.connections = client, set(), self.connections + 1
        called_at = {}
        with suppress(ConnectionClosed):
            for request in map(json.loads, client):
                method, now = request["method"].removeprefix("public/"), time.monotonic()
                least = {"get_instruments": 1.0, "subscribe": 0.3}.get(method, 0.0)
                channels = request["params"].get("channels", [])
                if now - called_at.get(method, -9) < least or len(channels) > 500:
                    self.faults.append(request["method"])
                    return
                called_at[method] = now
                with self.lock:
                    self._answer(client, request["id"], method, request["params"])

    def _answer(self, client, number, method, params):
        reply, added = {"result": "ok"}, set()
        if method == "get_instruments":
            reply = {"result": self.instruments()}
            if params["currency"] not in ("BTC", "ETH"):
                reply = {"error": {"code": -32602, "message": "Invalid params"}}
        elif method == "status":
            reply = {"result": self.status}
        elif method == "subscribe":
            added = set(params["channels"]) - self.refuse_once
            self.refuse_once -= set(params["channels"])
            self.channels |= added
            reply = {"result": sorted(added)}
        elif method == "unsubscribe":
            self.channels -= set(params["channels"])
            reply = {"result": params["channels"]}
        self.tests += method == "test"
        client.send(json.dumps({"jsonrpc": "2.0", "id": number} | reply))
        if method == "set_heartbeat":
            client.send(json.dumps({"method": "heartbeat", "params": {"type": "test_request"}}))
        for text in self.tickers(added) if self.message else ():
            client.send(text)

    def close(self):
        self._server.shutdown()
        self._thread.join()


def occ_symbol(expiry_ns, strike, is_call, symbol="SPX"):
    """A contract that expires in the afternoon has the root SPXW."""
    root = "SPXW" if symbol == "SPX" and day_of(expiry_ns).hour > 15 else symbol
    return f"{root:6}{day_of(expiry_ns):%y%m%d}{'PC'[is_call]}{round(1000 * strike):08}"


def dbn_header():
    return dbn.Metadata("OPRA.PILLAR", 0, None, dbn.SType.INSTRUMENT_ID, None).encode()


def dbn_records(message, numbers, roots=("SPX", "SPXW"), underlying="SPX"):
    """Each contract's quote, after a mapping if `numbers` does not have it yet."""
    ts_ns, records = message["ts_ns"], []
    for *contract, bid, ask in contracts(message):
        if (symbol := occ_symbol(*contract, underlying)).split()[0] not in roots:
            continue
        if symbol not in numbers:
            numbers[symbol] = len(numbers) + 1
            kinds = dbn.SType.PARENT, "SPX.OPT", dbn.SType.RAW_SYMBOL, symbol
            records.append(dbn.SymbolMappingMsg(30, numbers[symbol], ts_ns, *kinds, 0, 2**63))
        top = dbn.ConsolidatedBidAskPair(*(round(1e9 * p) or dbn.UNDEF_PRICE for p in (bid, ask)))
        no_trade = dbn.UNDEF_TIMESTAMP, dbn.UNDEF_PRICE, 0, dbn.Side.NONE
        kind = int(dbn.RType.CBBO_1S.value)
        records.append(dbn.CBBOMsg(kind, 30, numbers[symbol], *no_trade, ts_ns, levels=top))
    return b"".join(map(bytes, records))


class Databento(Gateway):
    """`captured` is DBN records to replay in place of the market."""

    def __init__(self, message, captured=None):
        super().__init__(message)
        self.captured, self.requests, self.clock_ns = captured, [], 0
        self.refusal, self.has_history, self.ends_replay = None, True, True
        self.root = "SPX"
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.arguments = "databento", "SPX", "--gateway", f"127.0.0.1:{self.port}"
        self._clients = []
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def send(self, data):
        self.client.sendall(data)

    def send_market(self):
        self.send(dbn_records(self.message, self._numbers, self._roots, self.root))

    def send_error(self):
        self.fail("INTERNAL_ERROR", f"something broke for {KEY}")

    def fail(self, code, text):
        self.send(bytes(dbn.ErrorMsg(0, text, code=getattr(dbn.ErrorCode, code))))

    def tell(self, code, text, ts_ns=None):
        code = getattr(dbn.SystemCode, code)
        self.send(bytes(dbn.SystemMsg(ts_ns or self.clock_ns, text, code)))

    def renumber(self):
        """As each morning: an id passes to another contract, before its next quote."""
        with self.lock:
            self._numbers = {}

    def cut(self):
        with self.lock:
            self.client.shutdown(socket.SHUT_RDWR)
            self.client = None

    def _accept(self):
        with suppress(OSError):
            while True:
                self._clients.append(client := self._listener.accept()[0])
                with suppress(OSError, KeyError), client.makefile() as lines:
                    self._serve(client, lines)

    def _serve(self, client, lines):
        def read():
            return dict(each.partition("=")[::2] for each in lines.readline().strip().split("|"))

        client.sendall(b"lsg_version=0.7\ncram=challenge\n")
        digest = hashlib.sha256(f"challenge|{KEY}".encode()).hexdigest()
        wrong = read()["auth"] != f"{digest}-{KEY[-5:]}"
        if refusal := "Authentication failed." if wrong else self.refusal:
            client.sendall(f"success=0|error={refusal}\n".encode())
            return
        client.sendall(b"success=1|session_id=1\n")
        self.requests, start = [], 0
        while "start_session" not in (request := read()):
            self.requests.append((request["schema"], request["stype_in"], request["symbols"]))
            start = int(request.get("start", 0))
        with self.lock:
            self.client, self._numbers, self.connections = client, {}, self.connections + 1
            self._roots = self.requests[0][2].replace(".OPT", "").split(",")
            self.send(dbn_header())
            if start and not self.has_history:
                self.fail("INVALID_SUBSCRIPTION", "Invalid start time")
                return
            for root in set(self._roots) - {self.root, "SPXW", "AAPL"}:
                self.fail("SYMBOL_RESOLUTION_FAILED", f"Failed to resolve symbol {root}.OPT")
            self.send(self.captured) if self.captured else self.send_market()
            for schema, *_ in self.requests[: 1 + self.ends_replay]:
                self.tell("REPLAY_COMPLETED", f"Finished {schema} replay")

    def close(self):
        for each in (self._listener, *self._clients):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        for each in (self._listener, *self._clients):
            each.close()
