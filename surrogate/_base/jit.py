"""How kernels are compiled and cached.

numba's own cache fails without a writable folder, and keeps a caller's old code when its callee
in another file changes. Ours reads from a read-only folder, and stamps each kernel with the
source of its module and of every module of ours that it imports.
"""

import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.extending import intrinsic

from ngarch.surrogate._base.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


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


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    class _impl_class(caching.CompileResultCacheImpl):  # type: ignore[misc]  # noqa: N801
        def __init__(self, function: Any) -> None:
            """In place of numba's, which lets NUMBA_CACHE_LOCATOR_CLASSES choose the locator."""
            self._lineno = function.__code__.co_firstlineno
            self._locator = _Locator.from_function(function, "")
            self._filename_base = self.get_filename_base(function.__qualname__, sys.abiflags)

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged entry fails to unpickle in any way at all: compile afresh.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(Exception):  # Whatever keeps it off the disk, the kernel is in memory.
            super().save_overload(signature, result)


def _compiler(*, cached: bool, **options: object) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
        if cached:
            compiled._cache = _Cache(function)
        return cast(Function, compiled)

    return decorate


# Flags are named one by one, because fastmath=True would make every test for NaN false.
kernel = _compiler(cached=True, fastmath={"contract"})
"""Compiles a function on arrays."""

summing_kernel = _compiler(cached=True, fastmath={"contract", "reassoc", "nsz"})
"""Compiles a function whose sums may be taken in any order, so that they vectorise."""

formula = _compiler(
    cached=False, fastmath={"contract"}, forceinline=True, _nrt=False, no_cpython_wrapper=True
)
"""Compiles a function into the kernels that call it, so that their loops vectorise.

It may not allocate, nor be called from Python. In return it costs no reference counting on the
arrays passed to it, and compiles sooner.
"""

variable = cast(Callable[[int], int], np.int64)
"""Marks a constant argument, for which numba would otherwise compile its callee once more."""


def _horner(_typing: object, coefficients: Any, x: Any) -> tuple[Any, Callable[..., Any]]:
    def emit(_context: object, builder: Any, _signature: object, arguments: Any) -> Any:
        terms = [builder.extract_value(arguments[0], i) for i in range(len(coefficients))]
        square = builder.fmul(arguments[1], arguments[1])
        while len(terms) > 2:
            terms[-3] = builder.fadd(builder.fmul(terms[-1], square), terms[-3])
            terms.pop()
        return builder.fadd(builder.fmul(terms[1], arguments[1]), terms[0])

    return numba.float64(coefficients, numba.float64), emit


polynomial = cast(Callable[[tuple[float, ...], float], float], intrinsic(_horner))
"""Horner's rule on the even and the odd terms side by side, for use inside a kernel.

It is emitted with no loop. For AMD's Zen, LLVM half unrolls a loop of unknown length before it is
inlined, and what is left of it keeps every loop around it from vectorising.
"""


def compile_for(function: Any, arguments: tuple[object, ...]) -> None:
    """Without running it."""
    function.compile(tuple(map(numba.typeof, arguments)))


@contextmanager
def on_compile(notify: Callable[[], object]) -> Iterator[None]:
    """Calls `notify` once, when the block first needs a kernel that is not in the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        pending = True

        def on_start(self, _: object) -> None:
            if self.pending:
                self.pending = False
                notify()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
