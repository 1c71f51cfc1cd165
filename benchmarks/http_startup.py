"""Seconds from starting `eqs serve` to its listening, with Numba's cache empty and then filled.

python -m benchmarks.http_startup MODELS [FLAG...]
"""

import sys
import tempfile
import time

from tests.server.harness import Server

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        for state in ("cold", "warm", "warm", "warm"):
            start = time.perf_counter()
            with Server(*sys.argv[1:], env={"NUMBA_CACHE_DIR": cache}) as server:
                seconds = time.perf_counter() - start
                print(f"{state}: {seconds:.1f} s, {server.resident_bytes() / 2**20:.0f} MB")
