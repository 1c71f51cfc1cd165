"""The decorators for compiled code. Numba compiles a function when it is first called."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core.compiler_lock import global_compiler_lock

from eqs_serve.jit.cache import Cache
from eqs_serve.jit.compiler import EntryDispatcher, HelperDispatcher
from eqs_serve.jit.head_start import should_interpret
from eqs_serve.jit.interpreter import interpreted
from eqs_serve.jit.process import Job, job_for

Function = TypeVar("Function", bound=Callable[..., Any])
_entries: list[EntryDispatcher] = []


def compiled(function: Function) -> Function:
    """An entry point: callable from Python, releases the GIL, and is cached on disk.

    It frees an array after the last line that names it, and a record such as ``cells[0]`` does not
    keep it alive. So hand a helper the array, and take the record there.
    """
    return cast(Function, _CachedDispatcher(function))


def helper(function: Function) -> Function:
    """A function for compiled callers only. It must not allocate, or hand back an array."""
    return cast(Function, HelperDispatcher(function, forceinline=False))


def inline(function: Function) -> Function:
    """A helper that is always inlined, so that constant arguments specialize its body."""
    return cast(Function, HelperDispatcher(function, forceinline=True))


def jobs_so_far() -> list[Job]:
    """A job for each signature of each entry point that this process has machine code for."""
    return [job_for(entry.py_func, types) for entry in _entries for types in entry.signatures]


class _CachedDispatcher(EntryDispatcher):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache = Cache(function)
        _entries.append(self)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._cache.claim(signature):
            return super().compile(signature)

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        """Numba comes here only while it has no machine code for a call, and calls the result."""
        if should_interpret(self._cache, map(self.typeof_pyval, arguments)):
            return interpreted(self)
        return super()._compile_for_args(*arguments, **keywords)
