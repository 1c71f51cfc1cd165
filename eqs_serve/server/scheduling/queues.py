"""Bounded queues: one on the event loop for small work, and others in front of threads.

What waits in them is a step, which takes one request further. For a thread, it is a function of no
arguments. On the loop it is a generator, which pauses between its stages.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter, sleep
from typing import Generic, Self, TypeVar

from eqs_serve.cancellation import CHECK
from eqs_serve.server.errors import Overloaded
from eqs_serve.server.scheduling import allocator
from eqs_serve.server.scheduling.priority import lower_priority

Result = TypeVar("Result")
Stages = Iterator[None]
OVERLOADED = "the server is overloaded: try again shortly"
_SLICE_SECONDS, _FLOOD_SLICE_SECONDS = 0.002, 0.04
_TURN_SECONDS, _HANDOVER_SECONDS, _MAX_TURNS_GIVEN = 5e-4, 5e-5, 8
_IDLE_SECONDS = 0.5
_OVER = object()
_MOST_IN_COHORT, _COHORT_SECONDS = 32, 0.004
# An inline step takes longer only if the process was held up, which says nothing of the next.
_LONGEST_STEP_SECONDS = 0.02


def two_threads(name: str) -> tuple[ThreadPoolExecutor, ThreadPoolExecutor]:
    """The second has a lower priority, so that the event loop gets a core as soon as it wakes.

    It is only for long compiled work: if it loses its core with the GIL held, all threads wait.
    """
    return ThreadPoolExecutor(1, name), ThreadPoolExecutor(1, name, lower_priority)


class Queue:
    """Full when too many steps wait, or when they would take too long at the recent pace."""

    def __init__(self, max_queue: int, max_wait: float) -> None:
        self.num_waiting = 0
        self._max_queue, self._max_wait = max_queue, max_wait
        self._mean_seconds = 0.0

    def is_full(self, share: float = 1) -> bool:
        waiting = self.num_waiting / share
        return waiting >= self._max_queue or waiting * self._mean_seconds > self._max_wait

    def admit(self, may_refuse: bool = True) -> Self:
        if may_refuse and self.is_full():
            raise Overloaded(OVERLOADED)
        return self

    def _took(self, seconds: float, steps: int = 1) -> None:
        self._mean_seconds += (seconds - self._mean_seconds) * (1 - (7 / 8) ** steps)


class InlineQueue(Queue):
    """Runs steps on the event loop, a slice of time in each of its turns.

    Between slices the loop reads every socket. So health checks are answered, and a backlog
    builds up here, where it can be seen and bounded, rather than in the sockets' buffers. Steps
    also run faster back to back than between system calls, which evict them from the caches.

    A few waiting steps form a cohort, and each does one stage before any does the next. A processor
    predicts the interpreter's branches well only in so short a loop.
    """

    def __init__(
        self, max_queue: int, max_wait: float, finish: Callable[[], None] = lambda: None
    ) -> None:
        """`finish` ends each cohort, with the work that its steps have put off."""
        super().__init__(max_queue, max_wait)
        self._steps: deque[Stages] = deque()
        self._cohort: deque[Stages] = deque()
        self._size, self._seconds = 0, 0.0  # of the cohort as it began, and its time so far
        self._finish = finish
        self.is_busy = False

    def submit(self, step: Stages) -> None:
        """For a step that raises nothing."""
        self._steps.append(step)
        self.num_waiting += 1
        if not self.is_busy:
            self.is_busy = True
            asyncio.get_running_loop().call_soon(self._run_slice)

    def run(self, step: Callable[[], Result]) -> asyncio.Future[Result]:
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()

        def settle() -> Stages:
            if not future.cancelled():
                try:
                    future.set_result(step())
                except Exception as error:
                    future.set_exception(error)
            yield from ()  # It has only one stage.

        self.submit(settle())
        return future

    def _run_slice(self) -> None:
        steps, cohort, now = self._steps, self._cohort, perf_counter()
        # In a flood, work and refusals both cost less in long runs, with their code in the caches.
        end = now + (_FLOOD_SLICE_SECONDS if self.is_full() else _SLICE_SECONDS)
        while (cohort or steps) and now < end:
            if not cohort:
                self._open_cohort()
            if next(step := cohort.popleft(), _OVER) is _OVER:
                self.num_waiting -= 1
            else:
                cohort.append(step)
            if not cohort:
                self._finish()
            start, now = now, perf_counter()
            seconds = now - start
            self._seconds += seconds if seconds < _LONGEST_STEP_SECONDS else _LONGEST_STEP_SECONDS
            if not cohort:  # One step may have done the work of several, so their mean counts.
                self._took(self._seconds / self._size, self._size)
        self.is_busy = bool(cohort or steps)
        if self.is_busy:
            asyncio.get_running_loop().call_soon(self._run_slice)

    def _open_cohort(self) -> None:
        """Its first step ends only with its last, so slow steps go alone."""
        fitting = int(_COHORT_SECONDS / max(self._mean_seconds, _COHORT_SECONDS / _MOST_IN_COHORT))
        self._size, self._seconds = min(len(self._steps), fitting or 1), 0.0
        self._cohort += [self._steps.popleft() for _ in range(self._size)]


class OverBudget(BaseException):
    """A step ran for longer than it was given. As a cancellation, it passes `except Exception`."""


class ThreadQueue(Queue):
    """Runs steps on a thread, one at a time. A step whose request has ended is never started."""

    def __init__(self, name: str, max_queue: int, max_wait: float) -> None:
        super().__init__(max_queue, max_wait)
        self._threads = two_threads(name)
        self._turn = asyncio.Lock()
        self._last_used = math.inf

    async def run(
        self,
        step: Callable[[], Result],
        budget: float | None = None,
        *,
        in_background: bool = False,
        on_start: Callable[[], None] | None = None,
    ) -> Result:
        self.num_waiting += 1
        try:
            await self._turn.acquire()
        finally:
            self.num_waiting -= 1
        if on_start is not None:
            on_start()
        start = perf_counter()

        def finish(future: asyncio.Future[Result]) -> None:
            future.exception()  # Marks it as seen, in case nobody waits any more.
            self._last_used = perf_counter()
            self._took(self._last_used - start)
            self._turn.release()

        future = asyncio.get_running_loop().run_in_executor(self._threads[in_background], step)
        future.add_done_callback(finish)
        try:
            await asyncio.wait([future], timeout=budget)
        finally:
            if not future.done() and isinstance(step, Cancellable):
                step.is_cancelled = True
        if not future.done():
            raise OverBudget
        return future.result()

    def tidy_if_idle(self) -> None:
        """Return the memory that the last steps left behind."""
        if not self._turn.locked() and perf_counter() > self._last_used + _IDLE_SECONDS:
            self._last_used = math.inf
            for thread in self._threads:
                thread.submit(allocator.return_freed)

    def close(self) -> None:
        for thread in self._threads:
            thread.shutdown()


class Cancellable(Generic[Result]):
    """Python code on a thread that pauses for the inline queue, and that can be ended.

    Both happen where the code calls `checkpoint`. The interpreter does not see to the first: a
    thread that drops the GIL for an instant, as every NumPy call does, takes it back before the
    event loop wakes, and can starve it for seconds.
    """

    def __init__(self, step: Callable[[], Result], inline: InlineQueue) -> None:
        self._step, self._inline = step, inline
        self.is_cancelled = False

    def __call__(self) -> Result:
        token, self._next_pause = CHECK.set(self._check), perf_counter() + _TURN_SECONDS
        try:
            return self._step()
        finally:
            CHECK.reset(token)

    def _check(self) -> None:
        if self.is_cancelled:
            raise OverBudget
        if perf_counter() > self._next_pause:
            sleep(_HANDOVER_SECONDS)
            for _ in range(_MAX_TURNS_GIVEN):
                if not self._inline.is_busy:
                    break
                sleep(_TURN_SECONDS)
            self._next_pause = perf_counter() + _TURN_SECONDS
