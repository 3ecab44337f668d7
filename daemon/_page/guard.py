"""Keeps other sites' pages from reading this one, or running anything in it."""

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


def guard(on_loopback: bool) -> Middleware:
    """On loopback a foreign Host is a name that has been pointed here, to get round the browser."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        own = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        if on_loopback and not (own and _is_local(host)):
            raise web.HTTPForbidden(text="this page answers only to localhost, from its own pages")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    return check


def _is_local(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
