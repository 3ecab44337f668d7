"""Lets a package name its public API without importing it, so that `ngarch --help` is instant."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module


def exports(package: str, names: Mapping[str, Sequence[str]]) -> Callable[[str], object]:
    """A module `__getattr__` that takes each name from its module on first use."""
    homes = {name: module for module, exported in names.items() for name in exported}

    def fetch(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(homes[name], package), name)
        setattr(sys.modules[package], name, value)
        return value

    return fetch
