"""The decorators for compiled code. Numba compiles a function when it is first called."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from numba.core.compiler_lock import global_compiler_lock

from eqs_serve.jit.cache import Cache
from eqs_serve.jit.compiler import EntryDispatcher, HelperDispatcher
from eqs_serve.jit.process import Job

Function = TypeVar("Function", bound=Callable[..., Any])
_entries: list[EntryDispatcher] = []
_reporters: list[Callable[[str], None]] = []
# What a user is told is being compiled, by the first prefix that fits a function's module.
_PARTS = {
    "eqs_serve.qasm": "the OpenQASM reader",
    "eqs_serve.engine.dense": "the state vector simulator",
    "eqs_serve.engine.mps": "the matrix product state simulator",
    "eqs_serve.engine.noisy": "the noisy simulator",
    "eqs_serve.server": "the JSON reader",
    "eqs_builder": "the builder",
    "": "the scoring",
}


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


@contextlib.contextmanager
def reporting(report: Callable[[str], None]) -> Iterator[None]:
    """Name each part to `report` as its compiling begins. Only the innermost block hears of it."""
    _reporters.append(functools.cache(report))
    try:
        yield
    finally:
        _reporters.pop()


def jobs_so_far() -> list[Job]:
    """A job for each signature of each entry point that this process has machine code for."""
    return [
        (entry.py_func.__module__, entry.py_func.__name__, types)
        for entry in _entries
        for types in entry.signatures
    ]


class _CachedDispatcher(EntryDispatcher):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache = Cache(function)
        _entries.append(self)

    def compile(self, signature: Any) -> Any:
        if _reporters and not self._cache.has(signature):
            module = self.py_func.__module__
            _reporters[-1](next(part for start, part in _PARTS.items() if module.startswith(start)))
        with global_compiler_lock, self._cache.claim(signature):
            return super().compile(signature)
