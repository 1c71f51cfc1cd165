"""`Circuit` to Qiskit's circuits, and back."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PhaseGate, UCRYGate, UCRZGate, UGate, UnitaryGate, XGate
from scipy.sparse import dok_array

from eqs_serve.engine.contract import Floats
from eqs_serve.qasm import Circuit, Operation
from eqs_serve.qasm.circuit import qubits_of
from eqs_serve.qasm.gate_table import GLOBAL_PHASE, PHASE, RZ
from eqs_serve.qasm.variants import Variants
from eqs_serve.qasm.writer import is_cx, u3_angles

PLAIN_GATES = ["u", "cx"]


def to_qiskit(circuit: Circuit) -> Any:
    """A `QuantumCircuit` that prepares the same state, up to a phase."""
    translated = QuantumCircuit(circuit.num_qubits)
    if circuit.initial is not None:
        _prepare(translated, circuit.initial.astype(np.complex128))
    for operation in circuit:
        _append(translated, operation)
    return translated


def to_parametric(rows: Variants) -> Any:
    """A `QuantumCircuit` for all rows, with the four `parameters_of` each gate that varies.

    None if they have a state of their own, or if such a gate has several controls.
    """
    if rows.initial is not None or rows.blank.initial is not None:
        return None
    blank, slots = rows.blank, {int(slot[0]): place for place, slot in enumerate(rows.slots)}
    translated, angles = QuantumCircuit(blank.num_qubits), ParameterVector("x", 4 * len(slots))
    for operation, offset in zip(blank, blank.operations["offset"].tolist(), strict=True):
        if (place := slots.get(offset)) is None:
            _append(translated, operation)
            continue
        if len(controls := qubits_of(operation.controls)) > 1:
            return None
        theta, phi, lam, phase = angles[4 * place : 4 * place + 4]
        is_diagonal = rows.slots[place, 1] in (GLOBAL_PHASE, PHASE, RZ)
        (target,), wanted = operation.targets, int(bool(operation.control_values))
        if controls:
            gate = PhaseGate(phi + lam) if is_diagonal else UGate(theta, phi, lam)
            translated.rz(phase if wanted else -phase, *controls)
            translated.append(gate.control(ctrl_state=wanted, annotated=False), [*controls, target])
        elif is_diagonal:
            translated.rz(phi + lam, target)
        else:
            translated.u(theta, phi, lam, target)
    return translated


def parameters_of(matrices: Any) -> Floats:
    """θ, φ, λ and the phase of each (gates, 4), end to end."""
    a, b, c, d = matrices.T
    phase, lower = np.angle(a), np.angle(c)
    theta, lam = 2 * np.arctan2(abs(c), abs(a)), np.angle(a * d - b * c) - phase - lower
    return np.column_stack([theta, lower - phase, lam, phase]).ravel()


def as_linear(angles: list[Any], num_values: int) -> tuple[Any, Floats]:
    """The matrix and the offsets that give these formulas of a `to_parametric` circuit's values."""
    slopes, offsets = dok_array((len(angles), num_values)), np.empty(len(angles))
    for row, angle in enumerate(angles):
        offsets[row] = float(angle.bind(dict.fromkeys(angle.parameters, 0.0)))
        for value in angle.parameters:
            slopes[row, value.index] = complex(angle.gradient(value)).real
    return slopes.tocsr(), offsets


def _append(circuit: Any, operation: Operation) -> None:
    matrix, targets, mask, values = operation
    if is_cx(operation):
        circuit.cx(mask.bit_length() - 1, *targets)
    elif controls := qubits_of(mask):
        wanted = sum((values >> qubit & 1) << bit for bit, qubit in enumerate(controls))
        gate = _gate(matrix).control(len(controls), ctrl_state=wanted, annotated=False)
        circuit.append(gate, [*controls, *targets])
    elif len(targets) == 1:
        circuit.u(*u3_angles(matrix), *targets)
    else:
        circuit.append(_unitary(matrix), targets)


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


def _prepare(circuit: Any, state: Any) -> None:
    """Split the state one qubit at a time, by rotations that depend on the qubits above.

    Qiskit's `StatePreparation` gives a wrong state when amplitudes differ by many powers of ten.
    """
    is_real, steps = not state.imag.any(), []
    # A real state's signs go into its Y rotations, which halves the gates.
    sizes, phases = (state.real, np.zeros(len(state))) if is_real else (abs(state), np.angle(state))
    for qubit in range(circuit.num_qubits):
        steps.append((UCRZGate, phases[1::2] - phases[::2], qubit))
        steps.append((UCRYGate, 2 * np.arctan2(sizes[1::2], sizes[::2]), qubit))
        sizes, phases = np.hypot(sizes[::2], sizes[1::2]), (phases[::2] + phases[1::2]) / 2
    for gate, angles, qubit in steps[::-1]:
        if angles.any():
            circuit.append(gate(angles.tolist()), circuit.qubits[qubit:])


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
