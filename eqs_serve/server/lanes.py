"""Bounded queues: one on the event loop for small jobs, and others in front of threads."""

import asyncio
import ctypes
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter
from typing import Any, Generic, TypeVar

from eqs_serve.server.failures import Overloaded

Result = TypeVar("Result")
OVERLOADED = "the server is overloaded: try again shortly"
_SLICE_SECONDS = 0.002


class Lane:
    """Full when too many jobs wait, or when they would take too long at the recent pace."""

    def __init__(self, max_queue: int, max_wait: float) -> None:
        self.num_waiting = 0
        self._max_queue, self._max_wait = max_queue, max_wait
        self._mean_seconds = 0.0

    def is_full(self) -> bool:
        waiting = self.num_waiting
        return waiting >= self._max_queue or waiting * self._mean_seconds > self._max_wait

    def is_crowded(self) -> bool:
        """Half full: time to leave out work that nobody waits for."""
        waiting = 2 * self.num_waiting
        return waiting >= self._max_queue or waiting * self._mean_seconds > self._max_wait

    def admit(self) -> None:
        if self.is_full():
            raise Overloaded(OVERLOADED)

    def _took(self, seconds: float) -> None:
        self._mean_seconds += (seconds - self._mean_seconds) / 8


class InlineLane(Lane):
    """Runs jobs on the event loop, a slice of time in each of its turns.

    Between slices the loop reads every socket. So health checks are answered, and a backlog
    builds up here, where it can be seen and bounded, rather than in the sockets' buffers. Jobs
    also run faster back to back than between system calls, which evict them from the caches.
    """

    def __init__(self, max_queue: int, max_wait: float) -> None:
        super().__init__(max_queue, max_wait)
        self._jobs: deque[tuple[Callable[[], Any], asyncio.Future[Any]]] = deque()
        self._is_scheduled = False

    def run(self, job: Callable[[], Result]) -> asyncio.Future[Result]:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        self._jobs.append((job, future))
        self.num_waiting += 1
        if not self._is_scheduled:
            self._is_scheduled = True
            loop.call_soon(self._run_slice)
        return future

    def _run_slice(self) -> None:
        now = perf_counter()
        end = now + _SLICE_SECONDS
        while self._jobs and now < end:
            job, future = self._jobs.popleft()
            self.num_waiting -= 1
            if not future.cancelled():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
                start, now = now, perf_counter()
                self._took(now - start)
        self._is_scheduled = bool(self._jobs)
        if self._jobs:
            asyncio.get_running_loop().call_soon(self._run_slice)


class OverBudget(Exception):
    """A job was stopped because it ran for longer than it was given."""


class ThreadLane(Lane):
    """Runs jobs on one thread, in order. A job whose request has ended is never started."""

    def __init__(self, name: str, max_queue: int, max_wait: float) -> None:
        super().__init__(max_queue, max_wait)
        self._thread = ThreadPoolExecutor(1, name)
        self._turn = asyncio.Lock()

    async def run(self, job: Callable[[], Result], budget: float | None = None) -> Result:
        self.num_waiting += 1
        try:
            await self._turn.acquire()
        finally:
            self.num_waiting -= 1
        start = perf_counter()

        def finish(future: asyncio.Future[Result]) -> None:
            future.exception()  # Marks it as seen, in case nobody waits any more.
            self._took(perf_counter() - start)
            self._turn.release()

        future = asyncio.get_running_loop().run_in_executor(self._thread, job)
        future.add_done_callback(finish)
        try:
            await asyncio.wait([future], timeout=budget)
        finally:
            if not future.done() and isinstance(job, Stoppable):
                job.stop()
        if not future.done():
            raise OverBudget
        return future.result()

    def close(self) -> None:
        self._thread.shutdown()


class _Stopped(BaseException):
    pass


class Stoppable(Generic[Result]):
    """A job that another thread can end, by raising an exception in the thread that runs it.

    Only for Python code that takes no lock and changes nothing shared, such as reading a text.
    """

    def __init__(self, job: Callable[[], Result]) -> None:
        self._job = job
        self._lock = threading.Lock()
        self._thread: int | None = None
        self._stopped = False

    def __call__(self) -> Result:
        try:
            try:
                with self._lock:
                    if self._stopped:
                        raise _Stopped
                    self._thread = threading.get_ident()
                return self._job()
            finally:
                with self._lock:
                    self._thread = None
        except _Stopped:
            raise OverBudget from None

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            if self._thread is not None:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(self._thread), ctypes.py_object(_Stopped)
                )
