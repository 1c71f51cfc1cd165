"""The general reader for a circuit with `input` values, whose gates wait for their angles."""

from typing import Any, NamedTuple

import numpy as np

from eqs_serve.errors import quote
from eqs_serve.limits import Limits
from eqs_serve.qasm.circuit import Operation
from eqs_serve.qasm.gate_table import GLOBAL_PHASE, PHASE, Primitive
from eqs_serve.qasm.general import syntax
from eqs_serve.qasm.general.budget import Budget
from eqs_serve.qasm.general.expressions import Value
from eqs_serve.qasm.general.formulas import Formula, Tape
from eqs_serve.qasm.general.gates import Expander, Step, real_value
from eqs_serve.qasm.general.interpreter import Interpreter
from eqs_serve.qasm.general.tokens import Refusal
from eqs_serve.qasm.workspace import Workspace

MAX_INPUTS = 1 << 16
_MAX_POWER = 1 << 16


class Unbound(NamedTuple):
    """Stands in an `Operation` for the matrix of a primitive gate."""

    family: int
    angles: tuple[Formula | float, ...]

    def inverse(self) -> "Unbound":
        angles = [-angle for angle in self.angles]
        angles[1:3] = angles[2:0:-1]  # U(θ, φ, λ)† is U(−θ, −λ, −φ).
        return Unbound(self.family, tuple(angles))


class _UnboundExpander(Expander):
    def _plain(
        self, step: Step, arguments: list[Value], qubits: tuple[int, ...]
    ) -> list[Operation]:
        gate = step.gate
        if not (isinstance(gate, Primitive) and any(isinstance(a, Formula) for a in arguments)):
            return super()._plain(step, arguments, qubits)
        angles = [a if isinstance(a, Formula) else real_value(a, step.position) for a in arguments]
        matrix: Any = Unbound(gate.family, tuple(angles))
        if gate.family == GLOBAL_PHASE:
            return [Operation(matrix, ())]
        controls = sum(1 << qubit for qubit in qubits[:-1])
        return [Operation(matrix, qubits[-1:], controls, controls)]

    def _power(
        self, operations: list[Operation], exponent: float, qubits: tuple[int, ...], position: int
    ) -> list[Operation]:
        if not any(isinstance(operation.matrix, Unbound) for operation in operations):
            return super()._power(operations, exponent, qubits, position)
        if not (exponent.is_integer() and abs(exponent) <= _MAX_POWER):
            reason = f"a gate that depends on an input takes only a whole power up to {_MAX_POWER}"
            raise Refusal(f"{reason}: scale its angle instead", position)
        self._charge(int(abs(exponent)) * len(operations), position)
        if exponent < 0:
            operations = [_inverse(operation) for operation in reversed(operations)]
        return operations * int(abs(exponent))


def _inverse(operation: Operation) -> Operation:
    matrix: Any = operation.matrix
    if isinstance(matrix, Unbound):
        matrix = matrix.inverse()
        return operation._replace(matrix=matrix)
    return operation.inverse()


class UnboundInterpreter(Interpreter):
    """Leaves identities in the workspace, and lists in `slots` what belongs in their place."""

    expander = _UnboundExpander

    def __init__(self, workspace: Workspace, limits: Limits, budget: Budget) -> None:
        super().__init__(workspace, limits, budget)
        self.tape = Tape()
        self.slots: list[tuple[int, Unbound]] = []  # by the number of the operation

    def run(self, statement: syntax.Statement) -> None:
        if not isinstance(statement, syntax.Input):
            super().run(statement)
            return
        name, position = statement.name, statement.position
        self.scope.declare_variable(syntax.Variable(position, "float", None, name, None))
        size = 1 if statement.size is None else self.scope.integer(statement.size)
        if not 1 <= size <= MAX_INPUTS - len(self.tape.inputs):
            raise Refusal(f"{quote(name)}: a circuit takes 1 to {MAX_INPUTS:,} inputs", position)
        if statement.size is None:
            self.scope.variables[name] = self.tape.new_input(name)
        else:
            self.scope.variables[name] = [self.tape.new_input(f"{name}[{i}]") for i in range(size)]
        self._imply_version(3)

    def _keep(self, operations: list[Operation]) -> None:
        first = int(self._progress["num_operations"])
        kept: list[Operation] = []
        for operation in operations:
            for part in _with_targets(operation):
                matrix: Any = part.matrix
                if isinstance(matrix, Unbound):
                    self.slots.append((first + len(kept), matrix))
                    matrix = np.eye(2, dtype=np.complex128)
                kept.append(part._replace(matrix=matrix))
        super()._keep(kept)


def _with_targets(operation: Operation) -> list[Operation]:
    """An unbound global phase goes on qubit 0, and a controlled one on one of its controls."""
    matrix: Any = operation.matrix
    _, targets, controls, values = operation
    if targets or not isinstance(matrix, Unbound):
        return [operation]
    bit = controls & -controls
    phase = Unbound(PHASE, matrix.angles)
    parts: list[Any] = (
        [matrix] if not bit else [phase] if values & bit else [matrix, phase.inverse()]
    )
    target = max(bit.bit_length() - 1, 0)
    return [Operation(part, (target,), controls ^ bit, values & ~bit) for part in parts]
