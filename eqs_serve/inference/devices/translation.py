"""`Circuit` to Qiskit's circuits, and back."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PhaseGate, StatePreparation, UnitaryGate, XGate

from eqs_serve.qasm import Circuit, Operation
from eqs_serve.qasm.circuit import qubits_of
from eqs_serve.qasm.writer import is_cx, u3_angles

PLAIN_GATES = ["u", "cx"]


def to_qiskit(circuit: Circuit) -> Any:
    """A `QuantumCircuit` that prepares the same state, up to a phase."""
    translated = QuantumCircuit(circuit.num_qubits)
    if circuit.initial is not None:
        state = circuit.initial.astype(np.complex128)
        translated.append(StatePreparation(state / np.linalg.norm(state)), translated.qubits)
    for operation in circuit:
        matrix, targets, mask, values = operation
        if is_cx(operation):
            translated.cx(mask.bit_length() - 1, *targets)
        elif controls := qubits_of(mask):
            wanted = sum((values >> qubit & 1) << bit for bit, qubit in enumerate(controls))
            gate = _gate(matrix).control(len(controls), ctrl_state=wanted, annotated=False)
            translated.append(gate, [*controls, *targets])
        elif len(targets) == 1:
            translated.u(*u3_angles(matrix), *targets)
        else:
            translated.append(_unitary(matrix), targets)
    return translated


def to_plain(circuit: Circuit) -> Circuit:
    """The same state from |0…0⟩, by one-qubit gates and `cx` alone."""
    lowered = _lower(to_qiskit(circuit))
    operations = []
    for instruction in lowered.data:
        *controls, target = (lowered.find_bit(qubit).index for qubit in instruction.qubits)
        mask = sum(1 << control for control in controls)
        gate = XGate() if controls else instruction.operation
        operations.append(Operation(gate.to_matrix(), (target,), mask, mask))
    return Circuit.from_operations(circuit.num_qubits, operations)


def _gate(matrix: Any) -> Any:
    """A gate to put controls on, so its phase matters. Qiskit has short forms for X and P."""
    if matrix.tolist() == XGate().to_matrix().tolist():
        return XGate()
    if matrix.shape == (2, 2) and matrix[0].tolist() == [1, 0]:
        return PhaseGate(float(np.angle(matrix[1, 1])))
    # A controlled `UnitaryGate` would be synthesized from one matrix on all the qubits.
    alone = QuantumCircuit(len(matrix).bit_length() - 1)
    alone.append(_unitary(matrix), alone.qubits)
    return _lower(alone).to_gate()


def _unitary(matrix: Any) -> Any:
    """The nearest unitary, since a file may give a matrix to only a few digits."""
    left, _, right = np.linalg.svd(matrix)
    return UnitaryGate(left @ right, check_input=False)


def _lower(circuit: Any) -> Any:
    # Higher levels may drop a swap and relabel the qubits after it.
    return transpile(
        circuit, basis_gates=PLAIN_GATES, optimization_level=1, qubits_initially_zero=False
    )
