"""Scoring a share of the traffic with the kernel model too, off the requests' path."""

import asyncio
import random
import time
from functools import partial

from eqs_serve.inference import Options, Prediction
from eqs_serve.server.scheduling.batch import Item
from eqs_serve.server.scheduling.queues import Queue, two_threads

_KERNEL = Options(method="kernel")
_MAX_BACKLOG, _MAX_BACKLOG_SECONDS = 1024, 0.5
_BACKGROUND_SECONDS = 0.003


class Shadow:
    def __init__(self, share: float, requests: Queue) -> None:
        self._share, self._requests, self._threads = share, requests, two_threads("shadow")
        self._backlog = 0

    def offer(self, item: Item, prediction: Prediction) -> None:
        if random.random() >= self._share or "kernel" not in item.loaded.score_seconds:
            return
        seconds = item.loaded.score_seconds["kernel"]
        is_behind = self._backlog >= _MAX_BACKLOG or self._backlog * seconds > _MAX_BACKLOG_SECONDS
        if is_behind or self._requests.is_full(share=0.5):
            item.loaded.counters.add("shadow_skipped")
            return

        def record(future: asyncio.Future[tuple[bool, float, float]]) -> None:
            self._backlog -= 1
            if not future.cancelled():
                item.loaded.counters.count_comparison(*future.result())

        self._backlog += 1
        thread, loop = self._threads[seconds > _BACKGROUND_SECONDS], asyncio.get_running_loop()
        compare = partial(loop.run_in_executor, thread, _compare, item, prediction)
        loop.call_soon(lambda: compare().add_done_callback(record))  # once the answer is on its way

    def close(self) -> None:
        for thread in self._threads:
            thread.shutdown(cancel_futures=True)


def _compare(item: Item, prediction: Prediction) -> tuple[bool, float, float]:
    """Whether the kernel model agrees, how far its value is off, and its seconds to score."""
    model = item.loaded.model
    if item.circuit is None:  # It ran on a device. The kernel model is simulated all the same.
        item.read()
    assert item.circuit is not None
    state = model.prepare(item.circuit) if item.state is None else item.state
    start, kernel = time.thread_time(), model.score(item.circuit, state, _KERNEL)
    seconds, difference = time.thread_time() - start, (prediction.value or 0) - (kernel.value or 0)
    return model.task.agree(prediction, kernel), difference, seconds
