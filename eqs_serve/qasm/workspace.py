"""The state of one reading, which the scanner and the general reader take turns to advance."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.cancellation import checked
from eqs_serve.limits import MAX_WIDTH
from eqs_serve.qasm.circuit import OPERATION, Circuit, Operation, pack

_PACKED_AT_ONCE = 96
PROGRESS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "num_qubits",
            "num_operations",
            "num_entries",
            "num_controls",
            "num_gates",  # as Limits.max_input_gates counts them
            "version",  # 2 or 3; 0 until the header or a telling statement decides
            "started",  # a statement has been read, so a header would come too late
            "physical",  # qubits are named $0, $1, … and not declared
            "is_mapped",  # only qubits that have a place are simulated, and `uses` goes by place
            "num_places",
            "max_places",  # until there are so many, a gate gives a place to a qubit without one
        )
    ]
    # For each qubit of the text: its place plus one or, if it is idle, 0 or MEASURED_IDLE.
    + [("places", np.int16, (MAX_WIDTH,))]
    # For each simulated qubit: 0, TOUCHED once a gate has acted on it, and MEASURED as well.
    + [("uses", np.uint8, (MAX_WIDTH,))]
)
MEASURED_IDLE = -1
TOUCHED, MEASURED = 1, 2
_SIZES = struct.Struct("5q")  # the first fields, far quicker to read so than by name


class Workspace:
    """Growing arrays for a `Circuit`, and the facts that decide what may follow.

    With `order`, only those qubits of the text are simulated, as qubits 0, 1, …. Up to
    `max_places`, others join them when a gate first acts on them.
    """

    def __init__(
        self, text_size: int, order: Sequence[int] | None = None, max_places: int = 0
    ) -> None:
        self._memory = bytearray(PROGRESS.itemsize)  # quicker than np.zeros
        self.cell = np.frombuffer(self._memory, PROGRESS)
        self.order = order
        if order is not None:
            self.progress["is_mapped"], self.progress["max_places"] = 1, max_places
            self.progress["places"][list(order)] = np.arange(1, len(order) + 1)
            self.progress["num_places"] = len(order)
        capacity = min(text_size // 12, 1 << 16) + 64
        self.operations = np.empty(capacity, OPERATION)
        self.entries = np.empty(4 * capacity, np.complex128)
        self.controls = np.empty(4 * capacity, np.int16)

    @property
    def progress(self) -> Any:
        """The record of `PROGRESS`, which a text that the scanner reads alone never needs."""
        return self.cell[0]

    def grow(self) -> None:
        """Double the room for the operations that the scanner writes."""
        more = len(self.operations)
        self._reserve(2 * more, len(self.entries) + 4 * more, len(self.controls) + 4 * more)

    def _reserve(self, num_operations: int, num_entries: int, num_controls: int) -> None:
        used = _SIZES.unpack_from(self._memory)
        self.operations = _with_room(self.operations, used[1], num_operations)
        self.entries = _with_room(self.entries, used[2], num_entries)
        self.controls = _with_room(self.controls, used[3], num_controls)

    def append(self, new: list[Operation], position: int) -> None:
        """Add the operations of the statement at `position` in the text."""
        progress = self.progress
        for start in checked(range(0, len(new), _PACKED_AT_ONCE)):
            _, first, offset, control, _ = _SIZES.unpack_from(self._memory)
            part = new[start : start + _PACKED_AT_ONCE]
            operations, entries, controls = pack(part, offset, control, position)
            ends = first + len(operations), offset + len(entries), control + len(controls)
            self._reserve(*ends)
            self.operations[first : ends[0]] = operations
            self.entries[offset : ends[1]] = entries
            self.controls[control : ends[2]] = controls
            progress["num_operations"], progress["num_entries"], progress["num_controls"] = ends

    def circuit(self, source: bytes) -> tuple[Circuit, int]:
        """What has been read of `source`, and how many gates it counts as."""
        width, num_operations, num_entries, num_controls, gates = _SIZES.unpack_from(self._memory)
        operations, entries = self.operations[:num_operations], self.entries[:num_entries]
        controls = self.controls[:num_controls]
        return Circuit(width, operations, entries, None, (), controls, source), gates


def _with_room(array: NDArray[Any], used: int, size: int) -> NDArray[Any]:
    if size <= len(array):
        return array
    larger = np.empty(max(size, 2 * used), array.dtype)
    larger[:used] = array[:used]
    return larger
