"""Threads, a cluster behind them, and progress bars.

Compiled code and BLAS release the GIL, so threads suffice on one machine.
"""

import copy
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import TracebackType
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from eqs_serve.batch import cluster
from eqs_serve.errors import printable

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """A context in which BLAS uses one thread, so that results do not depend on `jobs`.

    With a Dask `client`, `offload` runs there, while the thread that called it waits.
    """

    def __init__(
        self, jobs: int | None = None, show_progress: bool = False, client: Any = None
    ) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.threads, self._client = jobs or cores or 1, client
        remote = 0 if client is None else sum(client.nthreads().values())
        self._pool = ThreadPoolExecutor(max(self.threads, remote))
        self._show_progress, self._is_serial = show_progress, False
        self._stopping = threading.Event()

    def __enter__(self) -> "Workers":
        self._blas = threadpool_limits(1)
        return self

    def __exit__(
        self, _: type | None, error: BaseException | None, __: TracebackType | None
    ) -> None:
        self._stopping.set()
        if self._client is not None and error is not None:
            self._client.close()  # which ends the threads' waiting
        self._pool.shutdown(cancel_futures=True)
        self._blas.restore_original_limits()

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], title: str | None = None
    ) -> list[Result]:
        listed = list(items)
        results = map(function, listed) if self._is_serial else self._pool.map(function, listed)
        return list(self.bar(title, len(listed), results) if title else results)

    def offload(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call a module's function that changes nothing, on the cluster if there is one."""
        if self._client is None:
            return function(*arguments)
        future = self._client.submit(_with_one_thread, function, *arguments, pure=False)
        result: Result = cluster.wait(self._client, future)
        return result

    @contextmanager
    def sharing(self, value: Any) -> Iterator[Any]:
        """A stand-in for a large argument of `offload`, which then travels only once."""
        if self._client is None:
            yield value
            return
        future = cluster.share(self._client, value)
        yield future
        future.release()

    def serially(self) -> "Workers":
        """For tasks that take less time than handing them to a thread."""
        serial = copy.copy(self)
        serial._is_serial = True
        return serial

    def quietly(self) -> "Workers":
        """The same threads, without progress."""
        quiet = copy.copy(self)
        quiet._show_progress = False
        return quiet

    def bar(
        self, title: str, total: int | None, items: Iterable[Any] | None = None, **more: Any
    ) -> Any:
        """Drawn only on a terminal. A log file gets the lines of `say` alone."""
        is_shown = self._show_progress and sys.stderr.isatty()
        return tqdm(items, title, total, disable=not is_shown, **more)

    def say(self, message: str) -> None:
        if self._show_progress:
            tqdm.write(printable(message), file=sys.stderr)

    def check(self) -> None:
        """Long tasks call this, so that an interrupt need not wait for them."""
        if self._stopping.is_set():
            raise InterruptedError


def _with_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    threadpool_limits(1)  # for good: other tasks of this worker may be in the middle of a call
    return function(*arguments)
