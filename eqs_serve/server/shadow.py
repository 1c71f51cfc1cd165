"""Scoring a share of the traffic with the kernel model too, off the requests' path."""

import asyncio
import random
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from eqs_serve.inference import Options
from eqs_serve.qasm import Circuit
from eqs_serve.server import ledger
from eqs_serve.server.lanes import Lane
from eqs_serve.server.served import Served

_KERNEL = Options(method="kernel")
_MAX_BACKLOG, _MAX_BACKLOG_SECONDS = 1024, 0.5


class Shadow:
    def __init__(self, share: float, requests: Lane) -> None:
        self._share, self._requests = share, requests
        self._thread = ThreadPoolExecutor(1, "shadow")
        self._backlog = 0

    def offer(self, served: Served, circuit: Circuit, state: Any, label: str) -> None:
        if random.random() >= self._share or "kernel" not in served.score_seconds:
            return
        cells = served.account.cells
        backlog_seconds = self._backlog * served.score_seconds["kernel"]
        is_behind = self._backlog >= _MAX_BACKLOG or backlog_seconds > _MAX_BACKLOG_SECONDS
        if is_behind or self._requests.is_crowded():
            cells[ledger.SKIPPED] += 1
            return

        def compare() -> tuple[bool, float]:
            start = time.thread_time()
            agrees = served.model.score(circuit, state, _KERNEL).label == label
            return agrees, time.thread_time() - start

        def record(future: asyncio.Future[tuple[bool, float]]) -> None:
            self._backlog -= 1
            if not future.cancelled():
                agrees, seconds = future.result()
                cells[ledger.COMPARED] += 1
                cells[ledger.AGREED] += agrees
                cells[ledger.SHADOW_SECONDS] += seconds

        self._backlog += 1
        loop = asyncio.get_running_loop()
        # In the loop's next turn, by when the answer is on its way.
        loop.call_soon(
            lambda: loop.run_in_executor(self._thread, compare).add_done_callback(record)
        )

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
