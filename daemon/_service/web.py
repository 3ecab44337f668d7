"""/metrics, /healthz and /readyz, served from threads of their own."""

import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from prometheus_client import CollectorRegistry, generate_latest

from ngarch.surrogate._base.errors import InputError

_STUCK_SECONDS = 30.0
_TEXT = "text/plain; version=0.0.4; charset=utf-8"


class Pulse:
    """The main loop's sign of life. Ready from its first beat; healthy until the beats stop."""

    def __init__(self) -> None:
        self._last: float | None = None

    def beat(self) -> None:
        self._last = time.monotonic()

    def healthy(self) -> bool:
        return self._last is None or time.monotonic() - self._last < _STUCK_SECONDS

    def ready(self) -> bool:
        return self._last is not None and self.healthy()


class Web(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(
        self,
        address: str,
        registry: CollectorRegistry,
        pulse: Pulse,
        more: Callable[[], Iterable[str]] = tuple,
    ) -> None:
        """`more` gives further metrics, as text."""
        self.more = more
        host, _, port = address.rpartition(":")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.registry, self.checks = registry, {"/healthz": pulse.healthy, "/readyz": pulse.ready}
        try:
            super().__init__((host.strip("[]"), int(port)), _Handler)
        except OSError as error:
            raise InputError(f"cannot serve metrics on {address}: {error.strerror}") from None
        self.address = f"{host}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(3600,), daemon=True).start()

    def handle_error(self, request: object, client_address: object) -> None:
        """A client that hangs up is not news."""


class _Handler(BaseHTTPRequestHandler):
    server: Web
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            status, body = HTTPStatus.OK, generate_latest(self.server.registry)
            body += "".join(self.server.more()).encode()
        else:
            status = HTTPStatus.NOT_FOUND
            if check := self.server.checks.get(path):
                status = HTTPStatus.OK if check() else HTTPStatus.SERVICE_UNAVAILABLE
            body = f"{status.phrase}\n".encode()
        self.send_response_only(status)
        self.send_header("Content-Type", _TEXT)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Requests are not logged."""
