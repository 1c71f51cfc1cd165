"""Text to state: the tuned path beside Qulacs's converter and simulator, on one thread each.

    python benchmarks/text_to_state.py DATA... [--samples N] [--rounds R] [--target T]

Fails unless every data set is `--target` times as fast, with every amplitude within 1e-4.
"""

import argparse
import os
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["QULACS_NUM_THREADS"] = "1"  # read at import

import numpy as np
import qulacs
from qulacs.converter import convert_QASM_to_qulacs_circuit

from eqs_builder.data import read_dataset
from eqs_serve import statevector
from eqs_serve.qasm import read_qasm

TOLERANCE = 1e-4


def qulacs_convert(text: str) -> Any:
    return convert_QASM_to_qulacs_circuit(text.splitlines())


def qulacs_state(text: str) -> Any:
    circuit = qulacs_convert(text)
    state = qulacs.QuantumState(circuit.get_qubit_count())
    circuit.update_quantum_state(state)
    return state.get_vector()


def state_error(text: str) -> float:
    """The largest difference in an amplitude, up to global phase."""
    ours, theirs = statevector(text), qulacs_state(text)
    phase = np.exp(1j * np.angle(np.vdot(ours, theirs)))
    return float(np.abs(ours * phase - theirs / np.linalg.norm(theirs)).max())


def mean_ms(function: Callable[[str], object], texts: list[str]) -> float:
    start = time.perf_counter()
    for text in texts:
        function(text)
    return (time.perf_counter() - start) / len(texts) * 1e3


def measure(path: str, num_samples: int, num_rounds: int, target: float) -> bool:
    """Print one data set's row, and return whether it meets the targets."""
    dataset = read_dataset(path, default_split="test")
    chosen = np.random.default_rng(0).permutation(len(dataset.samples))[:num_samples]
    texts = [dataset.samples[index].text.decode() for index in chosen]
    error = max(map(state_error, texts))  # This also warms both routes up.
    # The routes take turns, so that a change in the machine's speed meets them all.
    routes = (statevector, read_qasm, qulacs_state, qulacs_convert)
    rounds = [[mean_ms(route, texts) for route in routes] for _ in range(num_rounds)]
    ours, reading, theirs, converting = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"| {Path(path).name} | {dataset.num_qubits} | {len(texts)} "
        f"| {ours:.3f} ({reading:.3f}) | {theirs:.2f} ({converting:.2f}) "
        f"| {theirs / ours:.1f} | {error:.1e} |"
    )
    return theirs / ours >= target and error <= TOLERANCE


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="+", help="data set folders or archives")
    parser.add_argument("--samples", type=int, default=100, help="circuits drawn from each")
    parser.add_argument("--rounds", type=int, default=3, help="the median round is reported")
    parser.add_argument("--target", type=float, default=30, help="the least speed-up that passes")
    options = parser.parse_args()
    print("| Data | Qubits | Circuits | Ours, ms (reading) | Qulacs, ms (converting) ", end="")
    print("| Speed-up | Largest error |\n" + "|---" * 7 + "|")
    met = [measure(path, options.samples, options.rounds, options.target) for path in options.data]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
