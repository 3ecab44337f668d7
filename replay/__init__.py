"""Things that produce quotes: Heston days, vendors' files and feeds, and recordings.

The names in `__all__` are the public API. Everything with a leading underscore may change.
"""

from typing import TYPE_CHECKING

from ngarch.surrogate._base import lazy

__all__ = ["fit"]

if TYPE_CHECKING:
    from ngarch.replay._api import fit
else:
    __getattr__ = lazy.exports(__name__, {"._api": ["fit"]})
