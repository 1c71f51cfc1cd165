"""Scoring a share of the traffic with the kernel model too, off the requests' path.

The kernel model gets groups as large as the surrogate had, as far as a short wait can fill them.
So the two are timed alike, and a busy worker reads the support states once for many comparisons.
"""

import asyncio
import random
import time
from functools import partial
from typing import Any

from eqs_serve.inference import Options, Prediction
from eqs_serve.server.scheduling.items import Item, score_together
from eqs_serve.server.scheduling.lanes import Lane, two_threads

_KERNEL = Options(method="kernel")
_MAX_BACKLOG, _MAX_BACKLOG_SECONDS = 1024, 0.5
_BACKGROUND_SECONDS, _GATHERING_SECONDS = 0.003, 0.5
Pairs = list[tuple[Prediction, Item]]  # the surrogate's answer, and its input for the kernel model


class Shadow:
    def __init__(self, share: float, requests: Lane) -> None:
        self._share, self._requests, self._threads = share, requests, two_threads("shadow")
        self._gathering: dict[Any, tuple[Pairs, asyncio.Handle]] = {}  # by the kind of their items
        self._backlog = 0

    def offer(self, item: Item, prediction: Prediction) -> None:
        if random.random() >= self._share or "kernel" not in item.loaded.score_seconds:
            return
        if item.loaded.model.bundle.parent:  # It has learned what its kernel model has not.
            return
        seconds = item.loaded.score_seconds["kernel"]
        is_behind = self._backlog >= _MAX_BACKLOG or self._backlog * seconds > _MAX_BACKLOG_SECONDS
        if is_behind or self._requests.is_full(share=0.5):
            item.loaded.counters.add("shadow_skipped")
            return
        self._backlog += 1
        again, loop = Item(item.loaded, item.input, _KERNEL), asyncio.get_running_loop()
        again.state, again.warnings, again.excess = item.state, item.warnings, item.excess
        if (kind := again.kind()) not in self._gathering:
            self._gathering[kind] = [], loop.call_later(_GATHERING_SECONDS, self._start, kind)
        pairs, timer = self._gathering[kind]
        pairs.append((prediction, again))
        if len(pairs) >= item.group_size:
            timer.cancel()
            self._gathering[kind] = pairs, loop.call_soon(self._start, kind)  # after the answers

    def close(self) -> None:
        for _, timer in self._gathering.values():
            timer.cancel()
        for thread in self._threads:
            thread.shutdown(cancel_futures=True)

    def _start(self, kind: Any) -> None:
        pairs, _ = self._gathering.pop(kind)
        items, loaded = [item for _, item in pairs], pairs[0][1].loaded

        def record(future: asyncio.Future[None]) -> None:
            self._backlog -= len(pairs)
            if not future.cancelled():
                future.result()
                for prediction, item in pairs:
                    _count(prediction, item)

        thread = self._threads[loaded.score_seconds["kernel"] > _BACKGROUND_SECONDS]
        work = partial(score_together, items, clock=time.thread_time)
        asyncio.get_running_loop().run_in_executor(thread, work).add_done_callback(record)


def _count(prediction: Prediction, item: Item) -> None:
    """An input that ran on a device may be more than the kernel model's simulator takes."""
    kernel, counters = item.result, item.loaded.counters
    if isinstance(kernel, Prediction):
        agrees = item.loaded.model.task.agree(prediction, kernel)
        difference = (prediction.value or 0) - (kernel.value or 0)
        counters.count_comparison(agrees, difference, item.score_seconds)
    else:
        counters.add("shadow_skipped")
