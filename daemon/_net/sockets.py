"""ZeroMQ sockets with safe defaults, clear errors and optional CURVE."""

import ipaddress
import itertools
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Self
from weakref import WeakSet

import zmq
from zmq.utils.monitor import parse_monitor_message

from ngarch.daemon._net.keys import read_allowed, read_key
from ngarch.daemon._options import Keys
from ngarch.surrogate._base.errors import InputError

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

Socket = zmq.Socket[bytes]
SocketOptions = dict[int, int]

# Keepalives find a dead peer in about 25 s, and unlike ZMTP heartbeats need nothing of a busy one.
_DEFAULTS: SocketOptions = {
    zmq.LINGER: 0,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 10,
    zmq.TCP_KEEPALIVE_INTVL: 5,
    zmq.TCP_KEEPALIVE_CNT: 3,
}
_SUBSCRIPTION_BYTES = 4096  # All that a peer of a bound socket has any reason to send.
_MONITORS = itertools.count()


class Network:
    """Owns a context and its sockets.

    A bound socket uses CURVE if the keys `allow` anyone; a connecting one, if they name a server.
    """

    def __init__(self, keys: Keys) -> None:
        if bool(keys.key) != bool(keys.allow or keys.server_key):
            raise InputError(
                "CURVE needs key together with allow (to bind) or server_key (to connect)"
            )
        self._secret = read_key(keys.key, "secret") if keys.key else None
        self._server = read_key(keys.server_key, "public") if keys.server_key else None
        self.allowed = read_allowed(keys.allow) if keys.allow else None
        self._context: zmq.Context[Socket] = zmq.Context()
        self._sockets: WeakSet[Socket] = WeakSet()
        self._gate: ThreadAuthenticator | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._gate:
            self._gate.stop()
            self._gate = None
        for made in self._sockets:  # An event with nobody to take it would block libzmq for good.
            if not made.closed:
                made.disable_monitor()
        self._context.destroy()

    def callback(self, _domain: str, key: bytes) -> bool:
        """Whether a client may connect; the authenticator calls it by this name."""
        return key in (self.allowed or ())

    def publisher(self, endpoint: str, options: SocketOptions) -> Socket:
        """An XPUB that reports every subscription, ready for `bind`."""
        own: SocketOptions = {zmq.XPUB_VERBOSE: 1, zmq.MAXMSGSIZE: _SUBSCRIPTION_BYTES}
        bound = self._socket(zmq.XPUB, endpoint, own | options)
        if self._secret and self.allowed is not None:
            from zmq.auth.thread import ThreadAuthenticator

            self._gate = ThreadAuthenticator(self._context)  # Without it, any key would get in.
            self._gate.start()
            self._gate.configure_curve_callback(credentials_provider=self)
            bound.set(zmq.CURVE_SECRETKEY, self._secret)
            bound.set(zmq.CURVE_SERVER, 1)
        return bound

    def bind(self, bound: Socket, endpoint: str) -> str:
        """Returns the endpoint as bound, with any wildcard port filled in."""
        try:
            if _ipc_is_live(endpoint):
                raise zmq.ZMQError(zmq.EADDRINUSE)
            bound.bind(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot bind {endpoint}: {_explain(error)}") from None
        return bound.get_string(zmq.LAST_ENDPOINT)

    def subscriber(self, endpoint: str, options: SocketOptions) -> Socket:
        """A SUB, ready for `connect`."""
        connecting = self._socket(zmq.SUB, endpoint, options)
        if self._secret and self._server:
            connecting.set(zmq.CURVE_SECRETKEY, self._secret)
            connecting.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(self._secret))
            connecting.set(zmq.CURVE_SERVERKEY, self._server)
        return connecting

    def _socket(self, kind: int, endpoint: str, options: SocketOptions) -> Socket:
        made = self._context.socket(kind)
        self._sockets.add(made)
        for option, value in (_DEFAULTS | options).items():
            made.set(option, value)
        made.set(zmq.IPV6, "[" in endpoint)
        return made

    def is_exposed(self, endpoint: str) -> bool:
        """Whether binding this lets other machines in without a key."""
        host = endpoint.removeprefix("tcp://").rpartition(":")[0]
        return endpoint.startswith("tcp://") and self.allowed is None and not is_loopback(host)


class Monitor:
    """A socket's events. They queue without limit, or libzmq's I/O thread would wait for us."""

    def __init__(self, watched: Socket, events: int) -> None:
        self._watched, address = watched, f"inproc://monitor-{next(_MONITORS)}"
        watched.monitor(address, events)
        self._socket: Socket = watched.context.socket(zmq.PAIR)
        self._socket.set(zmq.RCVHWM, 0)
        self._socket.set(zmq.LINGER, 0)
        self._socket.connect(address)

    def events(self) -> Iterator[tuple[int, int]]:
        """Each that has happened, with its value."""
        while self._socket.poll(0):
            event = parse_monitor_message(self._socket.recv_multipart())
            yield event["event"], event["value"]

    def close(self) -> None:
        self._watched.disable_monitor()
        self._socket.close()


def connect(connecting: Socket, endpoint: str) -> None:
    try:
        connecting.connect(endpoint)
    except zmq.ZMQError as error:
        connecting.close()
        raise InputError(f"cannot connect to {endpoint}: {_explain(error)}") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def _explain(error: zmq.ZMQError) -> str:
    if error.errno in (zmq.EINVAL, zmq.EPROTONOSUPPORT):
        return "an endpoint looks like tcp://127.0.0.1:5555 or ipc:///run/ngarch/feed"
    return str(error.strerror).partition(" (addr=")[0]


def _ipc_is_live(endpoint: str) -> bool:
    """ZeroMQ would silently take over an ipc path from the process that is listening on it."""
    path = endpoint.removeprefix("ipc://")
    if path == endpoint or len(path) > zmq.IPC_PATH_MAX_LEN or not Path(path).exists():
        return False
    with socket.socket(socket.AF_UNIX) as probe:
        return not Path(path).is_socket() or probe.connect_ex(path) == 0


def take_note(socket: "zmq.Socket[bytes]", prefixes: set[bytes]) -> list[bytes]:
    """Applies an XPUB's next note to `prefixes`. Returns the prefix, if it was subscribed to."""
    note = socket.recv()
    if note[:1] == b"\1":
        prefixes.add(note[1:])
        return [note[1:]]
    if note[:1] == b"\0":
        prefixes.discard(note[1:])
    return []
