"""A first start beside a later one: how long it takes, and how fast the server then is.

    python -m benchmarks.cold_start [MODEL FILE]

MODEL is a model's folder, by default the shipped one. Needs wrk. Figures are medians of three runs.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import orjson

from benchmarks.http_tools import verdict, wrk
from tests.conftest import ROOT
from tests.server.harness import Server

SPEED = "requests in the first second"


def measure(model, file, caches):
    """Each of the two commands has a cache of its own."""
    command = [sys.executable, "-m", "eqs_serve", "predict", model, file]
    env, start = os.environ | {"NUMBA_CACHE_DIR": f"{caches}/predict"}, time.perf_counter()
    subprocess.run(command, env=env, check=True, capture_output=True)
    figures, start = {"seconds of eqs predict": time.perf_counter() - start}, time.perf_counter()
    with Server(model, env={"NUMBA_CACHE_DIR": f"{caches}/serve"}) as server:
        server.get("/readyz").raise_for_status()
        figures["seconds until ready"] = time.perf_counter() - start
        figures[SPEED] = wrk(f"{server.url}/predict", [orjson.dumps({"qasm": file.read_text()})], 1)
    return figures


def main(model=ROOT / "models/digits", file=ROOT / "models/digit-0.qasm"):
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as caches:
            rounds.append([measure(model, file, caches) for _ in ("empty", "full")])
    for name in rounds[0][0]:
        empty, full = (statistics.median(pair[side][name] for pair in rounds) for side in (0, 1))
        print(f"{name}: {empty:,.1f} with an empty cache, {full:,.1f} with a full one")
    ratio = statistics.median(empty[SPEED] / full[SPEED] for empty, full in rounds)
    return not verdict("speed on an empty cache / on a full one", ratio, 0.9)


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
