"""The calibration daemon's Python client.

The names in `__all__` are the public API. Everything with a leading underscore may change.
"""

from typing import TYPE_CHECKING

from ngarch.daemon._vocabulary import Flag
from ngarch.surrogate._base import lazy

__all__ = ["Event", "Flag", "Publisher", "Subscriber"]

if TYPE_CHECKING:
    from ngarch.daemon._net.publisher import Publisher
    from ngarch.daemon._net.subscriber import Event, Subscriber
else:
    __getattr__ = lazy.exports(
        __name__, {"._net.publisher": ["Publisher"], "._net.subscriber": ["Event", "Subscriber"]}
    )
