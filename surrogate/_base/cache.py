"""Where compiled kernels are kept.

numba's own cache fails without a writable folder, and keeps a caller's old code when its callee
in another file changes. Ours reads from a read-only folder, and stamps each kernel with the
source of its module and of every module of ours that it imports.

numba also takes an entry only on the very model of processor that it was compiled for. Where there
is none, ours takes one that was compiled for x86-64-v3, if this processor can run it. The
container's kernels are compiled so.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from llvmlite import binding
from numba.core import caching

from ngarch.surrogate._base.files import cache_folder

_PORTABLE_CPU = "x86-64-v3"
_PORTABLE_FEATURES = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")


@cache
def runs_portable_kernels() -> bool:
    """Tells whether this processor has the instructions of x86-64-v3."""
    features = binding.get_host_cpu_features()
    return all(features.get(name) for name in _PORTABLE_FEATURES)


@cache
def _stamp(module: str) -> str:
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imports = re.findall(rb"^from (ngarch[\w.]+) import", source, re.MULTILINE)
    names = [name.decode() for name in imports]
    if not hasattr(sys.modules[module], "__path__"):  # Those imported from a package, by name.
        members = vars(sys.modules[module]).values()
        names += [each.__name__ for each in members if isinstance(each, ModuleType)]
    stamps = "".join(_stamp(name) for name in names if name.startswith("ngarch"))
    return hashlib.sha256(source + stamps.encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, module: str) -> None:
        self._module = module
        self._py_file = sys.modules[module].__file__

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> "_Locator":
        return cls(function.__module__)

    def get_cache_path(self) -> str:
        return str(cache_folder() / "kernels" / f"{self._module}-{_stamp(self._module)}")

    def get_source_stamp(self) -> str:
        return _stamp(self._module)

    def get_disambiguator(self) -> str:
        return "0"


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    class _impl_class(caching.CompileResultCacheImpl):  # type: ignore[misc]  # noqa: N801
        def __init__(self, function: Any) -> None:
            """In place of numba's, which lets NUMBA_CACHE_LOCATOR_CLASSES choose the locator."""
            self._lineno = function.__code__.co_firstlineno
            self._locator = _Locator.from_function(function, "")
            self._filename_base = self.get_filename_base(
                function.__qualname__, getattr(sys, "abiflags", "")
            )

    def load_overload(self, signature: object, context: object) -> object:
        try:
            own = super().load_overload(signature, context)
            return own or self._load_portable(signature, context)
        except Exception:  # A damaged entry fails to unpickle in any way at all: compile afresh.
            with suppress(OSError):
                self.flush()
            return None

    def _load_portable(self, signature: object, context: Any) -> object:
        if not runs_portable_kernels():
            return None
        _, (platform, _cpu, _features), code = self._index_key(signature, context.codegen())
        stored = self._cache_file.load((signature, (platform, _PORTABLE_CPU, ""), code))
        return stored and self._impl.rebuild(context, stored)

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(Exception):  # Whatever keeps it off the disk, the kernel is in memory.
            super().save_overload(signature, result)
