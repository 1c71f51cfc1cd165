"""Runs statements against a workspace."""

import functools
from collections.abc import Mapping
from itertools import chain

from eqs_serve.cancellation import checked
from eqs_serve.errors import count, quote
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm.gate_table import KNOWN_INCLUDES, LIBRARY, PRIMITIVES, QUBITS_PER_GATE
from eqs_serve.qasm.general import syntax
from eqs_serve.qasm.general.budget import Budget
from eqs_serve.qasm.general.definitions import Definitions
from eqs_serve.qasm.general.gates import Expander, Gate
from eqs_serve.qasm.general.operands import Members
from eqs_serve.qasm.general.parser import Parser
from eqs_serve.qasm.general.recorder import Recorder
from eqs_serve.qasm.general.scope import Scope
from eqs_serve.qasm.general.tokens import Refusal, Tokens, errors_by_line
from eqs_serve.qasm.workspace import Workspace


@functools.cache
def _built_in_gates() -> dict[str, Gate]:
    interpreter = Interpreter(Workspace(0), DEFAULT_LIMITS, None, PRIMITIVES)
    interpreter.read(LIBRARY)
    return dict(interpreter.definitions.known)


class Interpreter:
    """`text_size` bounds its effort, as in `Budget`. `gates` are the built-in ones, if not all.

    `start` is the position of the text's first byte.
    """

    def __init__(
        self,
        workspace: Workspace,
        limits: Limits,
        text_size: int | None,
        gates: Mapping[str, Gate] | None = None,
        start: int = 0,
    ) -> None:
        self._workspace, self._progress, self._limits = workspace, workspace.progress, limits
        self._budget = Budget(workspace.progress, limits, text_size)
        self.scope = Scope(workspace.progress, limits, self._budget)
        self.definitions = Definitions(gates or _built_in_gates(), self.scope, limits, self._budget)
        self.recorder = Recorder(workspace, self.scope.registers, start)

    def read(self, text: bytes, *, takes_inputs: bool = False) -> None:
        """Run a whole text, or raise `QasmError`."""
        with errors_by_line(text):
            tokens = Tokens(text, 0, len(text), self._limits.max_nesting)
            for statement in Parser(tokens, takes_inputs=takes_inputs).statements():
                self.run(statement)

    def run(self, statement: syntax.Statement) -> None:
        """Run a statement of the top level."""
        match statement:
            case syntax.Header(position, version):
                if self._progress["started"]:
                    raise Refusal(
                        "OPENQASM must come first, and once: one circuit a text", position
                    )
                self._progress["version"] = version
            case syntax.Include(_, name):
                if name not in KNOWN_INCLUDES:
                    self.definitions.unknown_includes.append(name)
                self._imply_version(KNOWN_INCLUDES.get(name, 0))
            case syntax.Input():
                self.scope.declare_input(statement)
                self._imply_version(3)
            case syntax.Definition():
                self.definitions.define(statement)
            case syntax.RegisterDeclaration(position, "qreg" | "qubit"):
                self._declare_qubits(statement)
            case syntax.Subroutine():
                self._imply_version(3)
            case _:
                self._run_anywhere(statement)
        self._progress["started"] = 1

    def _run_anywhere(self, statement: syntax.Statement, in_loop: bool = False) -> bool:
        """Returns whether the subroutine that it is in goes on."""
        scope = self.scope
        match statement:
            case syntax.Call() | syntax.Unitary() | syntax.Reset():
                self._apply(statement)
            case syntax.Idle(_, operands):
                for operand in operands:
                    scope.resolve(operand)
            case syntax.Measure():
                self._measure(statement)
            case syntax.RegisterDeclaration(position, "creg" | "bit", name):
                bits = Members("bit", range(self._size(statement)), statement.size is None)
                scope.declare_register(name, bits, position)
                if statement.measure:
                    self._measure(statement.measure)
            case syntax.Variable():
                scope.declare_variable(statement)
            case syntax.Alias(position, name, parts):
                scope.declare_register(name, scope.join(parts, f"alias {quote(name)}"), position)
            case syntax.Loop(body=body):
                if not in_loop:
                    scope.admit(statement)
                return all(self._run_block(body, in_loop=True) for _ in scope.turns(statement))
            case syntax.SubroutineCall(_, subroutine):
                with scope.calling(statement):
                    self._run_block(subroutine.body, in_loop=False)
            case syntax.Return():
                return False
            case _:
                reason = "this declaration cannot stand inside a loop or a subroutine"
                raise Refusal(reason, statement.position)
        return True

    def _run_block(self, body: list[syntax.Statement], in_loop: bool) -> bool:
        return all(self._run_anywhere(statement, in_loop) for statement in checked(body))

    def _imply_version(self, version: int) -> None:
        self._progress["version"] = self._progress["version"] or version

    def _size(self, register: syntax.RegisterDeclaration) -> int:
        size = self.scope.integer(register.size) if register.size else 1
        if size < 0:
            raise Refusal(f"register {quote(register.name)} has a negative size", register.position)
        return size

    def _declare_qubits(self, register: syntax.RegisterDeclaration) -> None:
        if self._progress["physical"]:
            raise Refusal("physical qubits ($n) cannot mix with declared ones", register.position)
        self._imply_version(2 if register.keyword == "qreg" else 3)
        first = int(self._progress["num_qubits"])
        end = first + self._size(register)
        self.scope.check_width(end, register.position)
        qubits = Members("qubit", range(first, end), register.size is None)
        self.scope.declare_register(register.name, qubits, register.position)
        self._progress["num_qubits"] = end

    def _measure(self, measure: syntax.Measure) -> None:
        qubits = self.scope.resolve(measure.qubits).indices
        if measure.bits is not None:
            bits = self.scope.resolve(measure.bits, "bit").indices
            if len(bits) != len(qubits):
                sizes = f"{count(len(qubits), 'qubit')} into {count(len(bits), 'bit')}"
                raise Refusal(f"cannot measure {sizes}", measure.position)
        self._budget.add_gates(len(qubits) // QUBITS_PER_GATE, measure.position)
        self.recorder.measure(qubits)

    def _apply(self, statement: syntax.Statement) -> None:
        position = statement.position
        steps = self.definitions.steps(statement)
        self._budget.add_gates(sum(step.num_gates for step in checked(steps)), position)
        expander = Expander(self.scope.version, self._budget.add_gates)
        parts = (expander.expand(step, step.qubits, step.variables) for step in checked(steps))
        self.recorder.apply(chain.from_iterable(parts), position)
