"""Keeps other sites' pages from reading this one, or running anything in it."""

from collections.abc import Collection
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ngarch.daemon._net.sockets import is_loopback

_HEADERS = {
    # Plotly writes its own styles, and draws a chart as an image in order to save it.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def guard(on_loopback: bool, hosts: Collection[str]) -> Middleware:
    """A foreign Host is a name that has been pointed here, to get round the browser.

    Off loopback, it can only be told from a true name once the `hosts` are given.
    """
    names = set(map(_name_in, hosts)) - {""}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        own = request.headers.get("Origin") in (None, f"http://{host}", f"https://{host}")
        known = is_loopback(name := _name_in(host)) or name in names
        if (on_loopback or hosts) and not (own and known):
            raise web.HTTPForbidden(
                text="this page answers only to its own pages, at localhost or a name in --host"
            )
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    return check


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
