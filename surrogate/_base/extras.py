"""Libraries that only an extra installs."""

from importlib import import_module
from typing import Any

from ngarch.surrogate._base.errors import InputError


def library(module: str, purpose: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the {extra} extra: pip install 'ngarch[{extra}]'"
        ) from None
