"""Build models from a data set's training part, and report on its test part.

    python -m benchmarks.builds DATA ['BUILD FLAGS']... [--no-peer] [--keep DIR]

Each build is a whole `eqs build` process, timed beside Qulacs converting and simulating the same
training files on one thread. A build without flags comes first. Run it twice on a new machine, as
the first build also compiles.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.qulacs_route import qulacs_state
from eqs_serve import Model, Options, Prediction, load_bundle
from eqs_serve.sources import Dataset, read_dataset

CONFIDENCE, SEEDS = 0.99, 3


def qulacs_seconds(data: str) -> float:
    texts = [sample.text.decode() for sample in read_dataset(data).samples]
    start = time.perf_counter()
    for text in texts:
        qulacs_state(text)
    return time.perf_counter() - start


def build(data: str, flags: str, models: Path) -> tuple[float, float]:
    """Seconds, and peak memory in GB."""
    command = [
        sys.executable,
        "-m",
        "eqs_serve",
        "build",
        data,
        "--baseline",
        "--name",
        "m",
        "--models",
        str(models),
    ]
    start = time.perf_counter()
    with subprocess.Popen([*command, *shlex.split(flags)], stdout=sys.stderr) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the build failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def assess(model: Model, test: Dataset) -> None:
    default = model.bundle.default_shots
    budgets = [default >> halvings for halvings in range(6) if default >> halvings]
    runs = {"exact": [Options(0)], "kernel": [Options(method="kernel")]}
    runs["early"] = [Options(None, seed, confidence=CONFIDENCE) for seed in range(SEEDS)]
    runs |= {str(shots): [Options(shots, seed) for seed in range(SEEDS)] for shots in budgets}
    answers: dict[str, list[tuple[Prediction, str, str]]] = {name: [] for name in runs}
    named = [(name, options) for name, listed in runs.items() for options in listed]
    found = model.answers((sample.input for sample in test.samples), [o for _, o in named])
    for sample, predictions in zip(test.samples, found, strict=True):
        for (name, _), prediction in zip(named, predictions, strict=True):
            answers[name].append((prediction, sample.label, predictions[0].label))
    accuracy = {
        name: fmean(p.label == true for p, true, _ in rows) for name, rows in answers.items()
    }
    gates = np.mean([circuit.two_qubit_gates for circuit in model.bundle.circuits])
    circuits, support = len(model.bundle.circuits), model.bundle.support_circuits
    print(f"  {circuits} circuits of {gates:.0f} gates, in place of {support}")
    print(f"  accuracy: exact {accuracy['exact']:.4f}, kernel model {accuracy['kernel']:.4f}")
    print("  by shots: " + ", ".join(f"{shots} {accuracy[str(shots)]:.4f}" for shots in budgets))
    resolved = [p.label == exact for p, _, exact in answers["early"] if p.resolved]
    print(
        f"  confidence {CONFIDENCE}: accuracy {accuracy['early']:.4f} at "
        f"{fmean(p.total_shots for p, _, _ in answers['early']):.0f} total shots, in at most "
        f"{max(p.rounds for p, _, _ in answers['early'])} rounds; "
        f"{len(resolved) / len(answers['early']):.1%} resolved, of which "
        f"{fmean(resolved or [0]):.2%} have the exact label",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", help="a data set with train and test parts")
    parser.add_argument("flags", nargs="*", help="the flags of each further build, in quotes")
    parser.add_argument("--no-peer", action="store_true", help="do not time Qulacs")
    parser.add_argument("--keep", type=Path, help="a folder of models, to keep the builds in as m")
    options = parser.parse_args()
    test = read_dataset(options.data, split="test")
    peer = None if options.no_peer else qulacs_seconds(options.data)
    for flags in ["", *options.flags]:
        with tempfile.TemporaryDirectory() as scratch:
            models = options.keep or Path(scratch)
            seconds, memory = build(options.data, flags, models)
            ratio = f" ({seconds / peer:.2f} times Qulacs's {peer:.1f} s)" if peer else ""
            print(f"{Path(options.data).name} {flags}: {seconds:.1f} s{ratio}, {memory:.2f} GB")
            assess(load_bundle(models / "m"), test)


if __name__ == "__main__":
    main()
