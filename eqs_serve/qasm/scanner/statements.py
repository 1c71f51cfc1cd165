"""The scanner's main loop, and the statements other than gate calls."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.jit import compiled, helper
from eqs_serve.qasm.circuit import Controls
from eqs_serve.qasm.gate_table import BYTES_PER_GATE, KNOWN_INCLUDES, QUBITS_PER_GATE
from eqs_serve.qasm.scanner import tables as column
from eqs_serve.qasm.scanner.calls import Entries, Operations, Output, body_call, call, dense_matrix
from eqs_serve.qasm.scanner.expressions import find_formal
from eqs_serve.qasm.scanner.operands import Progress, operand, place
from eqs_serve.qasm.scanner.tables import (
    BITS,
    DECLINE,
    DEFINED,
    FIRST_KEYWORD,
    FOREIGN,
    FULL,
    GATE_NAMES,
    QUBITS,
    REGISTER_NAMES,
    Tables,
    declare,
    look_up,
)
from eqs_serve.qasm.scanner.tokens import (
    CLOSE,
    CLOSE_CURLY,
    CLOSE_SQUARE,
    COMMA,
    DOT,
    EQUALS,
    GREATER,
    MINUS,
    OPEN,
    OPEN_CURLY,
    OPEN_SQUARE,
    QUOTE,
    SEMICOLON,
    ZERO,
    after,
    name_end,
    skip,
    whole_number,
)
from eqs_serve.qasm.scanner.words import Text, at
from eqs_serve.qasm.workspace import MEASURED, MEASURED_IDLE

SCANNED_KEYWORDS = (
    "OPENQASM", "include", "qreg", "creg", "qubit", "bit", "gate", "measure", "barrier",
    "DenseMatrix",
)  # fmt: skip
_HEADER, _INCLUDE, _QREG, _CREG, _QUBIT, _BIT, _GATE, _MEASURE, _BARRIER, _DENSE = range(
    FIRST_KEYWORD, FIRST_KEYWORD + len(SCANNED_KEYWORDS)
)
_INCLUDES = np.array([list(f'"{name}"'.encode().ljust(32, b"\0")) for name in KNOWN_INCLUDES])
_INCLUDE_VERSIONS = np.array(list(KNOWN_INCLUDES.values()))


@helper
def _header(text: Text, progress: Progress, position: int) -> int:
    position = skip(text, position)
    version = at(text, position) - ZERO
    if progress.started or version not in (2, 3):
        return DECLINE
    position += 1
    if at(text, position) == DOT:
        position, _ = whole_number(text, position + 1)
    position = after(text, position, SEMICOLON)
    if position >= 0:
        progress.version = version
    return position


@helper
def _include(text: Text, progress: Progress, position: int) -> int:
    position = skip(text, position)
    for known in range(len(_INCLUDES)):
        length = 0
        while _INCLUDES[known, length] and _INCLUDES[known, length] == at(text, position + length):
            length += 1
        if at(text, position) == QUOTE and _INCLUDES[known, length] == 0:
            position = after(text, position + length, SEMICOLON)
            if position >= 0:
                progress.version = progress.version or _INCLUDE_VERSIONS[known]
            return position
    return DECLINE


@helper
def _register(text: Text, tables: Tables, progress: Progress, position: int, keyword: int) -> int:
    name = end = skip(text, position)
    if keyword in (_QREG, _CREG):
        end = name_end(text, name)
    position = after(text, end, OPEN_SQUARE)
    if position < 0:
        return DECLINE
    position, size = whole_number(text, skip(text, position))
    position = after(text, position, CLOSE_SQUARE)
    if position >= 0 and keyword in (_QUBIT, _BIT):
        name = skip(text, position)
        position = end = name_end(text, name)
    position = after(text, position, SEMICOLON)
    if position < 0 or size == 0 or name == end or look_up(text, tables, REGISTER_NAMES, name, end):
        return DECLINE
    is_quantum = keyword in (_QREG, _QUBIT)
    if is_quantum and (progress.physical or progress.num_qubits + size > tables.max_width):
        return DECLINE
    symbol = declare(text, tables, REGISTER_NAMES, QUBITS if is_quantum else BITS, name, end, name)
    if symbol == 0:
        return DECLINE
    tables.symbols[symbol, column.NUM_QUBITS] = size
    if is_quantum:
        tables.symbols[symbol, column.CODE] = progress.num_qubits
        progress.num_qubits += size
        progress.version = progress.version or (2 if keyword == _QREG else 3)
    return position


@helper
def _formals(text: Text, tables: Tables, position: int, first: int) -> tuple[int, int]:
    """Record a list of distinct names from `first` on. Returns the next token and their number."""
    for total in range(column.MAX_ARGUMENTS):
        start = skip(text, position)
        end = name_end(text, start)
        if end == start or first + total == column.MAX_FORMALS:
            break
        if find_formal(text, tables, first, total, start, end) >= 0:
            break
        tables.formals[first + total, 0], tables.formals[first + total, 1] = start, end
        position = skip(text, end)
        if at(text, position) != COMMA:
            return position, total + 1
        position += 1
    return DECLINE, 0


@helper
def _definition(text: Text, tables: Tables, version: int, statement: int, position: int) -> int:
    name = skip(text, position)
    end = name_end(text, name)
    hidden = tables.symbols[look_up(text, tables, GATE_NAMES, name, end)]
    is_new = hidden[column.NAME_END] == 0
    is_built_in = hidden[column.KIND] <= DEFINED and hidden[column.NAME] < tables.start
    if end == name or not (is_new or is_built_in) or tables.num_symbols == column.MAX_SYMBOLS:
        return DECLINE
    position, num_angles, first = skip(text, end), 0, tables.num_formals
    if at(text, position) == OPEN:
        position = skip(text, position + 1)
        if at(text, position) != CLOSE:
            position, num_angles = _formals(text, tables, position, first)
        position = after(text, position, CLOSE)
    if position < 0:
        return DECLINE
    brace, num_qubits = _formals(text, tables, position, first + num_angles)
    if brace < 0 or at(text, brace) != OPEN_CURLY:
        return DECLINE

    # Check the body by reading it once as if it were called, from the next free symbol's row.
    row = tables.symbols[tables.num_symbols]
    row[column.FORMALS], row[column.NUM_ANGLES] = first, num_angles
    row[column.NUM_QUBITS] = num_qubits
    tables.callee[0] = tables.num_symbols
    for index in range(num_angles):
        tables.angles[0, index] = 0.7
    position, num_gates, depth = skip(text, brace + 1), 1, 1
    while at(text, position) != CLOSE_CURLY:
        position, gate = body_call(text, tables, position, 1, version)
        if position < 0:
            return DECLINE
        num_gates = min(num_gates + tables.symbols[gate, column.NUM_GATES], 2**40)
        depth = max(depth, tables.symbols[gate, column.DEPTH] + 1)
        position = skip(text, position)
    position += 1
    if depth > column.MAX_DEPTH or not declare(
        text, tables, GATE_NAMES, DEFINED, name, end, position
    ):
        return DECLINE
    row[column.STATEMENT], row[column.CODE], row[column.DEPTH] = statement, brace + 1, depth
    row[column.FORMALS], row[column.NUM_ANGLES] = first, num_angles
    row[column.NUM_QUBITS] = num_qubits
    row[column.NUM_GATES] = num_gates + (position - brace) // BYTES_PER_GATE
    tables.num_formals += num_angles + num_qubits
    return position


@helper
def _measure(text: Text, tables: Tables, progress: Progress, position: int, num_bits: int) -> int:
    """From just after the keyword. `num_bits` is as `operand` gives it, or -1 if none are named."""
    position, first, size = operand(text, tables, progress, position, QUBITS)
    if position >= 0 and num_bits < 0:
        num_bits = size
        if at(text, position) == MINUS and at(text, position + 1) == GREATER:
            position, _, num_bits = operand(text, tables, progress, position + 2, BITS)
    position, size = after(text, position, SEMICOLON), max(size, 1)
    progress.num_gates += size // QUBITS_PER_GATE
    if position < 0 or max(num_bits, 1) != size or progress.num_gates > tables.max_gates:
        return DECLINE
    for qubit in range(first, first + size):
        if place(progress, qubit, False) < 0:
            progress.places[qubit] = MEASURED_IDLE
        else:
            progress.uses[place(progress, qubit, False)] |= MEASURED
    return position


@helper
def _assignment(text: Text, tables: Tables, progress: Progress, position: int) -> int:
    position, _, num_bits = operand(text, tables, progress, position, BITS)
    position = after(text, position, EQUALS)
    if position < 0:
        return DECLINE
    start = skip(text, position)
    end = name_end(text, start)
    if tables.symbols[look_up(text, tables, GATE_NAMES, start, end), column.KIND] != _MEASURE:
        return DECLINE
    return _measure(text, tables, progress, end, num_bits)


@helper
def _barrier(text: Text, tables: Tables, progress: Progress, position: int) -> int:
    while True:
        position, _, _ = operand(text, tables, progress, position, QUBITS)
        if position < 0 or at(text, position) != COMMA:
            return after(text, position, SEMICOLON)
        position += 1


@helper
def _scan(
    text: Text, tables: Tables, progress: Progress, output: Output, position: int
) -> tuple[int, bool]:
    while True:
        start = skip(text, position)
        # A zero byte in a comment ends the skip early, so only the true end may be skipped to.
        if at(text, start) == 0:
            return (start if start == tables.end else position), False
        before = progress.num_qubits, progress.physical, progress.num_gates
        filled = progress.num_operations, progress.num_entries, progress.num_controls
        tables.statement = start - tables.start
        end = name_end(text, start)
        symbol = look_up(text, tables, GATE_NAMES, start, end)
        kind = tables.symbols[symbol, column.KIND]
        if kind <= DEFINED:
            end = call(text, tables, progress, output, end, symbol)
        elif kind == _DENSE:
            end = dense_matrix(text, tables, progress, output, end)
        elif kind == _MEASURE:
            end = _measure(text, tables, progress, end, -1)
        elif kind == _BARRIER:
            end = _barrier(text, tables, progress, end)
        elif kind == _GATE:
            end = _definition(text, tables, progress.version, start, end)
        elif kind == _HEADER:
            end = _header(text, progress, end)
        elif kind == _INCLUDE:
            end = _include(text, progress, end)
        elif kind != FOREIGN:
            end = _register(text, tables, progress, end, kind)
        else:
            end = _assignment(text, tables, progress, start) if symbol == 0 else DECLINE
        if end < 0:
            progress.num_qubits, progress.physical, progress.num_gates = before
            progress.num_operations, progress.num_entries, progress.num_controls = filled
            return start, end == FULL
        progress.started = 1
        position = end


@compiled
def scan(
    text: Text,
    tables: NDArray[Any],
    progress: NDArray[Any],
    operations: Operations,
    entries: Entries,
    controls: Controls,
    position: int,
) -> tuple[int, bool]:
    """Read statements from `position`. Returns where it stopped, and whether for lack of room."""
    return _scan(text, tables[0], progress[0], (operations, entries, controls), position)
