"""Circuits that Qiskit builds, exports in both versions, and simulates itself."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import library
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector, random_unitary
from qiskit.transpiler import CouplingMap

from eqs_serve import statevector
from tests.qasm.oracles import assert_same_state

pytestmark = pytest.mark.parametrize("export", [qasm2.dumps, qasm3.dumps], ids=["qasm2", "qasm3"])

GATES = {
    "unitary1": lambda: library.UnitaryGate(random_unitary(2, seed=1)),
    "unitary3": lambda: library.UnitaryGate(random_unitary(8, seed=1)),
    "controlled rxx": lambda: library.RXXGate(0.8).control(2, ctrl_state=1, annotated=False),
    "mcx": lambda: library.MCXGate(4, ctrl_state=5),
    "mcphase": lambda: library.MCPhaseGate(0.3, 3),
    "open control": lambda: library.CRYGate(0.4, ctrl_state=0),
    "power": lambda: library.ECRGate().power(0.37),
    "controlled phase": lambda: library.GlobalPhaseGate(0.3).control(1, annotated=False),
    "pauli": lambda: library.PauliGate("XYZ"),
    "evolution": lambda: library.PauliEvolutionGate(SparsePauliOp("XYZ"), 0.4).definition.to_gate(),
    "permutation": lambda: library.PermutationGate([2, 0, 1]),
    "qft": lambda: library.QFTGate(4),
}


def scrambled(num_qubits=5):
    circuit = QuantumCircuit(num_qubits)
    for qubit, angles in enumerate(np.random.default_rng(0).uniform(0.5, 2.5, (num_qubits, 3))):
        circuit.u(*angles, qubit)
    return circuit


@pytest.mark.parametrize("seed", range(40))
def test_random_circuits_agree(export, seed):
    circuit = scrambled(1 + seed % 8)
    circuit.compose(random_circuit(circuit.num_qubits, 10, seed=seed), inplace=True)
    expected = Statevector(circuit).data
    if seed % 3:
        circuit.measure_all()
    assert_same_state(statevector(export(circuit)), expected)


@pytest.mark.parametrize("name", GATES)
def test_composite_gates_agree(export, name):
    circuit, gate = scrambled(), GATES[name]()
    circuit.append(gate, [3, 0, 4, 1, 2][: gate.num_qubits])
    assert_same_state(statevector(export(circuit)), Statevector(circuit).data)


@pytest.mark.parametrize("state", [random_statevector(8, seed=2).data, "+-r", "l01", 5], ids=str)
def test_prepared_states_agree(export, state):
    circuit = QuantumCircuit(4)
    # The version 3 exporter rejects `initialize`, which is not a gate.
    (circuit.initialize if export is qasm2.dumps else circuit.prepare_state)(state, [2, 0, 3])
    circuit.ch(0, 1)
    assert_same_state(statevector(export(circuit)), Statevector(circuit).data)


@pytest.mark.parametrize("basis", ["rz sx x ecr", "rz sx cz rzz", "r rxx", "rx rz iswap"])
def test_transpiled_circuits_agree(export, basis):
    circuit = transpile(
        random_circuit(5, 5, seed=3),
        basis_gates=basis.split(),
        coupling_map=CouplingMap.from_line(5),
        seed_transpiler=0,
    )
    assert_same_state(statevector(export(circuit)), Statevector(circuit).data)


def test_delays_in_several_units_do_nothing(export):
    circuit = scrambled()
    circuit.delay(10, 0)
    circuit.delay(1.5, 1, "us")
    assert_same_state(statevector(export(circuit)), Statevector(scrambled()).data)


def test_a_gate_that_only_one_version_can_hold_agrees(export):
    circuit = scrambled()
    if export is qasm2.dumps:  # with complex arguments
        circuit.append(library.DiagonalGate(list(np.exp(1j * np.arange(8) ** 2))), [3, 0, 1])
    else:  # defined on no qubits
        circuit.append(library.GlobalPhaseGate(0.3), [])
    assert_same_state(statevector(export(circuit)), Statevector(circuit).data)
