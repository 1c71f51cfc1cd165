import platform
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from eqs_serve.server import allocator

SIZE = 20 * 2**20


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heaps are trimmed")
def test_a_thread_keeps_freed_arrays_until_it_returns_them():
    def resident_after(job):
        thread.submit(job).result()
        return psutil.Process().memory_info().rss

    with ThreadPoolExecutor(1) as thread:
        before = resident_after(allocator.return_freed)
        assert resident_after(lambda: np.ones(SIZE, np.uint8).sum()) > before + SIZE / 2
        assert resident_after(allocator.return_freed) < before + SIZE / 4
