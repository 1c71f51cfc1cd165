"""`eqs predict` on one file, and `eqs serve` until it answers, with an empty cache and a full one.

    python -m benchmarks.cold_start [MODEL FILE]

MODEL is a model's folder, by default the shipped one. Each time is the median of three runs.
The target for each ratio is 4 or less.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.conftest import ROOT
from tests.server.harness import Server


def eqs(env, *arguments):
    command = [sys.executable, "-m", "eqs_serve", *arguments]
    subprocess.run(command, env=os.environ | env, check=True, stdout=subprocess.DEVNULL)


def measure(model, file, env):
    start = time.perf_counter()
    eqs(env, "predict", model, file)
    times = {"predict": time.perf_counter() - start}
    start = time.perf_counter()
    with Server(model.parent, "--only", model.name, env=env) as server:
        server.get("/readyz").raise_for_status()
        times["serve: ready"] = time.perf_counter() - start
        if file.suffix == ".qasm":
            server.post("/predict", content=file.read_bytes()).raise_for_status()
            times["serve: first answer"] = time.perf_counter() - start
    return times


def main(model=ROOT / "models/digits", file=ROOT / "models/digit-0.qasm"):
    with tempfile.TemporaryDirectory() as folder:

        def using(cache):
            return {"NUMBA_CACHE_DIR": f"{folder}/{cache}", "EQS_COMPILE": ""}

        start = time.perf_counter()
        eqs(using("full"), "warm", model)
        print(f"eqs warm: {time.perf_counter() - start:.1f} s")
        rounds = [[measure(model, file, using(c)) for c in (index, "full")] for index in range(3)]
    for name in rounds[0][0]:
        empty, full = (statistics.median(pair[side][name] for pair in rounds) for side in (0, 1))
        print(f"{name}: {empty:.1f} s empty, {full:.1f} s full, ratio {empty / full:.2f}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
