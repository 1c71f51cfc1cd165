"""Operations to steps: gates in a row on one qubit, or on one pair, become one matrix.

A step is a row of integers, with a row of 16 entries beside it. Gates on one qubit join a pair's
matrix only between two gates on that pair, so that a matrix such as ZZ's stays diagonal.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.mps.factoring import Entries
from eqs_serve.jit import compiled, helper, inline

Integers = NDArray[np.int64]
# A step's columns. SOURCE is its first operation. The lower qubit is the low bit of its matrix.
SOURCE, SPAN, LOW, HIGH = range(4)
UNFUSED = 3  # the SPAN of an operation on more than two qubits, which stays as it is
_NONE = -1


@inline
def _turn(
    matrix: Entries, at: int, size: int, zero: int, one: int, gate: Entries, offset: int
) -> None:
    """Apply a 2×2 gate to two rows of a matrix."""
    a, b, c, d = gate[offset], gate[offset + 1], gate[offset + 2], gate[offset + 3]
    for column in range(size):
        upper, lower = at + zero * size + column, at + one * size + column
        x, y = matrix[upper], matrix[lower]
        matrix[upper], matrix[lower] = a * x + b * y, c * x + d * y


@inline
def _set_identity(matrix: Entries, at: int, size: int) -> None:
    for index in range(size * size):
        matrix[at + index] = 1.0 if index % (size + 1) == 0 else 0.0


@helper
def _multiply(matrix: Entries, at: int, gate: Entries, offset: int, first: int) -> None:
    """Apply a 4×4 gate whose low bit is the pair's bit `first`, which is 1 or 2."""
    rows = (0, first, 3 - first, 3)
    for column in range(4):
        place = at + column
        x = matrix[place], matrix[place + 4 * first], matrix[place + 12 - 4 * first]
        last = matrix[place + 12]
        for row in range(4):
            g = offset + 4 * row
            value = gate[g] * x[0] + gate[g + 1] * x[1] + gate[g + 2] * x[2] + gate[g + 3] * last
            matrix[place + 4 * rows[row]] = value


@inline
def _add_step(steps: Integers, count: int, source: int, span: int, low: int, high: int) -> None:
    steps[count, SOURCE], steps[count, SPAN] = source, span
    steps[count, LOW], steps[count, HIGH] = low, high


@helper
def _release(
    steps: Integers, matrices: Entries, count: int, since: Integers, held: Entries, qubit: int
) -> int:
    """Make a step of the gates that wait on a qubit."""
    if since[qubit] == _NONE:
        return count
    _add_step(steps, count, since[qubit], 1, qubit, qubit)
    for index in range(4):
        matrices[16 * count + index] = held[4 * qubit + index]
    since[qubit] = _NONE
    return count + 1


@helper
def _fuse(
    operations: NDArray[Any],
    controls: NDArray[np.int16],
    entries: Entries,
    first: int,
    end: int,
    steps: Integers,
    matrices: Entries,
    last: Integers,
    since: Integers,
    held: Entries,
) -> int:
    """`last` is each qubit's latest step on a pair, and `since` its first gate that is `held`."""
    count = 0
    target: Any  # widened, as Numba would keep 16 bits
    other: Any
    qubit: Any
    for index in range(first, end):
        operation = operations[index]
        target, offset = np.int64(operation.targets[0]), operation.offset
        span = operation.num_targets + operation.num_controls
        if span == 1:
            if since[target] == _NONE:
                since[target] = index
                for entry in range(4):
                    held[4 * target + entry] = entries[offset + entry]
            else:
                _turn(held, 4 * target, 2, 0, 1, entries, offset)
        elif span == 2:
            control = controls[operation.first_control] if operation.num_controls else 0
            other = control >> 1 if operation.num_controls else np.int64(operation.targets[1])
            low, high = min(target, other), max(target, other)
            if last[low] == _NONE or last[low] != last[high]:
                count = _release(steps, matrices, count, since, held, low)
                count = _release(steps, matrices, count, since, held, high)
                _add_step(steps, count, index, 2, low, high)
                _set_identity(matrices, 16 * count, 4)
                last[low] = last[high] = count
                count += 1
            at = 16 * last[low]
            for qubit, bit in ((low, 1), (high, 2)):
                if since[qubit] != _NONE:
                    _turn(matrices, at, 4, 0, bit, held, 4 * qubit)
                    _turn(matrices, at, 4, 3 - bit, 3, held, 4 * qubit)
                    since[qubit] = _NONE
            bit = 1 if target == low else 2
            if operation.num_controls:
                row = (3 - bit) * (control & 1)
                _turn(matrices, at, 4, row, row + bit, entries, offset)
            else:
                _multiply(matrices, at, entries, offset, bit)
        else:
            low = high = target
            for place in range(span):
                if place < operation.num_targets:
                    qubit = np.int64(operation.targets[place])
                else:
                    qubit = controls[operation.first_control + place - operation.num_targets] >> 1
                count = _release(steps, matrices, count, since, held, qubit)
                low, high, last[qubit] = min(low, qubit), max(high, qubit), _NONE
            _add_step(steps, count, index, UNFUSED, low, high)
            count += 1
    for qubit in range(len(since)):
        count = _release(steps, matrices, count, since, held, qubit)
    return count


@compiled
def fuse(
    operations: NDArray[Any],
    controls: NDArray[np.int16],
    entries: Entries,
    num_qubits: int,
    first: int,
    end: int,
) -> tuple[Integers, Entries]:
    """The steps of the operations from `first` to before `end`, and their matrices."""
    steps = np.empty((end - first, 4), np.int64)
    matrices = np.empty(16 * (end - first), np.complex128)
    last, since = np.empty(num_qubits, np.int64), np.empty(num_qubits, np.int64)
    for qubit in range(num_qubits):
        last[qubit] = since[qubit] = _NONE
    held = np.empty(4 * num_qubits, np.complex128)
    count = _fuse(operations, controls, entries, first, end, steps, matrices, last, since, held)
    return steps[:count], matrices
