"""Gate calls: their arguments, and their expansion into operations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.jit import helper, inline
from eqs_serve.qasm.circuit import Controls
from eqs_serve.qasm.gate_table import GLOBAL_PHASE, ID, UNITARY_TOLERANCE
from eqs_serve.qasm.matrices import write_matrix
from eqs_serve.qasm.scanner.expressions import expression, find_formal
from eqs_serve.qasm.scanner.operands import Progress, operands, place, take_qubit, usual_operands
from eqs_serve.qasm.scanner.tables import (
    CODE,
    DECLINE,
    DEFINED,
    FORMALS,
    FULL,
    GATE_NAMES,
    KIND,
    NUM_ANGLES,
    NUM_GATES,
    NUM_QUBITS,
    PRIMITIVE,
    Tables,
    look_up,
)
from eqs_serve.qasm.scanner.tokens import (
    CLOSE,
    CLOSE_CURLY,
    COMMA,
    OPEN,
    SEMICOLON,
    after,
    name_end,
    skip,
    whole_number,
)
from eqs_serve.qasm.scanner.words import Text, at
from eqs_serve.qasm.workspace import MEASURED, TOUCHED

Operations = NDArray[Any]
Entries = NDArray[np.complex128]
Output = tuple[Operations, Entries, Controls]


@inline
def _arguments(
    text: Text, tables: Tables, position: int, gate: int, depth: int, version: int
) -> int:
    """Fill row `depth` of `angles`, from just after the gate's name."""
    position = skip(text, position)
    wanted = tables.symbols[gate, NUM_ANGLES]
    if at(text, position) != OPEN:
        return position if wanted == 0 else DECLINE
    if wanted == 0:
        return after(text, position + 1, CLOSE)
    for index in range(wanted):
        position, value = expression(text, tables, position + 1, depth, version)
        if position < 0 or at(text, position) != (CLOSE if index == wanted - 1 else COMMA):
            return DECLINE
        tables.angles[depth, index] = value
    return position + 1


@helper
def body_call(
    text: Text, tables: Tables, position: int, depth: int, version: int
) -> tuple[int, int]:
    """Read a call in the body of ``callee[depth - 1]`` into row `depth`. Returns its gate too."""
    end = name_end(text, position)
    gate = look_up(text, tables, GATE_NAMES, position, end)
    if tables.symbols[gate, KIND] > DEFINED:
        return DECLINE, 0
    position = _arguments(text, tables, end, gate, depth, version)
    outer = tables.symbols[tables.callee[depth - 1]]
    seen = 0
    for index in range(tables.symbols[gate, NUM_QUBITS]):
        if index > 0:
            position = after(text, position, COMMA)
        if position < 0:
            return DECLINE, 0
        start = skip(text, position)
        position = name_end(text, start)
        first = outer[FORMALS] + outer[NUM_ANGLES]
        formal = find_formal(text, tables, first, outer[NUM_QUBITS], start, position)
        if formal < 0 or seen >> formal & 1:
            return DECLINE, 0
        seen |= 1 << formal
        tables.qubits[depth, index] = tables.qubits[depth - 1, formal]
    return after(text, position, SEMICOLON), gate


@inline
def _touch(progress: Progress, qubit: int) -> bool:
    """Note a gate on a qubit. A declined statement needs no undoing: it will touch it again."""
    if progress.uses[qubit] & MEASURED:
        return False
    progress.uses[qubit] = TOUCHED
    return True


@inline
def _append(tables: Tables, progress: Progress, output: Output, gate: int, depth: int) -> int:
    """Append the primitive whose arguments are in row `depth`."""
    operations, entries, controls = output
    width, offset = tables.symbols[gate, NUM_QUBITS], progress.num_entries
    count, first = progress.num_operations, progress.num_controls
    if count == len(operations) or offset + 4 > len(entries) or first + width > len(controls):
        return FULL
    target, num_controls = 0, max(width - 1, 0)
    for index in range(width):
        target = tables.qubits[depth, index]
        controls[first + index] = 2 * target + 1  # The last is no control, and is not counted.
        if not _touch(progress, target):
            return DECLINE
    operation = operations[count]
    operation.offset, operation.position = offset, tables.statement
    operation.first_control, operation.num_controls = first, num_controls
    operation.num_targets, operation.targets[0] = 1, target
    progress.num_operations, progress.num_entries = count + 1, offset + 4
    progress.num_controls = first + num_controls
    write_matrix(tables.symbols[gate, CODE], tables.angles[depth], entries, offset)
    return 0


@helper
def _emit(tables: Tables, progress: Progress, output: Output, gate: int, depth: int) -> int:
    """`_append`, for callers that are not worth a copy of its code."""
    return _append(tables, progress, output, gate, depth)


