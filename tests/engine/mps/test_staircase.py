"""Reading through staircases, against Qiskit's state vectors."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.quantum_info import Statevector, random_unitary

from eqs_serve.engine.contract import Measurement
from eqs_serve.engine.mps.engine import MpsEngine
from eqs_serve.errors import BundleError
from eqs_serve.qasm import read_qasm
from tests.samples import random_qasm

RISING = "".join(f"cx q[{low}], q[{low + 1}];" for low in range(7))


def descending(qubits, layers, seed):
    circuit = QuantumCircuit(qubits)
    for layer in range(layers):
        for low in reversed(range(qubits - 1)):
            circuit.unitary(random_unitary(4, seed=100 * seed + 10 * layer + low), [low, low + 1])
    return transpile(circuit, basis_gates=["u3", "cx"], optimization_level=0)


@pytest.mark.parametrize(("qubits", "layers"), [(2, 1), (6, 1), (5, 2), (7, 4)])
def test_outcomes_and_their_neighbours_have_the_probabilities_of_a_state_vector(qubits, layers):
    circuits = [descending(qubits, 1 + seed % layers, seed) for seed in range(9)]
    outcomes, text = [0, 0, 2**qubits - 1], random_qasm(qubits, 5)
    start, expected = QuantumCircuit.from_qasm_str(text), []
    for circuit in circuits:
        found = Statevector(start.compose(circuit)).probabilities()
        expected += [found[0], found[1 << np.arange(qubits)].sum(), found[-1]]
    engine = MpsEngine()
    read = engine.listed(
        [Measurement(read_qasm(qasm2.dumps(c)), outcomes, None, (0, 1, 0)) for c in circuits]
    )
    (found,) = read([engine.prepare(read_qasm(text))]).expectations
    assert found == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(
    ("gates", "measured"),
    [("cx q[0], q[2];", None), (RISING, None), ("h q;", (0, 1))],
)
def test_any_other_measurement_is_refused(gates, measured):
    with pytest.raises(BundleError, match="descend the line"):
        MpsEngine().listed([Measurement(read_qasm(f"qreg q[8]; {gates}"), [0], measured)])
