"""The Python side of the scanner."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.cancellation import checked
from eqs_serve.limits import MAX_WIDTH, Limits
from eqs_serve.qasm.gate_table import LIBRARY, PRIMITIVES
from eqs_serve.qasm.general.operands import Members
from eqs_serve.qasm.general.parser import KEYWORDS
from eqs_serve.qasm.scanner import tables
from eqs_serve.qasm.scanner.statements import SCANNED_KEYWORDS, scan
from eqs_serve.qasm.scanner.words import PADDING
from eqs_serve.qasm.workspace import Workspace

_NAMES = [*SCANNED_KEYWORDS, *sorted(KEYWORDS - set(SCANNED_KEYWORDS)), *PRIMITIVES]
_NAME_LIST = " ".join(_NAMES).encode()
PRELUDE = _NAME_LIST + LIBRARY
# The tables of finished readings. Emptying them is quicker than making new ones.
_spare_tables: list[NDArray[Any]] = []


@functools.cache
def _built_in_tables() -> NDArray[Any]:
    text = np.frombuffer(PRELUDE + PADDING, np.uint8)
    cell = np.zeros(1, tables.TABLES)
    cell["end"], cell["num_symbols"] = len(PRELUDE), 1
    symbols = cell[0]["symbols"]
    symbols[0, tables.KIND] = tables.FOREIGN
    start = 0
    for index, name in enumerate(_NAMES):
        kind = tables.FIRST_KEYWORD + index if name in SCANNED_KEYWORDS else tables.FOREIGN
        end = start + len(name)
        row = symbols[
            tables.declare_from_python(text, cell, tables.GATE_NAMES, kind, start, end, 0)
        ]
        if name in PRIMITIVES:
            row[tables.KIND] = tables.PRIMITIVE
            row[[tables.CODE, tables.NUM_ANGLES, tables.NUM_QUBITS]] = PRIMITIVES[name]
        start = end + 1
    work = Workspace(0)
    stop, _ = scan(
        text, cell, work.cell, work.operations, work.entries, work.controls, len(_NAME_LIST)
    )
    assert stop == len(PRELUDE), "the gate library must hold plain statements only"
    return cell


class Scanner:
    """Scans one text. Positions count from the start of `data`, which has `PRELUDE` in front."""

    def __init__(self, text: bytes, workspace: Workspace, limits: Limits) -> None:
        self.data = b"".join((PRELUDE, text, PADDING))
        self.end = len(PRELUDE) + len(text)
        self._text = np.frombuffer(self.data, np.uint8)
        self._workspace = workspace
        self._reported = 0
        self._usable = True
        built_in = _built_in_tables()
        try:
            self._cell = _spare_tables.pop()
        except IndexError:
            self._cell = np.frombuffer(bytearray(built_in.data), tables.TABLES)
        max_width = limits.max_qubits if workspace.order is None else MAX_WIDTH
        tables.start_reading(built_in, self._cell, self.end, max_width, limits.max_input_gates)

    def close(self) -> None:
        """Hand the tables on to a later reading. The scanner is spent."""
        _spare_tables.append(self._cell)

    def advance(self, position: int) -> int:
        """Read on from `position`, and return where the first declined statement starts."""
        work = self._workspace
        while self._usable:
            position, is_full = scan(
                self._text,
                self._cell,
                work.cell,
                work.operations,
                work.entries,
                work.controls,
                position,
            )
            if not is_full:
                break
            work.grow()
        return position

    def new_declarations(self) -> Iterator[int | tuple[str, Members]]:
        """Since the last call: each register, and the position of each gate definition."""
        first = self._reported or int(_built_in_tables()[0]["num_symbols"])
        self._reported = int(self._cell[0]["num_symbols"])
        if first == self._reported:
            return
        for row in map(
            np.ndarray.tolist, checked(self._cell[0]["symbols"][first : self._reported])
        ):
            if row[tables.KIND] == tables.DEFINED:
                yield row[tables.STATEMENT]
            elif row[tables.KIND] != tables.FOREIGN:
                unit = "qubit" if row[tables.KIND] == tables.QUBITS else "bit"
                indices = range(row[tables.CODE], row[tables.CODE] + row[tables.NUM_QUBITS])
                name = self.data[row[tables.NAME] : row[tables.NAME_END]].decode()
                yield name, Members(unit, indices, False)

    def avoid(self, name: str, is_gate: bool, statement: int, end: int) -> None:
        """From `end` on, decline whatever uses a name that the general reader declared."""
        start = self.data.find(name.encode(), statement, end)
        if start < 0:  # Not valid UTF-8, so not a name that the scanner would read.
            return
        space = tables.GATE_NAMES if is_gate else tables.REGISTER_NAMES
        stop = start + len(name.encode())
        if not tables.declare_from_python(
            self._text, self._cell, space, tables.FOREIGN, start, stop, end
        ):
            self._usable = False
