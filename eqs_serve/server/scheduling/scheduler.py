"""A request's way from its admission to its answer, from top to bottom. Knows no protocol.

    inline  on the event loop: small requests with up to 3 ms of work
    short   on a thread: large or compressed bodies, and up to 0.1 s of work
    long    on another thread: the rest
    device  on a third: a device's jobs, shared by the requests that wait

A request waits in the lane that its cost calls for, and is then finished before the next begins.
If it turns out to cost more, it moves down with what is done. A lane that is full takes none.
"""

import asyncio
import math
from collections import defaultdict, deque
from functools import partial
from time import perf_counter
from typing import Any

import scipy.linalg  # noqa: F401  Else the reader imports it, at some request's cost.

from eqs_serve.server.call import Call
from eqs_serve.server.open_calls import OpenCalls
from eqs_serve.server.request import INLINE_BYTES
from eqs_serve.server.scheduling.budget import InlineBudget
from eqs_serve.server.scheduling.items import score_together
from eqs_serve.server.scheduling.job import INLINE_SECONDS, SECONDS_A_BYTE, Job
from eqs_serve.server.scheduling.lanes import InlineLane, ThreadLane
from eqs_serve.server.scheduling.shadow import Shadow
from eqs_serve.server.scheduling.shared_jobs import SharedJobs
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.telemetry.counters import QUEUES

_SHORT_SECONDS = 0.1


