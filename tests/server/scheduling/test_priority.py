import os
import sys

import pytest

from eqs_serve.server.scheduling.queues import two_threads


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has priorities for threads")
def test_only_the_background_thread_gets_a_lower_priority():
    def priority():
        return os.nice(0), os.sched_getscheduler(0)

    before, (plain, background) = priority(), two_threads("test")
    with plain, background:
        niceness, policy = background.submit(priority).result()
        assert plain.submit(priority).result() == priority() == before
    assert niceness == min(before[0] + 10, 19)
    assert policy in (os.SCHED_BATCH, before[1])  # A sandbox may refuse the change.
