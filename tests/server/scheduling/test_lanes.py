import asyncio
import contextlib
import os
import sys
import threading
import time

import pytest

from eqs_serve.cancellation import checkpoint
from eqs_serve.server.scheduling.lanes import InlineLane, ThreadLane, two_threads


def thread_lane(max_queue=100, max_wait=100):
    return contextlib.closing(ThreadLane("test", max_queue, max_wait, InlineLane(1, 1, print)))


@pytest.mark.parametrize(("price", "places"), [(1, 1 + 5), (45, 3), (1000, 1)])
def test_a_lane_takes_work_until_too_much_or_too_many_are_ahead(price, places):
    async def fill():
        work = []
        while not lane.is_full():
            work.append(lane.submit(go.wait, price))
        go.set()
        await asyncio.gather(*work)
        return len(work), lane.is_full()

    go = threading.Event()
    with thread_lane(max_queue=5) as lane:
        assert asyncio.run(fill()) == (places, False)


def test_cancelled_work_gives_up_its_place_at_once_and_stops_or_never_begins():
    def endless():
        begun.set()
        while True:
            checkpoint()

    async def cancel():
        running, waiting = lane.submit(endless, 1000), lane.submit(lambda: done.append("no"), 1000)
        await asyncio.to_thread(begun.wait)
        waiting.cancel()
        running.cancel()
        await asyncio.sleep(0)
        assert not lane.is_full()
        await lane.submit(lambda: done.append("next"), 1)

    begun, done = threading.Event(), []
    with thread_lane() as lane:
        asyncio.run(cancel())
    assert done == ["next"]


def test_one_round_that_was_held_up_does_not_make_the_inline_lane_look_slow():
    async def is_full_afterwards():
        lane.submit(0.2)
        while lane.is_busy:
            await asyncio.sleep(0)
        lane.submit(0)
        return lane.is_full()

    lane = InlineLane(4, 0.01, lambda waiting: time.sleep(waiting.popleft()))
    assert not asyncio.run(is_full_afterwards())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has priorities for threads")
def test_only_the_background_thread_gets_a_lower_priority():
    before, (plain, background) = os.nice(0), two_threads("test")
    with plain, background:
        assert background.submit(os.nice, 0).result() == min(before + 10, 19)
        assert plain.submit(os.nice, 0).result() == os.nice(0) == before
