"""What a gate call means: definitions, modifiers and written-out matrices, down to operations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqs_serve.cancellation import checked
from eqs_serve.errors import count
from eqs_serve.qasm.circuit import MAX_TARGETS, Operation, qubits_of
from eqs_serve.qasm.gate_table import (
    CONTROLS_PER_GATE,
    GLOBAL_PHASE,
    ID,
    U3_PHASED,
    UNITARY_TOLERANCE,
    Primitive,
)
from eqs_serve.qasm.general.expressions import Expression, Value, Variables
from eqs_serve.qasm.general.formulas import Formula, Unbound
from eqs_serve.qasm.general.syntax import Modifier
from eqs_serve.qasm.general.tokens import Refusal
from eqs_serve.qasm.matrices import primitive_matrix

# A reset travels through gate bodies as an operation with this very matrix: Qiskit's
# `initialize` starts with one, and only the reader's top level knows whether that is harmless.
RESET = np.eye(2, dtype=np.complex128)
IDENTITY = np.eye(2, dtype=np.complex128)  # of `id`, which may act on an idle qubit
_MAX_POWER_QUBITS = 6
_MAX_UNBOUND_POWER = 1 << 16
_POWER_COST = 4  # gates that take as long as finding the eigenvectors of a small matrix


class Dense(NamedTuple):
    """Qulacs's ``DenseMatrix(targets, controls, re, im, …, control values…)``."""

    num_targets: int
    num_controls: int

    @property
    def num_angles(self) -> int:
        return 2 + (2 << 2 * self.num_targets) + self.num_controls

    @property
    def num_qubits(self) -> int:
        return self.num_targets + self.num_controls


@dataclass(frozen=True, slots=True)
class Defined:
    """A gate defined in the text or the library. `steps` is None for an opaque one."""

    name: str
    parameters: list[str]
    num_qubits: int
    steps: "list[Step] | None"
    num_gates: int
    depth: int

    @property
    def num_angles(self) -> int:
        return len(self.parameters)


Gate = Primitive | Dense | Defined


class Step(NamedTuple):
    """A checked call. In a body, `qubits` index the enclosing gate's qubits."""

    gate: Gate | Operation
    modifiers: list[Modifier]
    arguments: list[Expression]
    qubits: tuple[int, ...]
    variables: Variables
    position: int

    @property
    def num_gates(self) -> int:
        if isinstance(self.gate, Defined):
            return self.gate.num_gates
        if isinstance(self.gate, Dense):
            return dense_cost(self.gate.num_targets)
        return dense_cost(len(self.gate.targets)) if isinstance(self.gate, Operation) else 1


def dense_cost(num_targets: int) -> int:
    """A wide matrix counts as many gates, as it takes as long."""
    return 1 if num_targets <= 2 else 1 << num_targets


def _control_cost(controls: int) -> int:
    """The gates that so many controls count as, beside the one that they are on."""
    return controls.bit_count() // CONTROLS_PER_GATE


def check_unitary(matrix: NDArray[np.complex128], position: int) -> None:
    with np.errstate(all="ignore"):
        error = np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max()
    if not error <= UNITARY_TOLERANCE:
        reason = f"M·M† is {error:.2g} from the identity, and {UNITARY_TOLERANCE:g} is allowed"
        raise Refusal(f"the matrix is not unitary: {reason}", position)


def check_targets(num_targets: int, position: int) -> None:
    if not 1 <= num_targets <= MAX_TARGETS:
        reason = f"a matrix may act on 1 to {MAX_TARGETS} qubits, not {num_targets}"
        raise Refusal(reason, position)


