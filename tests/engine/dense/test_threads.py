"""A wide readout must let other threads run, or a server's small requests wait for it."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from eqs_serve.engine.dense.overlaps import Overlaps


def share_unseen(job):
    """The largest share of the job's work that was done while this thread could not look."""
    with ThreadPoolExecutor(1) as thread:
        work, running = [time.process_time()], thread.submit(job)
        while not running.done():
            work.append(time.process_time())
            time.sleep(1e-4)
    return np.diff([*work, time.process_time()]).max() / (time.process_time() - work[0])


@pytest.mark.parametrize("last", [1, 1j], ids=["real", "complex"])
def test_overlaps_do_not_hold_the_gil(last):
    rows = np.ones((256, 1 << 16), np.complex64)
    rows[:, -1] = last
    overlaps, state = Overlaps(rows), rows[:1].copy()
    overlaps(state)
    with threadpool_limits(1):
        lets_go = any(share_unseen(lambda: overlaps(state)) < 0.3 for _ in range(40))
    assert lets_go, "`rows @ vector` holds the GIL for up to 500 rows; `rows.dot(vector)` does not"
