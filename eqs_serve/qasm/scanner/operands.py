"""The qubits and bits that a statement names."""

from typing import Any

from eqs_serve.jit import helper, inline
from eqs_serve.limits import MAX_WIDTH
from eqs_serve.qasm.scanner.tables import (
    CODE,
    DECLINE,
    KEY,
    KIND,
    MAX_ARGUMENTS,
    NAME,
    NAME_END,
    NUM_QUBITS,
    QUBITS,
    REGISTER_NAMES,
    Tables,
    look_up,
)
from eqs_serve.qasm.scanner.tokens import (
    CLOSE_SQUARE,
    COMMA,
    DOLLAR,
    OPEN_SQUARE,
    SEMICOLON,
    ZERO,
    after,
    is_digit,
    name_end,
    skip,
    whole_number,
)
from eqs_serve.qasm.scanner.words import Text, at, word_at

Progress = Any  # a record of workspace.PROGRESS


@inline
def place(progress: Progress, qubit: int, may_activate: bool) -> int:
    """Where a qubit of the text is simulated; negative if it is idle, and has to stay so."""
    if not progress.is_mapped:
        return qubit
    if may_activate and progress.places[qubit] == 0 and progress.num_places < progress.max_places:
        progress.num_places += 1
        progress.places[qubit] = progress.num_places
    found: int = progress.places[qubit] - 1
    return found


@helper
def operand(
    text: Text, tables: Tables, progress: Progress, position: int, kind: int
) -> tuple[int, int, int]:
    """``q``, ``q[3]`` or ``$3``: the next token, the first member, and the size or 0 for one."""
    position = skip(text, position)
    if at(text, position) == DOLLAR:
        position, index = whole_number(text, position + 1)
        mixed = progress.num_qubits > 0 and not progress.physical
        if position < 0 or kind != QUBITS or mixed or index >= tables.max_width:
            return DECLINE, 0, 0
        progress.physical = 1
        progress.num_qubits = max(progress.num_qubits, index + 1)
        return skip(text, position), index, 0
    end = name_end(text, position)
    register = look_up(text, tables, REGISTER_NAMES, position, end)
    if tables.symbols[register, KIND] != kind:
        return DECLINE, 0, 0
    if kind == QUBITS:
        tables.register = register
    first, size = tables.symbols[register, CODE], tables.symbols[register, NUM_QUBITS]
    position = skip(text, end)
    if at(text, position) != OPEN_SQUARE:
        return position, first, size
    position, index = whole_number(text, skip(text, position + 1))
    position = after(text, position, CLOSE_SQUARE)
    if position < 0 or index >= size:
        return DECLINE, 0, 0
    return skip(text, position), first + index, 0


@helper
def operands(text: Text, tables: Tables, progress: Progress, position: int) -> tuple[int, int]:
    """Fill `firsts` and `sizes`. Returns the next token and the number of operands."""
    for index in range(MAX_ARGUMENTS):
        position, first, size = operand(text, tables, progress, position, QUBITS)
        tables.firsts[index], tables.sizes[index] = first, size
        if position < 0 or at(text, position) != COMMA:
            return position, index + 1
        position += 1
    return DECLINE, 0


@inline
def take_qubit(tables: Tables, index: int, qubit: int) -> bool:
    """Make `qubit` an argument of the call at the top level, unless it is idle or repeated."""
    for earlier in range(index):
        if tables.qubits[0, earlier] == qubit:
            return False
    tables.qubits[0, index] = qubit
    return qubit >= 0


@inline
def usual_operands(
    text: Text, tables: Tables, progress: Progress, position: int, total: int
) -> int:
    """Nearly every call ends like ``q[3],q[12];``, on the register that the last one named.

    Fills row 0 of `qubits`, and returns the end of the statement.
    """
    register = tables.symbols[tables.register]
    length: int = register[NAME_END] - register[NAME]
    if not 0 < length < 8:
        return DECLINE
    opening = register[KEY] | OPEN_SQUARE << 8 * length
    for argument in range(total):
        if word_at(text, position, length + 1) != opening:
            break
        position += length + 1
        if not is_digit(at(text, position)):
            break
        index, position = at(text, position) - ZERO, position + 1
        while is_digit(at(text, position)) and index < MAX_WIDTH:
            index, position = 10 * index + at(text, position) - ZERO, position + 1
        is_last = argument == total - 1
        closing = CLOSE_SQUARE | (SEMICOLON if is_last else COMMA) << 8
        if index >= register[NUM_QUBITS] or word_at(text, position, 2) != closing:
            break
        if not take_qubit(tables, argument, place(progress, register[CODE] + index, False)):
            break
        if is_last:
            return position + 2
        position = skip(text, position + 2)
    return DECLINE