class Scheduler:
    def __init__(self, settings: ServerSettings, calls: OpenCalls) -> None:
        # With a wait as long as the deadline, each request would begin just in time to be late.
        size, timeout = settings.max_queue, settings.timeout
        short_wait = min(settings.max_wait, timeout / 4)
        self.inline = InlineLane(size, short_wait, self._take_round)
        self.short = ThreadLane("short", size, short_wait, self.inline)
        self.long = ThreadLane("long", size, timeout / 4, self.inline)
        self.device = ThreadLane("device", size, timeout / 2, self.inline)
        # An estimate may be a loose upper bound. Until one is measured, it counts for so much.
        self._unmeasured_seconds = timeout / 100
        self._device_jobs = SharedJobs(self.device, self._unmeasured_seconds)
        self._budget = InlineBudget()
        self._calls, self._shadow = calls, Shadow(settings.shadow, self.inline)

    def has_room(self, call: Call, num_bytes: int) -> bool:
        """Judged from a request's size alone, so that refusing it costs next to nothing."""
        return not (self.inline.is_full() or self._is_bound_for_full_lane(call, num_bytes))

    def submit(self, call: Call) -> None:
        """All of the request has arrived, and its model is loaded."""
        if self.inline.is_full():
            self._calls.shed(call)
        else:
            self.inline.submit(Job(call, self._shadow))

    # Small requests end on the event loop.

    def _take_round(self, waiting: deque[Job]) -> None:
        """Those that wait anyway are scored together. None waits for company."""
        kinds, end = defaultdict[Any, list[Job]](list), perf_counter() + INLINE_SECONDS
        while waiting and perf_counter() < end:
            job = waiting.popleft()
            try:
                if not job.call.is_answered and self._begin(job):
                    unscored = job.unscored()
                    kinds[unscored[0].kind() if unscored else None].append(job)
                    end -= sum(item.seconds_left for item in unscored)
            except Exception as error:
                self._calls.fail(job.call, error)
        for jobs in kinds.values():
            self._answer_together(jobs)

    def _begin(self, job: Job) -> bool:
        """True if only a quick scoring is left. Otherwise the job has moved on, or was refused."""
        call, costs = job.call, job.loaded.costs
        if self._is_bound_for_full_lane(call, job.num_bytes):
            self._calls.shed(call)
            return False
        if job.num_bytes > INLINE_BYTES or call.is_compressed():
            price = costs.guess(job.num_bytes)
            self._move(job, self._lane_for(price), price or job.num_bytes * SECONDS_A_BYTE)
            return False
        job.decode()
        if job.gather_inline(self._budget):
            costs.expect(job.num_bytes, 0.0)
            return True
        price = self._appraise(job)
        self._move(job, self._lane_for(price), price)
        return False

    def _answer_together(self, jobs: list[Job]) -> None:
        try:
            if items := [item for job in jobs for item in job.unscored()]:
                score_together(items)
        except Exception as error:
            for job in jobs:
                self._calls.fail(job.call, error)
        for job in jobs:
            try:
                if not job.call.is_answered:
                    job.finish()
                    self._calls.reply(job.call, job.answer)
            except Exception as error:
                self._calls.fail(job.call, error)

    # The others move to a thread.

    def _move(self, job: Job, lane: ThreadLane, price: float) -> None:
        if lane.is_full():
            self._calls.shed(job.call)
            return
        job.on_loop = asyncio.get_running_loop().call_soon_threadsafe
        work = lane.submit(partial(self._work, job, lane), price)
        self._calls.wait(job.call, work, partial(self._go_on, job))

    def _work(self, job: Job, lane: ThreadLane) -> None:
        """On the lane's thread. Twice the short lane's bound spares a near miss a second wait."""
        start, is_last = perf_counter(), lane is self.long
        try:
            if not job.is_decoded:
                job.unpacked_bytes = job.call.unpack()
                job.decode()
                if self._appraise(job) > _SHORT_SECONDS and not is_last:
                    return
            job.work(math.inf if is_last else 2 * _SHORT_SECONDS, lane.in_background)
        finally:
            job.seconds += perf_counter() - start
            if job.estimate and (job.answer is not None or job.seconds > job.estimate):
                job.loaded.costs.learn(job.num_bytes, job.estimate, job.seconds)

    def _go_on(self, job: Job) -> None:
        call = job.call
        if job.answer is not None:
            self._calls.reply(call, job.answer)
        elif self._calls.reserve(call, max(job.unpacked_bytes - call.num_bytes, 0)):
            if job.needs_device and job.is_gathered():
                scoring = self._device_jobs.score(job.unscored())
                self._calls.wait(call, scoring, partial(self._after_device, job))
            else:
                self._move(job, self.long, max(self._price(job), job.seconds))

    def _after_device(self, job: Job) -> None:
        """What has been paid for is never refused."""
        self._calls.wait(job.call, self.short.submit(job.finish, 0.0), partial(self._go_on, job))

    # What a request costs.

    def _appraise(self, job: Job) -> float:
        """Price a job that is decoded, and let it speak for later requests of its size.

        A small single input speaks for none, as it costs little to look at each.
        """
        job.make_estimate()
        price = self._price(job)
        is_telling = job.request.is_batch or job.unpacked_bytes > INLINE_BYTES
        job.loaded.costs.expect(job.num_bytes, price if is_telling else 0.0)
        return price

    def _price(self, job: Job) -> float:
        corrected = job.loaded.costs.corrected(job.num_bytes, job.estimate)
        return min(job.estimate, self._unmeasured_seconds) if corrected is None else corrected

    def _lane_for(self, price: float) -> ThreadLane:
        return self.long if price > _SHORT_SECONDS else self.short

    def _is_bound_for_full_lane(self, call: Call, num_bytes: int) -> bool:
        guess = call.loaded.costs.guess(num_bytes) if call.loaded else 0.0
        return guess > 0 and self._lane_for(guess).is_full()

    # Upkeep.

    def tidy(self) -> list[int]:
        """Return the memory of idle threads. Gives the number waiting in each of `QUEUES`."""
        for lane in (self.short, self.long, self.device):
            lane.tidy_if_idle()
        return [getattr(self, name).num_waiting() for name in QUEUES]

    def close(self) -> None:
        for part in (self._device_jobs, self.short, self.long, self.device, self._shadow):
            part.close()
