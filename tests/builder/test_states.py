"""Both forms of states show the same of single qubits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Pauli, Statevector, partial_trace

from eqs_builder.states import DenseStates, WideStates
from eqs_serve.engine.mps.engine import MpsEngine
from eqs_serve.errors import BundleError
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.qasm import read_qasm

WIDTH = 6


def entangled(seed):
    """Each seed has other pairs, and so other bonds."""
    generator, circuit = np.random.default_rng(seed), QuantumCircuit(WIDTH)
    for _ in range(1 + 3 * seed):
        for qubit in range(WIDTH):
            circuit.u(*generator.uniform(0, 1, 3), qubit)
        circuit.cx(*generator.choice(WIDTH, 2, replace=False).tolist())
    return circuit


CIRCUITS = [entangled(seed) for seed in range(4)]
PARSED = [read_qasm(qasm2.dumps(circuit)) for circuit in CIRCUITS]


@pytest.mark.parametrize("kind", [DenseStates, WideStates])
def test_bloch_vectors_are_qiskits(kind):
    states = kind.join([kind.prepare(circuit, DEFAULT_LIMITS) for circuit in PARSED])
    wanted = [
        [[state.expectation_value(Pauli(p), [q]).real for p in "XYZ"] for q in range(WIDTH)]
        for state in map(Statevector, CIRCUITS)
    ]
    np.testing.assert_allclose(states.bloch_vectors(), wanted, atol=1e-5)


def test_matrix_product_states_reduce_to_single_qubits_only():
    engine, qubits = MpsEngine(), (4, 0, 5)
    states = [engine.prepare(circuit) for circuit in PARSED]
    wanted = [
        np.ravel([partial_trace(state, list({*range(WIDTH)} - {q})).data for q in qubits])
        for state in map(Statevector, CIRCUITS)
    ]
    found = engine.reduced(states, tuple((qubit,) for qubit in qubits))
    np.testing.assert_allclose(found, wanted, atol=1e-5)
    with pytest.raises(BundleError, match="several qubits"):
        engine.reduced(states, ((0, 1),))
