"""Random circuits for the engine's tests, and their check."""

from dataclasses import replace

import numpy as np
from scipy.stats import ortho_group, unitary_group

from eqs_serve.engine import simulate
from eqs_serve.engine.qulacs_route import run_qulacs
from eqs_serve.qasm import Circuit, Operation


def random_operation(random, qubits, num_controls=0, real=False):
    """A random matrix on `qubits`, of which the last `num_controls` are controls."""
    split = len(qubits) - num_controls
    matrix = (ortho_group if real else unitary_group).rvs(1 << split, random_state=random)
    controls = sum(1 << int(qubit) for qubit in qubits[split:])
    values = controls & int(random.integers(1 << 30))
    return Operation(matrix.astype(complex), tuple(map(int, qubits[:split])), controls, values)


def random_circuit(random, num_qubits, num_gates, max_width=3, real=False):
    """A gate on every qubit, then `num_gates` gates of mixed widths and controls."""
    operations = [random_operation(random, [qubit], real=real) for qubit in range(num_qubits)]
    for _ in range(num_gates):
        qubits = random.permutation(num_qubits)[: random.integers(1, max_width + 1)]
        operations.append(random_operation(random, qubits, random.integers(len(qubits)), real))
    return Circuit.from_operations(num_qubits, operations)


def random_state(random, num_qubits):
    state = random.normal(size=1 << num_qubits) + 1j * random.normal(size=1 << num_qubits)
    return state / np.linalg.norm(state)


def assert_matches_qulacs(circuit, initial=None):
    circuit = replace(circuit, initial=initial)
    state = simulate(circuit)
    assert state.dtype == np.complex64
    assert np.linalg.norm(state - run_qulacs(circuit).get_vector()) < 1e-5
