"""What the reader produces and the engine consumes: a flat list of controlled matrices."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqs_serve.errors import QasmError
from eqs_serve.limits import MAX_WIDTH
from eqs_serve.qasm.source import line_at

MAX_TARGETS = 10
OPERATION = np.dtype(
    [
        ("offset", np.int64),  # where the row-major matrix starts in Circuit.entries
        ("first_control", np.int32),  # where its controls start in Circuit.controls
        ("position", np.int32),  # where its statement starts in Circuit.source
        ("num_controls", np.int16),
        ("num_targets", np.int16),
        ("targets", np.int16, (MAX_TARGETS,)),
    ],
    align=True,
)
Controls = NDArray[np.int16]
_NOT_GIVEN: Controls = np.empty(0, np.int16)


class Operation(NamedTuple):
    """A matrix on `targets`, the first in its lowest bit, applied where the controls match.

    Args:
        matrix: A unitary of shape (2**len(targets), 2**len(targets)).
        targets: The qubits that it acts on.
        controls: A bit for each control qubit.
        control_values: The value that each of those bits must have.

    >>> Operation(np.diag([1, 1j]), (0,), controls=0b10, control_values=0b10).inverse().matrix[1, 1]
    np.complex128(-1j)
    """

    matrix: NDArray[np.complex128]
    targets: tuple[int, ...]
    controls: int = 0
    control_values: int = 0

    @property
    def qubits(self) -> tuple[int, ...]:
        """The targets, and then the controls in rising order."""
        return (*self.targets, *qubits_of(self.controls)) if self.controls else self.targets

    def inverse(self) -> "Operation":
        return self._replace(matrix=self.matrix.conj().T)


@dataclass(frozen=True, slots=True)
class Circuit:
    """Gates on `num_qubits` qubits. Iterating gives its `Operation`s in order.

    Make one with `read_qasm` or `from_operations`.

    Args:
        num_qubits: The width.
        operations: Shape (gates,), of the record type `OPERATION`.
        entries: All the matrices, row by row and end to end.
        initial: The state before the gates, of shape (2**num_qubits,), if it is not |0…0⟩.
        warnings: About the input that it was made of, to go with the answer.
        controls: Those of all operations, end to end: 2 × the qubit + the value that it must have.
        source: The text that it was read from, for naming a line in an error.
        excess: How far the row that it was made of lies outside what training saw, or 0.
        familiarity: That of the row, if its encoder knows it.

    >>> flip = Operation(np.array([[0, 1], [1, 0]], complex), targets=(1,))
    >>> [operation.targets for operation in Circuit.from_operations(2, [flip])]
    [(1,)]
    """

    num_qubits: int
    operations: NDArray[Any]
    entries: NDArray[np.complex128]
    initial: NDArray[np.complex64] | None = None
    warnings: tuple[str, ...] = ()
    controls: Controls = field(default_factory=lambda: _NOT_GIVEN)
    source: bytes | None = field(default=None, repr=False, compare=False)
    excess: float = 0.0
    familiarity: float | None = None

    def __post_init__(self) -> None:
        if self.controls is _NOT_GIVEN and self.operations["num_controls"].any():
            raise ValueError("these operations need the controls of the circuit that they are from")

    @classmethod
    def from_operations(cls, num_qubits: int, operations: Iterable[Operation]) -> "Circuit":
        """Pack `operations`, or raise `ValueError` if one does not fit `num_qubits`."""
        listed = list(operations)
        for operation in listed:
            matrix, targets, controls, values = operation
            qubits = list(operation.qubits)
            if (
                not 1 <= len(targets) <= MAX_TARGETS
                or matrix.shape != (2 ** len(targets),) * 2
                or len(set(qubits)) != len(qubits)
                or not 0 <= min(qubits) <= max(qubits) < min(num_qubits, MAX_WIDTH)
                or controls < 0
                or values & ~controls
            ):
                raise ValueError(f"the operation on {qubits} does not fit {num_qubits} qubits")
        records, entries, all_controls = pack(listed)
        return cls(num_qubits, records, entries, controls=all_controls)

    def __len__(self) -> int:
        return len(self.operations)

    def __iter__(self) -> Iterator[Operation]:
        listed = self.controls.tolist()
        for offset, first, _, num_controls, num_targets, targets in self.operations.tolist():
            size, controls, values = 1 << num_targets, 0, 0
            for control in listed[first : first + num_controls]:
                controls |= 1 << (control >> 1)
                values |= (control & 1) << (control >> 1)
            matrix = self.entries[offset : offset + size * size].reshape(size, size)
            yield Operation(matrix, tuple(targets[:num_targets].tolist()), controls, values)

    @property
    def nbytes(self) -> int:
        """The size of its arrays."""
        arrays = self.operations, self.entries, self.controls, self.initial
        return sum(array.nbytes for array in arrays if array is not None)

    def copy(self) -> "Circuit":
        """The same circuit, to keep: the reader's arrays are views of larger ones."""
        operations, entries = self.operations.copy(), self.entries.copy()
        return replace(self, operations=operations, entries=entries, controls=self.controls.copy())

    def error_at(self, index: int, reason: str) -> QasmError:
        """An error that names the line of the statement that gave operation `index`, if any did."""
        if self.source is None:
            return QasmError(reason)
        return QasmError(reason, line_at(self.source, int(self.operations["position"][index])))

    def widened(self, num_qubits: int) -> "Circuit":
        """The same gates among `num_qubits` qubits, which are no fewer than its own."""
        return self if num_qubits == self.num_qubits else replace(self, num_qubits=num_qubits)

    def inverse(self) -> "Circuit":
        records, entries, controls = pack([operation.inverse() for operation in self][::-1])
        return Circuit(self.num_qubits, records, entries, controls=controls)


def qubits_of(mask: int) -> list[int]:
    qubits, mask = [], int(mask)
    while mask > 0:
        qubits.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return qubits


def pack(
    operations: list[Operation], offset: int = 0, first_control: int = 0, position: int = 0
) -> tuple[NDArray[Any], NDArray[np.complex128], Controls]:
    """The arrays of a `Circuit`, to follow `offset` entries and `first_control` controls."""
    rows = []
    listed: list[int] = []
    for matrix, targets, controls, values in operations:
        own = _list_controls(controls, values) if controls else ()
        padded = targets + (0,) * (MAX_TARGETS - len(targets))
        rows.append((offset, first_control + len(listed), position, len(own), len(targets), padded))
        listed += own
        offset += matrix.size
    matrices = [operation.matrix.ravel() for operation in operations]
    entries = np.concatenate([np.empty(0, np.complex128), *matrices])
    return np.array(rows, OPERATION), entries, np.array(listed, np.int16)


def _list_controls(controls: int, values: int) -> list[int]:
    return [2 * qubit + (values >> qubit & 1) for qubit in qubits_of(controls)]
