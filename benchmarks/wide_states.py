"""The matrix product state simulator beside Aer's and quimb's: agreement, speed and growth.

    python -m benchmarks.wide_states [FOLDER]

FOLDER holds QASMBench's large circuits. Needs quimb, which is best given an environment of its
own, as it and PennyLane ask for different releases of autoray.
"""

import argparse
import resource
import statistics
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import quimb.tensor
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from threadpoolctl import threadpool_limits

from benchmarks.http_tools import verdict
from eqs_serve import QasmError, fidelity
from eqs_serve.engine import MpsEngine
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.qasm import read_qasm
from tests.engine.mps.oracles import aer_tensors, slightly_turned, squared_overlap, zz_text

ROUNDS, TURN_SECONDS = 5, 0.3
CUTOFFS = (1e-16, 1e-10, 1e-7)  # A peer may drop as much as we may.


def ours(text):
    return MpsEngine(DEFAULT_LIMITS).prepare(read_qasm(text))


def aer(simulator, text):
    circuit = QuantumCircuit.from_qasm_str(text)
    circuit.save_matrix_product_state()
    return simulator.run(circuit, shots=1).result()


def by_quimb(kind, cutoff, text):
    return kind.from_openqasm2_str(text, cutoff=cutoff).psi


def seconds(route, texts):
    """The mean for one text."""
    start, calls = time.perf_counter(), 0
    while (taken := time.perf_counter() - start) < TURN_SECONDS:
        route(texts[calls % len(texts)])
        calls += 1
    return taken / calls


def maps(width):
    generator = np.random.default_rng(width)
    return [zz_text(generator.uniform(0, 2 * np.pi, width)) for _ in range(8)]


def speed():
    texts = maps(100)
    simulators = {
        (cutoff, lapack): AerSimulator(
            method="matrix_product_state",
            matrix_product_state_truncation_threshold=cutoff,
            max_parallel_threads=1,
            mps_lapack=lapack,
        )
        for cutoff in CUTOFFS
        for lapack in (False, True)
    }
    kinds = quimb.tensor.CircuitMPS, quimb.tensor.CircuitPermMPS
    peers = {
        "Aer": [partial(aer, simulator) for simulator in simulators.values()],
        "quimb": [partial(by_quimb, kind, cutoff) for kind in kinds for cutoff in CUTOFFS],
    }
    for route in (ours, *peers["Aer"], *peers["quimb"]):
        route(texts[0])
    routes = {name: min(found, key=partial(seconds, texts=texts)) for name, found in peers.items()}
    routes["ours"] = ours
    rounds = [{name: seconds(r, texts) for name, r in routes.items()} for _ in range(ROUNDS)]
    for name in routes:
        print(f"{name}: {statistics.median(each[name] for each in rounds) * 1e3:.3f} ms")
    own_clock = statistics.median(routes["Aer"](text).results[0].time_taken for text in texts)
    print(f"Aer by its own clock, without reading or conversion: {own_clock * 1e3:.3f} ms")
    overlap = squared_overlap(ours(texts[0]).tensors(), aer_tensors(texts[0]))
    print(f"fidelity with Aer's state: {overlap:.6f}")
    ratios = [min(each["Aer"], each["quimb"]) / each["ours"] for each in rounds]
    return verdict("the faster peer / ours", statistics.median(ratios), 10)


def growth():
    times, peaks = {}, {}
    for width in (50, 100, 200, 500):
        texts = maps(width)
        times[width] = statistics.median(seconds(ours, texts) for _ in range(3))
        tracemalloc.start()
        state = ours(texts[0])
        peaks[width] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{width} qubits: {times[width] * 1e3:.3f} ms, a peak of {peaks[width] / 1e3:,.0f} KB, "
            f"a state of {state.entries.nbytes / 1e3:,.0f} KB"
        )
    pairs = (("time", times), ("memory", peaks))
    met = [verdict(f"{name}, 500 / 50", by[500] / by[50], high=15) for name, by in pairs]
    return all(met)


def refusal(path):
    start = time.perf_counter()
    try:
        fidelity(path.read_text(), path.read_text())
    except QasmError as error:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(f"{path.stem}: {error}; the whole process has taken {peak:.0f} MB")
        return verdict("seconds to refuse", time.perf_counter() - start, high=2)
    return False


def agreement(paths):
    differences = []
    for path in paths:
        texts = slightly_turned(path.read_text())
        theirs, found = squared_overlap(*map(aer_tensors, texts)), fidelity(*texts)
        differences.append(abs(found - theirs))
        print(f"{path.stem}: {found:.6f}, by Aer {theirs:.6f}", flush=True)
    return verdict("the largest difference, in millionths", max(differences) * 1e6, high=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?")
    folder, met = parser.parse_args().folder, []
    fidelity(*maps(50)[:2])
    with threadpool_limits(1):
        if folder:
            met += [refusal(path) for path in folder.glob("qv_*.qasm")]
            met.append(agreement([p for p in sorted(folder.glob("*.qasm")) if p.name[:2] != "qv"]))
        met += [speed(), growth()]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
