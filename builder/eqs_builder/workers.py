"""Threads and progress bars. Compiled code and BLAS release the GIL, so threads suffice."""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """A context in which BLAS uses one thread, so that results do not depend on `jobs`."""

    def __init__(self, jobs: int | None = None, show_progress: bool = False) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._pool = ThreadPoolExecutor(jobs or cores or 1)
        self._show_progress = show_progress
        self._stopping = threading.Event()

    def __enter__(self) -> "Workers":
        self._blas = threadpool_limits(1)
        return self

    def __exit__(self, _: type | None, __: BaseException | None, ___: TracebackType | None) -> None:
        self._stopping.set()
        self._pool.shutdown(cancel_futures=True)
        self._blas.restore_original_limits()

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], title: str | None = None
    ) -> list[Result]:
        listed = list(items)
        results = self._pool.map(function, listed)
        return list(self.bar(title, len(listed), results) if title else results)

    def bar(
        self, title: str, total: int | None, items: Iterable[Any] | None = None, **more: Any
    ) -> Any:
        interval = 0.1 if sys.stderr.isatty() else 10  # A log file wants few redraws.
        disable = not self._show_progress
        return tqdm(items, title, total, disable=disable, mininterval=interval, **more)

    def say(self, message: str) -> None:
        if self._show_progress:
            tqdm.write(message, file=sys.stderr)

    def check(self) -> None:
        """Long tasks call this, so that an interrupt need not wait for them."""
        if self._stopping.is_set():
            raise InterruptedError
