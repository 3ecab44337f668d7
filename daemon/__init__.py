"""The calibration daemon's Python client, and its engine in process.

The names in `__all__` are the public API. Everything with a leading underscore may change.
"""

from typing import TYPE_CHECKING

from ngarch.daemon._vocabulary import Flag
from ngarch.surrogate._base import lazy

__all__ = ["Engine", "Event", "Fit", "Flag", "Publisher", "Subscriber", "Surface"]

if TYPE_CHECKING:
    from ngarch.daemon._desk.notebook.engine import Engine
    from ngarch.daemon._desk.notebook.fit import Fit
    from ngarch.daemon._desk.query.surface import Surface
    from ngarch.daemon._net.publisher import Publisher
    from ngarch.daemon._net.subscriber import Event, Subscriber
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            "._net.publisher": ["Publisher"],
            "._net.subscriber": ["Event", "Subscriber"],
            "._desk.notebook.engine": ["Engine"],
            "._desk.notebook.fit": ["Fit"],
            "._desk.query.surface": ["Surface"],
        },
    )
