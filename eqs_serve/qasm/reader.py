"""Text to `Circuit`: the scanner reads what it can, and the general reader the rest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from eqs_serve.errors import QasmError, count
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm.circuit import Circuit
from eqs_serve.qasm.general import syntax
from eqs_serve.qasm.general.interpreter import Interpreter
from eqs_serve.qasm.general.parser import Parser
from eqs_serve.qasm.general.tokens import Tokens, errors_by_line
from eqs_serve.qasm.register import Register
from eqs_serve.qasm.scanner.driver import PRELUDE, Scanner
from eqs_serve.qasm.source import decode
from eqs_serve.qasm.workspace import Workspace

_Callable = syntax.Definition | syntax.Subroutine
_START = len(PRELUDE)  # where the text starts, as the scanner counts


class Footprint(NamedTuple):
    """The qubits of a circuit."""

    width: int
    touched: Sequence[int]  # those that gates act on, in rising order
    is_physical: bool = False  # It declares none, so `width` is only the least that it needs.


def read_qasm(
    source: str | bytes,
    limits: Limits = DEFAULT_LIMITS,
    *,
    num_qubits: int | None = None,
    register: Register | None = None,
    shortcut: bool = True,
) -> Circuit:
    """Read OpenQASM 2 or 3 that prepares one pure state.

    Args:
        source: The text, or a file's bytes in any Unicode encoding, with or without gzip.
        limits: Bounds on the text and on what it expands to.
        num_qubits: The width that the circuit must have. One on physical qubits, which declares
            none, may leave the highest unused.
        register: In place of `num_qubits`, a model's qubits. The text has the register's width,
            uses physical qubits, or declares just the active ones. The circuit has the active
            qubits, and no gate may act on another.
        shortcut: False keeps the compiled scanner out, for comparing the two readers, and lifts
            the bound on what the general reader alone may expand.

    Returns:
        The gates, with definitions, loops and modifiers expanded.

    Raises:
        QasmError: The text is invalid, is over a limit, or prepares no single pure state.

    >>> len(read_qasm("qreg q[2]; h q[0]; cx q[0], q[1];"))
    2
    """
    text = decode(source, limits.max_bytes)
    if register is not None:
        scanned = scan_qasm(text, limits, register=register) if shortcut else None
        return _read_placed(text, limits, register, shortcut) if scanned is None else scanned
    _read(text, workspace := Workspace(len(text)), limits, shortcut)
    return finish_reading(text, workspace, limits, num_qubits)


def scan_qasm(
    text: bytes,
    limits: Limits = DEFAULT_LIMITS,
    *,
    num_qubits: int | None = None,
    register: Register | None = None,
) -> Circuit | None:
    """Read a text only if the compiled scanner reads all of it, which is quick and frees the GIL.

    Args:
        text: OpenQASM in UTF-8, not compressed.
        limits: Bounds on the text and on what it expands to.
        num_qubits: The width that the circuit must have, as for `read_qasm`.
        register: A model's qubits, as for `read_qasm`. A text of another width gives None.

    Returns:
        The circuit, or None for any other text, valid or not: give that to `read_qasm`.

    Raises:
        QasmError: The whole text was read, and has the wrong width or is too much work.

    >>> len(scan_qasm(b"qreg q[1]; s q;")), scan_qasm(b"qreg q[1]; inv @ s q;")
    (1, None)
    """
    if len(text) > limits.max_bytes or (register and len(register.active) > limits.max_qubits):
        return None
    workspace = Workspace(len(text), register.active if register else None)
    if not _read(text, workspace, limits, may_fall_back=False):
        return None
    if register and not (workspace.progress["physical"] or register.takes(_width(workspace))):
        return None
    return finish_reading(text, workspace, limits, num_qubits)


def find_footprint(
    source: str | bytes,
    limits: Limits = DEFAULT_LIMITS,
    *,
    takes_inputs: bool = False,
    shortcut: bool = True,
) -> Footprint:
    """The qubits of a text. `limits` bound only those that its gates act on.

    `takes_inputs` is for a template. The rest is as for `read_qasm`.

    >>> find_footprint("qreg q[127]; cx q[61], q[60]; measure q;")
    Footprint(width=127, touched=[60, 61], is_physical=False)
    """
    text = decode(source, limits.max_bytes)
    workspace = Workspace(len(text), (), limits.max_qubits)
    if takes_inputs:
        Interpreter(workspace, limits, len(text)).read(text, takes_inputs=True)
    else:
        _read(text, workspace, limits, shortcut)
    touched = (workspace.progress["places"] > 0).nonzero()[0].tolist()
    return Footprint(_width(workspace), touched, bool(workspace.progress["physical"]))


def order_for(
    footprint: Footprint, register: Register, limits: Limits
) -> tuple[Sequence[int], tuple[str, ...]]:
    """The qubits of a text to simulate for a model, and the warnings about them."""
    width, touched, is_physical = footprint
    if is_physical or register.takes(width):
        register.check(touched, limits.max_qubits)
        return register.active, ()
    if width != len(register.active):
        raise register.misfit(width)
    register.check((), limits.max_qubits)
    return range(width), (f"the circuit's qubits are taken for {register}, in that order",)


def _read_placed(text: bytes, limits: Limits, register: Register, shortcut: bool) -> Circuit:
    order, warnings = order_for(find_footprint(text, limits, shortcut=shortcut), register, limits)
    _read(text, workspace := Workspace(len(text), order), limits, shortcut)
    return replace(finish_reading(text, workspace, limits, None), warnings=warnings)


def _read(
    text: bytes,
    workspace: Workspace,
    limits: Limits,
    shortcut: bool = True,
    may_fall_back: bool = True,
) -> bool:
    """Run the scanner, and the general reader if it may. Returns whether the scanner sufficed."""
    if not shortcut:
        Interpreter(workspace, limits, None).read(text)
        return False
    scanner = Scanner(text, workspace, limits)
    try:
        position = scanner.advance(_START)
        if position < scanner.end and may_fall_back:
            with errors_by_line(text, _START):
                tokens = Tokens(scanner.data, position, scanner.end, limits.max_nesting)
                interpreter = Interpreter(workspace, limits, len(text), start=_START)
                _take_turns(scanner, Parser(tokens), interpreter)
        return position == scanner.end
    finally:
        scanner.close()


def _take_turns(scanner: Scanner, parser: Parser, interpreter: Interpreter) -> None:
    tokens = parser.tokens

    def catch_up() -> None:
        """Tell the general reader what the scanner has declared."""
        position = tokens.position
        for declared in scanner.new_declarations() if tokens.kind != "end" else ():
            if isinstance(declared, int):
                tokens.seek(declared)
                interpreter.run(parser.statement())
                tokens.seek(position)
            else:
                interpreter.scope.declare_register(*declared, position)

    catch_up()
    for statement in parser.statements():
        interpreter.run(statement)
        if isinstance(statement, _Callable | syntax.RegisterDeclaration | syntax.Alias):
            is_gate = isinstance(statement, _Callable)
            scanner.avoid(statement.name, is_gate, statement.position, tokens.previous_end)
        if (stop := scanner.advance(tokens.position)) != tokens.position:
            tokens.seek(stop)
            catch_up()


def finish_reading(
    text: bytes, workspace: Workspace, limits: Limits, num_qubits: int | None
) -> Circuit:
    """The circuit that a whole text made, once its width and work are checked."""
    circuit, num_gates = workspace.circuit(text)
    width = circuit.num_qubits or _width(workspace)
    if workspace.order is not None:
        circuit = replace(circuit, num_qubits=len(workspace.order))
    elif num_qubits is not None and width != num_qubits:
        if width > num_qubits or not workspace.progress["physical"]:
            has = count(width, "qubit")
            raise QasmError(f"the circuit has {has}, and the model takes {num_qubits}")
        circuit = replace(circuit, num_qubits=num_qubits)
    # Work on a wider circuit depends on its entanglement, so only its engine can bound it.
    if (
        num_gates << circuit.num_qubits > limits.max_work
        and circuit.num_qubits <= limits.dense_qubits
    ):
        raise QasmError(
            f"{num_gates:,} gates on {circuit.num_qubits} qubits are over the limit of "
            f"{limits.max_work:,} for gates × 2^qubits (--max-work)"
        )
    return circuit


def _width(workspace: Workspace) -> int:
    if width := int(workspace.progress["num_qubits"]):
        return width
    empty = not workspace.progress["started"]
    raise QasmError("the text holds no circuit" if empty else "the circuit has no qubits")
