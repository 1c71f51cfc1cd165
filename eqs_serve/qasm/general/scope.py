"""Names in force, and the checks that tie a statement to them."""

from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from eqs_serve.cancellation import checked, checkpoint
from eqs_serve.errors import count, quote
from eqs_serve.limits import MAX_WIDTH, Limits
from eqs_serve.qasm.gate_table import BYTES_PER_GATE, QUBITS_PER_GATE
from eqs_serve.qasm.general import syntax
from eqs_serve.qasm.general.budget import Budget
from eqs_serve.qasm.general.conversions import as_angle, convert
from eqs_serve.qasm.general.expressions import Expression, Value, Variable
from eqs_serve.qasm.general.formulas import Formula, Tape
from eqs_serve.qasm.general.operands import Members, loop_range, select
from eqs_serve.qasm.general.tokens import Refusal

_MAX_INPUTS = 1 << 16
_LOOP_BYTES_PER_STEP = 16  # A long statement takes longer than a short one, on every turn.


class Scope:
    """Registers and variables. Like gates, each kind has its own names: ``qreg x[2]`` is fine."""

    def __init__(self, progress: Any, limits: Limits, budget: Budget) -> None:
        self.registers: ChainMap[str, Members] = ChainMap()
        self.variables: ChainMap[str, Variable] = ChainMap()
        self.tape = Tape()
        self._progress = progress
        self._limits = limits
        self._budget = budget
        self._in_gate = False
        self._depth = 0  # of subroutine calls

    @property
    def version(self) -> int:
        return int(self._progress["version"])

    def integer(self, expression: Expression) -> int:
        return expression.integer(self.variables, self.version)

    def declare_register(self, name: str, members: Members, position: int) -> None:
        if name in self.registers.maps[0]:
            raise Refusal(f"register {quote(name)} is already declared", position)
        self.registers[name] = members

    def declare_variable(self, statement: syntax.Variable) -> None:
        value = statement.value and statement.value.evaluate(self.variables, self.version)
        declared = syntax.Parameter(statement.type, statement.name, statement.width)
        self._declare_value(declared, value, statement.position)

    def _declare_value(
        self, declared: syntax.Parameter, value: Value | None, position: int
    ) -> None:
        kind, name, size = declared
        if name in self.variables.maps[0] or name in ("pi", "π"):
            raise Refusal(f"{quote(name)} is already defined", position)
        if isinstance(value, Formula) and kind not in ("float", "angle"):
            raise Refusal(f"{quote(name)} depends on an input: make it a float", position)
        if value is not None and kind != "complex":
            width = self.integer(size) if size else 64
            if isinstance(value, complex) or not 1 <= width <= 128:
                raise Refusal(f"{quote(name)} needs a real value and 1 to 128 bits", position)
            if not isinstance(value, Formula):
                value = convert(value, kind, width)
            elif kind == "angle" and self._depth:
                # Outside subroutines it stays unwrapped, which stored encoders rely on.
                value = as_angle(value, width)
        self.variables[name] = value

    def declare_input(self, statement: syntax.Input) -> None:
        name, position = statement.name, statement.position
        self._declare_value(syntax.Parameter("float", name, None), None, position)
        size = 1 if statement.size is None else self.integer(statement.size)
        if not 1 <= size <= _MAX_INPUTS - len(self.tape.inputs):
            raise Refusal(f"{quote(name)}: a circuit takes 1 to {_MAX_INPUTS:,} inputs", position)
        if statement.size is None:
            self.variables[name] = self.tape.new_input(name)
        else:
            self.variables[name] = [
                self.tape.new_input(f"{name}[{i}]") for i in checked(range(size))
            ]

    def resolve(self, operand: syntax.Operand, unit: str | None = "qubit") -> Members:
        checkpoint()
        if operand.name.startswith("$") and not self._in_gate:
            members = self._physical(operand)
        elif operand.name in self.registers:
            members = select(self.registers[operand.name], operand, self.variables, self.version)
        else:
            what = "one of this gate's qubits" if self._in_gate else "a declared register"
            raise Refusal(f"{quote(operand.name)} is not {what}", operand.position)
        if unit not in (None, members.unit):
            reason = f"{quote(operand.name)} holds {members.unit}s, and {unit}s are needed here"
            raise Refusal(reason, operand.position)
        return members

    def join(self, parts: list[syntax.Operand], name: str, unit: str | None = None) -> Members:
        """Operands end to end, to go by `name`."""
        members, position = self.resolve(parts[0], unit), parts[0].position
        rest = [self.resolve(part, members.unit).indices for part in parts[1:]]
        size = len(members.indices) + sum(map(len, rest))
        if members.unit == "bit":  # Only their number matters.
            return Members("bit", range(min(size, 2**62)), False) if rest else members
        if rest and size <= MAX_WIDTH:
            members = Members("qubit", list(chain(members.indices, *rest)), False)
        if len(set(members.indices)) < size:
            raise Refusal(f"{name} holds a qubit twice", position)
        self._budget.add_gates(size // QUBITS_PER_GATE, position)
        return members

    @contextmanager
    def calling(self, call: syntax.SubroutineCall) -> Iterator[None]:
        """Put the parameters and the global names in force, and none of the caller's own."""
        subroutine, position = call.subroutine, call.position
        if self._depth == self._limits.max_nesting:
            limit = f"the limit of {self._limits.max_nesting} levels (--max-nesting)"
            raise Refusal(f"calls of subroutines nest over {limit}", position)
        self._budget.add_gates(1 + subroutine.body_bytes // BYTES_PER_GATE, position)
        self._budget.add_effort(_effort(subroutine), position)
        values = [
            self.join(argument, "an argument", "qubit")
            if isinstance(argument, list)
            else argument.evaluate(self.variables, self.version)
            for argument in call.arguments
        ]
        outer = self.registers, self.variables
        self.registers, self.variables = (ChainMap({}, names.maps[-1]) for names in outer)
        self._depth += 1
        passed: set[int] = set()
        for parameter, value in zip(subroutine.parameters, checked(values), strict=True):
            if not isinstance(value, Members):
                self._declare_value(parameter, value, position)
                continue
            size = self.integer(parameter.size) if parameter.size else 1
            if len(value.indices) != size:
                takes = f"takes {count(size, 'qubit')} as {quote(parameter.name)}"
                raise Refusal(
                    f"{quote(subroutine.name)} {takes}, not {len(value.indices)}", position
                )
            if not passed.isdisjoint(value.indices):
                raise Refusal("a subroutine cannot be given the same qubit twice", position)
            passed.update(value.indices)
            self.declare_register(
                parameter.name, value._replace(is_single=not parameter.size), position
            )
        try:
            yield
        except Refusal as refusal:
            raise refusal.called_at(subroutine.name, position) from None
        self.registers, self.variables = outer
        self._depth -= 1

    def check_width(self, num_qubits: int, position: int) -> None:
        is_mapped = self._progress["is_mapped"]
        if num_qubits > (limit := MAX_WIDTH if is_mapped else self._limits.max_qubits):
            reason = (
                f"over the limit of {limit} ({'idle ones too' if is_mapped else '--max-qubits'})"
            )
            raise Refusal(f"the circuit has {num_qubits:,} qubits, {reason}", position)

    @contextmanager
    def defining(self, statement: syntax.Definition) -> Iterator[None]:
        """Put a gate's own qubits and parameters in force."""
        outer = self.registers, self.variables
        self.registers = ChainMap(
            {
                qubit: Members("qubit", (i,), True)
                for i, qubit in enumerate(checked(statement.qubits))
            }
        )
        self.variables = self.variables.new_child(dict.fromkeys(statement.parameters))
        self._in_gate = True
        yield
        self._in_gate = False
        self.registers, self.variables = outer

    def turns(self, loop: syntax.Loop) -> Iterator[None]:
        """Yield once for each turn, with the loop's variable in force."""
        outer = self.registers, self.variables
        for value in checked(self._loop_values(loop)):
            self.registers = outer[0].new_child()
            self.variables = outer[1].new_child(
                {loop.variable: value * 1.0 if loop.is_float else value}
            )
            yield
        self.registers, self.variables = outer

    def admit(self, loop: syntax.Loop) -> None:
        """Count a loop's turns and statements, its inner loops' too, before any runs."""
        values = self._loop_values(loop)
        self._budget.add_turns(values, loop.position)
        self._budget.add_effort(len(values) * _effort(loop), loop.position)
        if any(isinstance(statement, syntax.Loop) for statement in checked(loop.body)):
            for _ in self.turns(loop):
                for statement in checked(loop.body):
                    if isinstance(statement, syntax.Variable):
                        self.declare_variable(statement)
                    elif isinstance(statement, syntax.Loop):
                        self.admit(statement)

    def _loop_values(self, loop: syntax.Loop) -> range | list[Value]:
        if isinstance(loop.values, syntax.Range):
            return loop_range(loop.values, self.variables, self.version, loop.position)
        return [value.evaluate(self.variables, self.version) for value in loop.values]

    def _physical(self, operand: syntax.Operand) -> Members:
        progress = self._progress
        if progress["num_qubits"] and not progress["physical"]:
            raise Refusal("physical qubits ($n) cannot mix with declared ones", operand.position)
        index = int(operand.name[1:].lstrip("0")[:18] or 0)
        self.check_width(index + 1, operand.position)
        progress["physical"] = 1
        progress["num_qubits"] = max(progress["num_qubits"], index + 1)
        return Members("qubit", (index,), True)


def _effort(block: syntax.Loop | syntax.Subroutine) -> int:
    """The steps that one run of its body counts as."""
    return max(len(block.body), block.body_bytes // _LOOP_BYTES_PER_STEP)
