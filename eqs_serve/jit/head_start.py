"""Answering before the machine code exists, while another process compiles it.

During a `HeadStart`, work may be tried by the plain route. The first call there that finds nothing
in the cache makes the head start cold, and raises `NotCompiled`. From then on `is_plain` is true
for such work: Python runs the source of each compiled function, and the few that would be too slow
so give way to other code, such as the general reader. What the plain route cannot do raises
`NotCompiled` too, and is done again with machine code. All other work waits for machine code.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, Self, TypeVar

from eqs_serve.jit.cache import Cache, exclusively, writable_folder
from eqs_serve.jit.process import Job, compiling, job_for

Result = TypeVar("Result")
_current: "HeadStart | None" = None
_IS_TRYING = ContextVar("is_trying", default=False)


class NotCompiled(Exception):
    """Only machine code can do this, and it is not there yet."""


def is_compiling() -> bool:
    """Whether this process is without some machine code that it needs."""
    start = _current
    return start is not None and start.is_cold


def is_plain() -> bool:
    """Whether the work in hand is on the plain route."""
    return _current is not None and is_compiling() and _IS_TRYING.get()


@contextlib.contextmanager
def without_waiting() -> Iterator[None]:
    """In this block, a head start raises `NotCompiled` rather than wait for the compiler."""
    token = _IS_TRYING.set(True)
    try:
        yield
    finally:
        _IS_TRYING.reset(token)


def by_any_route(work: Callable[[], Result]) -> Result:
    """Try `work` with cached code, then by the plain route, and only then wait for the compiler."""
    for _ in range(0 if _current is None else 1 if is_compiling() else 2):
        with contextlib.suppress(NotCompiled), without_waiting():
            return work()
    return work()


def should_interpret(cache: Cache, types: Iterable[Any]) -> bool:
    start = _current
    if start is None or not _IS_TRYING.get():
        return False
    if not start.is_cold and not cache.has(signature := tuple(types)):
        start.is_cold = True
        start.jobs.append(job_for(cache.function, signature))
        raise NotCompiled
    return start.is_cold


class HeadStart:
    """Enter it, do work `by_any_route`, and call `compile_elsewhere`. Leaving stops the compiler.

    It does nothing unless `is_wanted`, with EQS_COMPILE=first, or without a folder for the cache.
    """

    def __init__(self, is_wanted: bool = True) -> None:
        self._is_wanted = is_wanted and os.environ.get("EQS_COMPILE") != "first"
        self.is_cold = False
        self.jobs: list[Job] = []
        self._is_over, self._running = threading.Event(), threading.Lock()

    def __enter__(self) -> Self:
        global _current
        if self._is_wanted and writable_folder():
            _current = self
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def end(self) -> None:
        """From now on, calls load or compile machine code. What was compiled stays in the cache."""
        global _current
        self._is_over.set()
        if _current is self:
            _current = None
        with self._running:
            pass

    def compile_elsewhere(
        self, jobs: Iterable[Job], then: Job | None = None, after: float = 0.0
    ) -> None:
        """Once cold, and `after` some seconds, have `jobs` done. Then call `then`, and `end`."""
        due = time.monotonic() + after

        def follow() -> None:
            try:
                while not (self.is_cold and time.monotonic() >= due):
                    if self._is_over.wait(0.1):
                        return
                self._compile([*self.jobs, *jobs])
                if then and not self._is_over.is_set():
                    then()
            finally:
                self.end()

        if _current is self:
            threading.Thread(target=follow, name="compiler", daemon=True).start()

    def _compile(self, jobs: list[Job]) -> None:
        """One process at a time compiles for a cache. If it fails, calls can still compile."""
        is_over = self._is_over
        with self._running, contextlib.suppress(OSError), exclusively("compiler", is_over.is_set):
            if not is_over.is_set():
                with compiling(jobs, {}, is_quiet=True) as process:
                    while process.poll() is None and not is_over.wait(0.05):
                        pass
