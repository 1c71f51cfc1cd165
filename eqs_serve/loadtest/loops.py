"""When requests are sent."""

import asyncio
import contextlib
import gc
import time
from collections.abc import AsyncIterator
from time import perf_counter

import numpy as np

from eqs_serve.loadtest.client import Pool

_TIMER_SECONDS = 0.0015  # The event loop's timers are no finer than this.
_NAP_SECONDS = 5e-5
_BURST = 32


async def closed_loop(pool: Pool, concurrency: int, duration: float) -> None:
    """Each client sends when its last answer is in. This finds capacity, and hides stalls."""
    await pool.connect(concurrency)
    async with _measuring(pool, duration) as start:

        def send_next() -> None:
            if (now := perf_counter()) < start + duration:
                pool.send(now)

        pool.on_finish = send_next
        for _ in range(concurrency):
            pool.send(start)


async def open_loop(pool: Pool, rate: float, duration: float) -> None:
    """Requests are due at Poisson times whatever the server does, and are timed from then."""
    # Given their number, the times of a Poisson process are uniform.
    offsets = np.sort(np.random.default_rng(0).uniform(0, duration, max(1, round(rate * duration))))
    await pool.connect(1)
    async with _measuring(pool, duration) as start:
        for index, due in enumerate(map(float, offsets + start)):
            if index % _BURST == 0:
                await asyncio.sleep(0)  # Answers are read even when the schedule is behind.
            while (wait := due - perf_counter()) > 0:
                if wait > _TIMER_SECONDS:
                    await asyncio.sleep(wait - _TIMER_SECONDS)
                else:
                    if wait > 2 * _NAP_SECONDS:
                        time.sleep(_NAP_SECONDS)  # Spinning would take a core from the server.
                    await asyncio.sleep(0)
            pool.tally.lateness.append(-wait)
            pool.send(due)


@contextlib.asynccontextmanager
async def _measuring(pool: Pool, duration: float) -> AsyncIterator[float]:
    """Gives the start time. Ends when the duration is over and every request has finished."""

    async def expire() -> None:
        while True:
            await asyncio.sleep(0.05)
            pool.expire()

    sweeper = asyncio.create_task(expire())
    gc.freeze()  # A full collection would pass for a stall of the server.
    start, cpu_start = perf_counter(), time.thread_time()
    try:
        yield start
        await asyncio.sleep(start + duration - perf_counter())
        while pool.num_unfinished:
            await asyncio.sleep(0.002)
        pool.tally.seconds = perf_counter() - start
        pool.tally.cpu_seconds = time.thread_time() - cpu_start
    finally:
        gc.unfreeze()
        sweeper.cancel()
        await pool.close()
