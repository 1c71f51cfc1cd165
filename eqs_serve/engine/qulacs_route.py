"""The second back end: Qulacs, in double precision, gate by gate."""

from typing import Any

import qulacs

from eqs_serve.qasm.circuit import Circuit, qubits_of


def to_qulacs(circuit: Circuit) -> Any:
    """The same circuit as a `qulacs.QuantumCircuit`."""
    converted = qulacs.QuantumCircuit(circuit.num_qubits)
    for matrix, targets, controls, values in circuit:
        gate = qulacs.gate.DenseMatrix(list(targets), matrix)
        for qubit in qubits_of(controls):
            gate.add_control_qubit(qubit, values >> qubit & 1)
        converted.add_gate(gate)
    return converted


def run_qulacs(circuit: Circuit) -> Any:
    """The normalized `qulacs.QuantumState` that `circuit` prepares."""
    state = qulacs.QuantumState(circuit.num_qubits)
    if circuit.initial is not None:
        state.load(circuit.initial.tolist())
    to_qulacs(circuit).update_quantum_state(state)
    state.normalize(state.get_squared_norm())
    return state