class Expander:
    """Turns steps into operations. `charge` counts the gates that only expanding reveals."""

    def __init__(self, version: int, charge: Callable[[int, int], None]) -> None:
        self._version = version
        self._charge = charge

    def expand(self, step: Step, qubits: tuple[int, ...], variables: Variables) -> list[Operation]:
        controls = values = used = 0
        exponents = []
        for name, argument in checked(step.modifiers):
            if name == "inv":
                exponents.append(-1.0)
            elif name == "pow" and argument is not None:
                exponent = argument.evaluate(variables, self._version)
                exponents.append(real_value(exponent, step.position))
            else:
                number = argument.integer(step.variables, self._version) if argument else 1
                mask = sum(1 << qubit for qubit in qubits[used : used + number])
                controls |= mask
                values |= mask if name == "ctrl" else 0
                used += number
        arguments = [argument.evaluate(variables, self._version) for argument in step.arguments]
        operations = self._plain(step, arguments, qubits[used:])
        if step.modifiers and any(operation.matrix is RESET for operation in checked(operations)):
            raise Refusal("a gate that holds a reset cannot be modified", step.position)
        # Controls commute with powers, so only the order of the powers matters.
        for exponent in checked(reversed(exponents)):
            operations = self._power(operations, exponent, qubits[used:], step.position)
        if controls:
            self._charge(
                sum(_control_cost(o.controls | controls) for o in checked(operations)),
                step.position,
            )
            return [Operation(m, t, c | controls, v | values) for m, t, c, v in checked(operations)]
        return operations

    def _plain(
        self, step: Step, arguments: list[Value], qubits: tuple[int, ...]
    ) -> list[Operation]:
        gate = step.gate
        if isinstance(gate, Operation):
            return [gate._replace(targets=qubits)]
        if isinstance(gate, Defined):
            return self._body(gate, arguments, qubits, step.position)
        if len(qubits) > CONTROLS_PER_GATE:
            self._charge(len(qubits) // CONTROLS_PER_GATE, step.position)
        if isinstance(gate, Dense):
            numbers = [real_value(argument, step.position) for argument in checked(arguments)]
            return [_dense(gate, np.array(numbers), qubits, step.position)]
        angles = [a if isinstance(a, Formula) else real_value(a, step.position) for a in arguments]
        matrix: Any = Unbound(gate.family, tuple(angles))
        if Formula not in map(type, angles):
            given = np.array(angles, np.float64)
            matrix = IDENTITY if gate.family == ID else primitive_matrix(gate.family, given)
        if gate.family == GLOBAL_PHASE:
            return [Operation(matrix if Formula in map(type, angles) else matrix[:1, :1], ())]
        controls = sum(1 << qubit for qubit in qubits[:-1])
        return [Operation(matrix, qubits[-1:], controls, controls)]

    def _body(
        self, gate: Defined, arguments: list[Value], qubits: tuple[int, ...], position: int
    ) -> list[Operation]:
        # Inside a body, even a whole number is an angle: it never takes part in integer division.
        bound = {
            name: value * 1.0
            for name, value in zip(gate.parameters, checked(arguments), strict=True)
        }
        operations = []
        try:
            if gate.steps is None:
                raise Refusal(f"gate '{gate.name}' is opaque: it needs a definition", position)
            for step in checked(gate.steps):
                variables = {
                    name: bound.get(name, value) for name, value in checked(step.variables.items())
                }
                operations += self.expand(step, tuple(qubits[i] for i in step.qubits), variables)
        except Refusal as refusal:
            # The call is the place to look: the body may be sound, or part of the library.
            raise Refusal(refusal.reason, position) from None
        return operations

    def _power(
        self, operations: list[Operation], exponent: float, qubits: tuple[int, ...], position: int
    ) -> list[Operation]:
        is_unbound = any(isinstance(operation.matrix, Unbound) for operation in checked(operations))
        if is_unbound and not (exponent.is_integer() and abs(exponent) <= _MAX_UNBOUND_POWER):
            reason = "a gate that depends on an input takes only a whole power"
            raise Refusal(f"{reason} up to {_MAX_UNBOUND_POWER}: scale its angle instead", position)
        is_repeated = is_unbound or abs(exponent) <= 2 or len(qubits) > _MAX_POWER_QUBITS
        if exponent.is_integer() and is_repeated:
            repeats = int(abs(exponent)) if operations else 0
            cost = sum(
                dense_cost(len(o.targets)) + _control_cost(o.controls) for o in checked(operations)
            )
            self._charge(max(repeats - 1, 1) * cost, position)
            if exponent < 0:
                operations = [_inverse(operation) for operation in checked(reversed(operations))]
            return operations * repeats
        if len(operations) == 1:
            self._charge(_POWER_COST + dense_cost(len(operations[0].targets)) ** 2, position)
            return [operations[0]._replace(matrix=_raise(operations[0].matrix, exponent, position))]
        if len(qubits) > _MAX_POWER_QUBITS:
            reason = f"a fractional power needs a gate on at most {_MAX_POWER_QUBITS} qubits"
            raise Refusal(f"{reason}, and this one has {count(len(qubits), 'qubit')}", position)
        self._charge((_POWER_COST + dense_cost(len(qubits))) * (len(operations) + 1), position)
        return [Operation(_raise(_product(operations, qubits), exponent, position), qubits)]


def _inverse(operation: Operation) -> Operation:
    matrix: Any = operation.matrix
    matrix = matrix.inverse() if isinstance(matrix, Unbound) else matrix.conj().T
    return operation._replace(matrix=matrix)


def phase_as_gate(phase: Operation) -> Operation:
    """A global phase goes on qubit 0; a controlled one becomes a diagonal gate on a control."""
    matrix: Any = phase.matrix
    bit = phase.controls & -phase.controls
    at_zero, at_one = not phase.control_values & bit, phase.control_values & bit == bit
    if isinstance(matrix, Unbound):
        (angle,) = matrix.angles
        matrix = Unbound(U3_PHASED, (0.0, 0.0, angle * (at_one - at_zero), angle * at_zero))
    else:
        matrix = np.diag(np.where([at_zero, at_one], matrix[0, 0], 1))
    target = max(bit.bit_length() - 1, 0)
    return Operation(matrix, (target,), phase.controls ^ bit, phase.control_values & ~bit)


def real_value(value: Value, position: int) -> float:
    if isinstance(value, Formula):
        raise Refusal("only angles may depend on an input, not a power or a matrix", position)
    if value.imag:
        raise Refusal(f"an angle must be real, not {value}", position)
    return float(value.real)


def _dense(
    gate: Dense, numbers: NDArray[np.float64], qubits: tuple[int, ...], position: int
) -> Operation:
    size, end = 1 << gate.num_targets, len(numbers) - gate.num_controls
    matrix = numbers[2:end].view(np.complex128).reshape(size, size)
    check_unitary(matrix, position)
    controls = values = 0
    for qubit, value in zip(qubits[gate.num_targets :], numbers[end:], strict=True):
        if value not in (0, 1):
            raise Refusal(f"a control value must be 0 or 1, not {value:g}", position)
        controls |= 1 << qubit
        values |= int(value) << qubit
    return Operation(matrix, qubits[: gate.num_targets], controls, values)


def _product(operations: list[Operation], qubits: tuple[int, ...]) -> NDArray[np.complex128]:
    """The matrix of a run of operations, with the first of `qubits` in the lowest bit."""
    rows = np.arange(1 << len(qubits))
    product = np.eye(len(rows), dtype=np.complex128)
    for matrix, targets, controls, values in checked(operations):
        bits = [qubits.index(qubit) for qubit in targets]
        local = sum(((rows >> bit & 1) << index for index, bit in enumerate(bits)), 0 * rows)
        rest = rows & ~sum(1 << bit for bit in bits)
        full = matrix[local[:, None], local] * (rest[:, None] == rest)
        controls, values = (
            sum(1 << qubits.index(qubit) for qubit in qubits_of(mask))
            for mask in (controls, values)
        )
        product = np.where((rows & controls == values)[:, None], full @ product, product)
    return product


def _raise(
    matrix: NDArray[np.complex128], exponent: float, position: int
) -> NDArray[np.complex128]:
    """The principal power: each eigenvalue's angle is taken in (−π, π]."""
    from scipy.linalg import schur  # Slow to import, and few circuits need it.

    if abs(exponent) > 1e9:
        raise Refusal(f"a power of {exponent:g} would leave nothing but rounding error", position)
    triangle, vectors = schur(matrix, output="complex")
    angles = np.angle(np.diag(triangle))
    angles[angles < -np.pi + 1e-9] += 2 * np.pi
    power: NDArray[np.complex128] = (vectors * np.exp(1j * exponent * angles)) @ vectors.conj().T
    return power
