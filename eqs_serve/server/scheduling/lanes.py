"""The queues in which requests wait, first come first served, and the rule for a place in one."""

import asyncio
import contextlib
import contextvars
import math
import os
import sys
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from time import perf_counter, sleep
from typing import Any, Generic, TypeVar

from eqs_serve.cancellation import Interrupted, checking
from eqs_serve.server import allocator
from eqs_serve.server.errors import Overloaded

Waiting = TypeVar("Waiting")
_SLICE_SECONDS, _LONGEST_SLICE_SECONDS = 0.002, 0.25
# A round takes longer only if the process was held up, which says nothing of the next.
_LONGEST_ROUND_SECONDS = 0.02
_TURN_SECONDS, _HANDOVER_SECONDS = 1e-3, 5e-5
_IDLE_SECONDS = 0.5
_NICENESS = 10


class Lane(ABC):
    def __init__(self, max_queue: int, max_wait: float) -> None:
        self._max_queue, self._max_wait = max_queue, max_wait

    def is_full(self, share: float = 1) -> bool:
        """The admission rule: too many requests wait, or the work ahead would take too long."""
        return (
            self.num_waiting() >= share * self._max_queue
            or self.seconds_ahead() > share * self._max_wait
        )

    @abstractmethod
    def num_waiting(self) -> int: ...

    @abstractmethod
    def seconds_ahead(self) -> float: ...


class InlineLane(Lane, Generic[Waiting]):
    """Works on the event loop, for a slice of time in each of its turns.

    Between slices the loop reads every socket. So health checks are answered, and a backlog builds
    up here, where it can be seen and bounded, rather than in the sockets' buffers. A slice lasts
    twice as long as the loop was away, so a flood of refusals gets a third of the time at most.
    """

    def __init__(
        self, max_queue: int, max_wait: float, take_round: Callable[[deque[Waiting]], None]
    ) -> None:
        """`take_round` removes a few of those that wait, and deals with them. It raises nothing."""
        super().__init__(max_queue, max_wait)
        self._take_round, self._waiting = take_round, deque[Waiting]()
        self._mean_seconds, self.is_busy = 0.0, False

    def num_waiting(self) -> int:
        return len(self._waiting)

    def seconds_ahead(self) -> float:
        return len(self._waiting) * self._mean_seconds

    def submit(self, waiting: Waiting) -> None:
        self._waiting.append(waiting)
        if not self.is_busy:
            self.is_busy = True
            asyncio.get_running_loop().call_soon(self._run_slice, perf_counter())

    def _run_slice(self, away_since: float) -> None:
        now = perf_counter()
        end = now + min(max(2 * (now - away_since), _SLICE_SECONDS), _LONGEST_SLICE_SECONDS)
        while (before := len(self._waiting)) and now < end:
            self._take_round(self._waiting)
            start, now, taken = now, perf_counter(), max(before - len(self._waiting), 1)
            each = min(now - start, _LONGEST_ROUND_SECONDS) / taken
            self._mean_seconds += (each - self._mean_seconds) * (1 - (7 / 8) ** taken)
        self.is_busy = bool(self._waiting)
        if self.is_busy:
            asyncio.get_running_loop().call_soon(self._run_slice, now)


class ThreadLane(Lane):
    """Works on a thread. Work that is cancelled is never begun, or ends at its next checkpoint."""

    def __init__(self, name: str, max_queue: int, max_wait: float, inline: InlineLane[Any]) -> None:
        super().__init__(max_queue, max_wait)
        self._inline, (self._thread, self._background) = inline, two_threads(name)
        # In order, each under the event that ends it. The first is running.
        self._work: dict[Event, Callable[[], None]] = {}
        self._prices: dict[Event, float] = {}
        self._total = 0.0  # of those prices
        self._began = math.inf  # when the first did, or else when the last ended

    def num_waiting(self) -> int:
        return max(len(self._work) - 1, 0)

    def seconds_ahead(self) -> float:
        if not self._prices:
            return 0.0
        return self._total - min(next(iter(self._prices.values())), perf_counter() - self._began)

    def submit(self, work: Callable[[], None], price: float) -> asyncio.Future[None]:
        """`price` is about the seconds that `work` will take."""

        def finish(_: object) -> None:
            if ended is next(iter(self._work)):
                self._began = perf_counter()
            ended.set()
            del self._work[ended]
            self._total -= self._prices.pop(ended)

        if not self._work:
            self._total, self._began = 0.0, perf_counter()
        ended = Event()
        self._work[ended], self._prices[ended] = work, price
        self._total += price
        future = asyncio.get_running_loop().run_in_executor(self._thread, self._run, ended)
        future.add_done_callback(finish)
        return future

    def in_background(self, work: Callable[[], None]) -> None:
        """From the lane's thread: do a part of its work at a low priority, and wait for it."""
        self._background.submit(contextvars.copy_context().run, work).result()

    def tidy_if_idle(self) -> None:
        """Return the memory that the last requests left behind."""
        if not self._work and perf_counter() > self._began + _IDLE_SECONDS:
            self._began = math.inf
            for thread in (self._thread, self._background):
                thread.submit(allocator.return_freed)

    def close(self) -> None:
        for ended in self._work:
            ended.set()
        for thread in (self._thread, self._background):
            thread.shutdown()

    def _run(self, ended: Event) -> None:
        """Checkpoints also hand the GIL to the event loop.

        The interpreter does not see to that: a thread that drops it for an instant, as every NumPy
        call does, takes it back before the loop wakes, and can starve the loop for seconds.
        """
        next_pause = perf_counter() + _TURN_SECONDS

        def check() -> None:
            nonlocal next_pause
            if ended.is_set():
                raise Interrupted
            if perf_counter() > next_pause:
                sleep(_TURN_SECONDS if self._inline.is_busy else _HANDOVER_SECONDS)
                next_pause = perf_counter() + _TURN_SECONDS

        try:
            with checking(check):
                check()
                self._work[ended]()
        except Interrupted:
            raise Overloaded("the server is stopping") from None  # Else nobody waits for it.


def two_threads(name: str) -> tuple[ThreadPoolExecutor, ThreadPoolExecutor]:
    """The second has a lower priority, so that the event loop gets a core when it wakes.

    It is only for long compiled work: if it loses its core with the GIL held, all threads wait.
    """
    return ThreadPoolExecutor(1, name), ThreadPoolExecutor(1, name, _lower_priority)


def _lower_priority() -> None:
    if sys.platform == "linux":  # Elsewhere it would apply to the whole process.
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)
