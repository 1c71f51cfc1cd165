"""The scanner's memory: one record of fixed-size tables, passed around as a single pointer.

The text is the names of the keywords and primitives, the gate library, the user's text and some
zero bytes, in that order. Every loop over it stops at a zero byte, which keeps reads in bounds.
Symbols point into the text for their names, and a call of a defined gate reads its body again from
there. When a table is full, the scanner declines the statement.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.jit import compiled, helper, inline
from eqs_serve.qasm.scanner.words import Text, word_at

Tables = Any  # a record of TABLES

DECLINE = -1  # in place of a text position: leave this statement to the general reader
FULL = -2  # likewise: the operation arrays have to grow first

# Kinds of symbol. FOREIGN is a name that only the general reader understands.
PRIMITIVE, DEFINED, QUBITS, BITS, FOREIGN, FIRST_KEYWORD = range(6)
GATE_NAMES, REGISTER_NAMES = 0, 1

MAX_SYMBOLS, MAX_FORMALS, NUM_SLOTS, MAX_PROBES = 1 << 13, 1 << 16, 1 << 14, 64
MAX_ARGUMENTS = 32  # angles, or qubits, of one call
MAX_DEPTH = 15  # of gates within gates; below every allowed Limits.max_nesting
MAX_BRACKETS = 8
_SCRAMBLE = 0x2545F4914F6CDD1D  # Multiplying by it lets every byte reach the highest bits.

# Columns of `symbols`. A register keeps its first qubit in CODE and its size in NUM_QUBITS.
# KEY is the name's first eight bytes.
(
    KEY, NAME, NAME_END, SPACE, KIND, SLOT, HIDES, VISIBLE_FROM, STATEMENT, CODE, NUM_ANGLES,
    NUM_QUBITS, FORMALS, NUM_GATES, DEPTH,
) = range(15)  # fmt: skip
NUM_COLUMNS = DEPTH + 1

TABLES = np.dtype(
    [
        ("start", np.int64),  # of the user's text
        ("end", np.int64),
        ("max_width", np.int64),
        ("max_gates", np.int64),
        ("num_symbols", np.int64),
        ("num_formals", np.int64),
        ("register", np.int64),  # the symbol of the last quantum register that a gate named
        ("statement", np.int64),  # where the one being read starts, in the user's text
        ("symbols", np.int64, (MAX_SYMBOLS, NUM_COLUMNS)),
        ("formals", np.int32, (MAX_FORMALS, 2)),  # names of each gate's angles, then its qubits
        ("slots", np.int16, (NUM_SLOTS,)),  # open addressing; symbol 0 means empty
        # The call stack. Row d holds the arguments of the call made at depth d.
        ("angles", np.float64, (MAX_DEPTH + 1, MAX_ARGUMENTS)),
        ("qubits", np.int64, (MAX_DEPTH + 1, MAX_ARGUMENTS)),
        ("callee", np.int64, (MAX_DEPTH + 1,)),
        ("resume", np.int64, (MAX_DEPTH + 1,)),
        # The operands of a statement: first member, and size or 0 for a single member.
        ("firsts", np.int64, (MAX_ARGUMENTS,)),
        ("sizes", np.int64, (MAX_ARGUMENTS,)),
        ("brackets", np.float64, (MAX_BRACKETS, 7)),  # an unfinished sum for each open bracket
    ],
    align=True,
)


@inline
def same_name(text: Text, start: int, end: int, other: int, other_end: int) -> bool:
    if end - start != other_end - other:
        return False
    while start < end and text[start] == text[other]:
        start += 1
        other += 1
    return start == end


@inline
def _slot(text: Text, tables: Tables, space: int, start: int, end: int) -> int:
    """The slot that holds a name, or the empty one that would; -1 if the table is crowded."""
    key = word_at(text, start, end - start)
    code = (key ^ space << 7) * _SCRAMBLE
    for position in range(start + 8, end, 8):
        code = (code ^ code >> 32 ^ word_at(text, position, end - position)) * _SCRAMBLE
    for probe in range(MAX_PROBES):
        slot = ((code >> 50) + probe) & (NUM_SLOTS - 1)
        symbol = tables.slots[slot]
        row = tables.symbols[symbol]
        if symbol == 0 or (
            row[KEY] == key
            and row[SPACE] == space
            and (end - start < 8 or same_name(text, start, end, row[NAME], row[NAME_END]))
        ):
            return slot
    return -1


@inline
def look_up(text: Text, tables: Tables, space: int, start: int, end: int) -> int:
    """The symbol that a name means at its own place in the text, or 0, which is FOREIGN."""
    slot = _slot(text, tables, space, start, end)
    symbol: int = tables.slots[slot] if slot >= 0 else 0
    while tables.symbols[symbol, VISIBLE_FROM] > start:
        symbol = tables.symbols[symbol, HIDES]
    return symbol


@helper
def declare(
    text: Text, tables: Tables, space: int, kind: int, start: int, end: int, visible_from: int
) -> int:
    """Add a symbol and return it, or 0 if there is no room."""
    slot = _slot(text, tables, space, start, end)
    symbol: int = tables.num_symbols
    if slot < 0 or symbol == MAX_SYMBOLS:
        return 0
    row = tables.symbols[symbol]
    for column in range(NUM_COLUMNS):
        row[column] = 0
    row[NAME], row[NAME_END], row[SPACE], row[KIND] = start, end, space, kind
    row[KEY], row[SLOT], tables.register = word_at(text, start, end - start), slot, 0
    row[HIDES], row[VISIBLE_FROM], row[NUM_GATES] = tables.slots[slot], visible_from, 1
    tables.slots[slot] = symbol
    tables.num_symbols += 1
    return symbol


@compiled
def declare_from_python(
    text: Text, cell: NDArray[Any], space: int, kind: int, start: int, end: int, visible_from: int
) -> int:
    return declare(text, cell[0], space, kind, start, end, visible_from)


@compiled
def start_reading(
    built_in: NDArray[Any], cell: NDArray[Any], end: int, max_width: int, max_gates: int
) -> None:
    """Leave only the built-in symbols in `cell`, by taking back those of its last text."""
    old, new = built_in[0], cell[0]
    for symbol in range(new.num_symbols - 1, old.num_symbols - 1, -1):
        new.slots[new.symbols[symbol, SLOT]] = new.symbols[symbol, HIDES]
    new.start, new.end, new.max_width, new.max_gates = old.end, end, max_width, max_gates
    new.num_symbols, new.num_formals, new.register = old.num_symbols, old.num_formals, 0