@helper
def _expand(text: Text, tables: Tables, progress: Progress, output: Output, gate: int) -> int:
    """Run the defined gate whose arguments are in row 0."""
    depth, position = 1, tables.symbols[gate, CODE]
    tables.callee[0] = gate
    while depth > 0:
        position = skip(text, position)
        if at(text, position) == CLOSE_CURLY:
            depth -= 1
            position = tables.resume[depth]
            continue
        position, gate = body_call(text, tables, position, depth, progress.version)
        if position < 0:
            return DECLINE
        if tables.symbols[gate, KIND] == PRIMITIVE:
            status = _emit(tables, progress, output, gate, depth)
            if status < 0:
                return status
        else:
            tables.callee[depth], tables.resume[depth] = gate, position
            position = tables.symbols[gate, CODE]
            depth += 1
    return 0


@inline
def call(
    text: Text, tables: Tables, progress: Progress, output: Output, position: int, gate: int
) -> int:
    """A call at the top level, from just after the gate's name."""
    position = _arguments(text, tables, position, gate, 0, progress.version)
    if position < 0:
        return DECLINE
    position, given = skip(text, position), 0
    is_primitive = tables.symbols[gate, KIND] == PRIMITIVE
    if is_primitive and progress.num_gates < tables.max_gates:
        width = tables.symbols[gate, NUM_QUBITS]
        end = usual_operands(text, tables, progress, position, width)
        if end >= 0:
            progress.num_gates += 1
            return _append(tables, progress, output, gate, 0) or end
    if at(text, position) != SEMICOLON:
        position, given = operands(text, tables, progress, position)
    is_phase = is_primitive and tables.symbols[gate, CODE] == GLOBAL_PHASE
    if position < 0 or at(text, position) != SEMICOLON:
        return DECLINE
    if given != tables.symbols[gate, NUM_QUBITS] and not is_phase:
        return DECLINE
    turns = 0
    for index in range(given):
        if tables.sizes[index] and turns not in (0, tables.sizes[index]):
            return DECLINE
        turns = max(turns, tables.sizes[index])
    turns = max(turns, 1)
    progress.num_gates += turns * tables.symbols[gate, NUM_GATES]
    if progress.num_gates > tables.max_gates:
        return DECLINE
    is_active = is_primitive and not is_phase and tables.symbols[gate, CODE] != ID
    for turn in range(turns):
        for index in range(given):
            qubit = tables.firsts[index] + (turn if tables.sizes[index] else 0)
            if not take_qubit(tables, index, place(progress, qubit, is_active)):
                return DECLINE
        if is_primitive:
            status = _emit(tables, progress, output, gate, 0)
        else:
            status = _expand(text, tables, progress, output, gate)
        if status < 0:
            return status
    return position + 1


@helper
def _is_clearly_unitary(entries: Entries, offset: int, size: int) -> bool:
    for row in range(size):
        for other in range(row + 1):
            overlap = -1 + 0j if row == other else 0j
            for column in range(size):
                left, right = offset + row * size + column, offset + other * size + column
                overlap += entries[left] * entries[right].conjugate()
            if not abs(overlap.real) + abs(overlap.imag) < 0.9 * UNITARY_TOLERANCE:
                return False
    return True


@helper
def dense_matrix(
    text: Text, tables: Tables, progress: Progress, output: Output, position: int
) -> int:
    """Qulacs's DenseMatrix on one or two qubits, without controls."""
    operations, entries, _ = output
    position = after(text, position, OPEN)
    if position < 0:
        return DECLINE
    position, width = whole_number(text, skip(text, position))
    position = after(text, position, COMMA)
    if position < 0 or width not in (1, 2):
        return DECLINE
    position, num_controls = whole_number(text, skip(text, position))
    size, offset = 1 << width, progress.num_entries
    if progress.num_operations == len(operations) or offset + size * size > len(entries):
        return FULL
    real = 0.0
    for index in range(2 * size * size):
        position = after(text, position, COMMA)
        if position < 0:
            return DECLINE
        position, value = expression(text, tables, position, 0, progress.version)
        entries[offset + index // 2] = complex(real, value)
        real = value
    position = after(text, position, CLOSE)
    if position < 0 or num_controls or not _is_clearly_unitary(entries, offset, size):
        return DECLINE
    position, given = operands(text, tables, progress, position)
    if position < 0 or given != width:
        return DECLINE
    # Without a semicolon, the statement ends at the next one's name or at the end of the text.
    if not (
        at(text, position) == SEMICOLON
        or name_end(text, position) > position
        or position == tables.end
    ):
        return DECLINE
    operation = operations[progress.num_operations]
    for index in range(width):
        qubit = -1 if tables.sizes[index] else place(progress, tables.firsts[index], True)
        if not take_qubit(tables, index, qubit) or not _touch(progress, qubit):
            return DECLINE
        operation.targets[index] = qubit
    progress.num_gates += 1
    if progress.num_gates > tables.max_gates:
        return DECLINE
    operation.offset, operation.position = offset, tables.statement
    operation.first_control, operation.num_controls = progress.num_controls, 0
    operation.num_targets = width
    progress.num_operations += 1
    progress.num_entries += size * size
    return position + (at(text, position) == SEMICOLON)
