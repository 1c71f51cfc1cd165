"""cx counts for the first label's leading eigenvectors: extended AQCE beside Qiskit's Isometry.

AQCE is approximate, so each count comes with the lowest fidelity among the eigenvectors. Both
sides' fidelities are those of the finished circuits, as Qiskit simulates them.
"""

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit.library import Isometry
from qiskit.quantum_info import Statevector

from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.circuits.synthesis import to_qasm
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import BuildSettings
from eqs_builder.svm.gram import fidelity_gram
from eqs_builder.svm.machine import fit_svm
from eqs_builder.training_set import TrainingSet
from eqs_serve.sources import read_dataset

FIDELITIES = (0.6, 0.9, 0.99)
WIDEST = 12  # Isometry needs over 2^qubits cx for each eigenvector.


def eigenvectors(dataset, rank):
    """Those of the paper's SVM, at C = 1."""
    with Workers(1) as workers:
        data = TrainingSet.simulate(dataset, workers)
        kernel = fidelity_gram(data.states, workers)
        svm = fit_svm(kernel, data.targets, data.task.machines(1)[0], workers)
    return data.states.diagonalize(svm.coefficients[:, 0], rank).vectors


def assess(circuit, targets):
    """The number of cx, and the lowest fidelity."""
    reached = (
        Statevector.from_int(k, targets.shape[1]).evolve(circuit) for k in range(len(targets))
    )
    fidelities = [abs(np.vdot(a, b.data)) ** 2 for a, b in zip(targets, reached, strict=True)]
    return circuit.count_ops().get("cx", 0), min(fidelities)


def exact(targets, num_qubits):
    """Of all optimization levels that keep the isometry, the one with the fewest cx."""
    # Isometry wants columns that are orthonormal in double precision.
    columns, _ = scipy.linalg.polar(targets.T.astype(np.complex128))
    circuit = QuantumCircuit(num_qubits)
    circuit.append(Isometry(columns, 0, 0), range(num_qubits))
    options = {"basis_gates": ["u", "cx"], "seed_transpiler": 0, "qubits_initially_zero": False}
    unrolled = transpile(circuit, optimization_level=0, **options)
    circuits = [transpile(unrolled, optimization_level=level, **options) for level in (1, 2, 3)]
    for candidate in sorted([*circuits, unrolled], key=lambda c: c.count_ops().get("cx", 0)):
        count, fidelity = assess(candidate, targets)
        if fidelity > 1 - 1e-4:
            break
    return count, fidelity


def approximate(targets, num_qubits, max_gates):
    """The first circuit to reach each of FIDELITIES, or the last before `max_gates` ends that."""
    encoder, settings = Aqce(targets, allowed_pairs("all", num_qubits)), BuildSettings()
    circuit, generator, lowest = GateSequence.empty(), np.random.default_rng(0), 0.0
    for wanted in FIDELITIES:
        while lowest < wanted and len(circuit) < max_gates:
            count = min(1 + len(circuit) // 16, max_gates - len(circuit))
            circuit = encoder.grow(circuit, count, settings.sweeps, generator)
            lowest = encoder.fidelities(circuit).min()
        yield *assess(qasm2.loads(to_qasm(circuit, num_qubits)), targets), lowest
        if lowest < wanted:
            return


def measure(options):
    columns = " | ".join(f"AQCE to {fidelity}" for fidelity in FIDELITIES)
    print(f"| Data | Qubits | Rank | Isometry: cx (fidelity) | {columns} |")
    print("|---" * (4 + len(FIDELITIES)) + "|")
    agree = True
    for path in options.data:
        dataset = read_dataset(path, default_split="train")
        width = dataset.num_qubits
        if width > WIDEST:
            print(f"| {path.name} | {width} | | too wide |" + " |" * len(FIDELITIES))
            continue
        vectors = eigenvectors(dataset, max(options.ranks))
        for rank in options.ranks:
            if rank > len(vectors):
                continue
            theirs = exact(vectors[:rank], width)
            ours = list(approximate(vectors[:rank], width, options.max_gates))
            agree &= theirs[1] > 1 - 1e-4 and all(abs(a - b) < 1e-3 for _, a, b in ours)
            cells = [f"{count:,} ({fidelity:.3f})" for count, fidelity, *_ in (theirs, *ours)]
            cells += [""] * (len(FIDELITIES) - len(ours))
            print(f"| {path.name} | {width} | {rank} | {' | '.join(cells)} |", flush=True)
    return agree
