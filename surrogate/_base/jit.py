"""How kernels are compiled.

numba optimises and assembles every function by itself, and then once more inside each caller. Here
only the kernel that Python calls is finished, with all that it calls linked into it. A first start
takes a third less time for that.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, event
from numba.core.registry import CPUDispatcher

from ngarch.surrogate._base.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only what is to be copied into its callers is worth tidying first."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and b"alwaysinline" in b" ".join(function.attributes):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        key = object()  # In place of the entry point, by which numba looks a callee up.
        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class _Part(CPUDispatcher):  # type: ignore[misc]
    """A function as kernels call it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Compiles it once, and not again for each constant that is passed to it."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function as Python calls it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        self._part = _part(function, options)
        super().__init__(function, targetoptions=options)
        self._cache = KernelCache(function)

    @property
    def _numba_type_(self) -> Any:
        return self._part._numba_type_


class _Entry(_Kernel):
    _direct: Callable[..., Any] | None = None

    def __call__(self, *arguments: object) -> Any:
        if self._direct is None:
            types = tuple(map(numba.typeof, arguments))
            compiled = self.overloads.get(types)
            self._direct = compiled.entry_point if compiled else self.compile(types)
        return self._direct(*arguments)


def _part(function: Callable[..., Any], options: dict[str, object]) -> _Part:
    inner = options | {"no_cpython_wrapper": True}
    return _Part(function, targetoptions=inner, pipeline_class=_PartCompiler)


def _compiler(make: Callable[..., object], **options: object) -> Callable[[Function], Function]:
    # Flags are named one by one, because fastmath=True would make every test for NaN false.
    usual = {"nopython": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": True}
    usual |= {"no_cfunc_wrapper": True, "forceinline": False}

    def decorate(function: Function) -> Function:
        return cast(Function, make(function, usual | options))

    return decorate


kernel = _compiler(_Kernel)
"""Compiles a function on arrays."""

entry = _compiler(_Entry)
"""A kernel that every tick calls, and whose arguments must always have the same types.

Only the first call looks at them, since that would take a sixth of a small tick. The tests look
at them on every call.
"""

summing_kernel = _compiler(_Kernel, fastmath={"contract", "reassoc", "nsz"})
"""The same for one whose sums may be taken in any order, so that they vectorise."""

routine = _compiler(_Kernel, _nrt=False)
"""The same for one that makes and returns no array. It counts no references, and compiles soon."""

formula = _compiler(_part, forceinline=True, _nrt=False)
"""A routine that is compiled into the loops that call it. Python cannot call it."""


def is_compiled(function: Any) -> bool:
    return bool(function.signatures)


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
