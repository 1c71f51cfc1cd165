"""Gate fusion: each run of gates on a pair of qubits becomes one 4×4 matrix, in double precision.

One-qubit gates wait in `pending` until a two-qubit gate takes them in, or the chunk ends.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.jit import helper, inline

MAX_QUBITS = 32
# A chunk of blocks is fused and applied before the next, so that it stays in the cache.
CHUNK = 512
FUSION = np.dtype(
    [
        ("matrices", np.complex128, (CHUNK + MAX_QUBITS, 4, 4)),
        ("pending", np.complex128, (MAX_QUBITS, 4)),
        ("pairs", np.int64, (CHUNK + MAX_QUBITS, 2)),  # low, high
        ("latest", np.int64, (MAX_QUBITS,)),  # the last block on each qubit, or -1
        ("waiting", np.int64),  # a bit for each qubit with a pending matrix
        ("count", np.int64),
    ],
    align=True,
)
Fusion = Any  # a record of FUSION
Entries = NDArray[np.complex128]


@inline
def _mix_rows(m: Any, first: int, second: int, gate: Entries, at: int) -> None:
    a, b, c, d = gate[at], gate[at + 1], gate[at + 2], gate[at + 3]
    if a == 0 and d == 0 and b == 1 and c == 1:
        for column in range(4):
            m[first, column], m[second, column] = m[second, column], m[first, column]
        return
    for column in range(4):
        x, y = m[first, column], m[second, column]
        m[first, column], m[second, column] = a * x + b * y, c * x + d * y


@helper
def _take_pending(fusion: Fusion, block: int, qubit: int) -> None:
    if fusion.waiting >> qubit & 1:
        fusion.waiting ^= 1 << qubit
        bit = 1 if qubit == fusion.pairs[block, 0] else 2
        _mix_rows(fusion.matrices[block], 0, bit, fusion.pending[qubit], 0)
        _mix_rows(fusion.matrices[block], 3 - bit, 3, fusion.pending[qubit], 0)


@helper
def _block_on(fusion: Fusion, first: int, second: int) -> int:
    """The block that a gate on two qubits joins, with their pending gates taken in."""
    block: int = fusion.latest[first]
    if block < 0 or block != fusion.latest[second]:
        block = fusion.count
        fusion.count += 1
        fusion.latest[first] = fusion.latest[second] = block
        fusion.pairs[block, 0], fusion.pairs[block, 1] = min(first, second), max(first, second)
        for row in range(4):
            for column in range(4):
                fusion.matrices[block, row, column] = 1.0 if row == column else 0.0
    _take_pending(fusion, block, first)
    _take_pending(fusion, block, second)
    return block


@inline
def _add_single(fusion: Fusion, qubit: int, entries: Entries, at: int) -> None:
    a, b, c, d = entries[at], entries[at + 1], entries[at + 2], entries[at + 3]
    p = fusion.pending[qubit]
    if fusion.waiting >> qubit & 1:
        a, b = a * p[0] + b * p[2], a * p[1] + b * p[3]
        c, d = c * p[0] + d * p[2], c * p[1] + d * p[3]
    p[0], p[1], p[2], p[3] = a, b, c, d
    fusion.waiting |= 1 << qubit


@helper
def _add_dense(fusion: Fusion, first: int, second: int, entries: Entries, at: int) -> None:
    m = fusion.matrices[_block_on(fusion, first, second)]
    one, two = (1, 2) if first < second else (2, 1)
    for column in range(4):
        w, x, y, z = m[0, column], m[one, column], m[two, column], m[3, column]
        for index, row in enumerate((0, one, two, 3)):
            g = at + 4 * index
            m[row, column] = (
                entries[g] * w + entries[g + 1] * x + entries[g + 2] * y + entries[g + 3] * z
            )


@helper
def fuse_chunk(
    fusion: Fusion, operations: NDArray[Any], entries: Entries, position: int, num_qubits: int
) -> int:
    """Fuse from `position` until the chunk is full or a gate has over two qubits; return where."""
    fusion.count = fusion.waiting = 0
    for qubit in range(MAX_QUBITS):
        fusion.latest[qubit] = -1
    while position < len(operations) and fusion.count < CHUNK:
        operation = operations[position]
        target, controls = operation.targets[0], operation.controls
        if operation.num_targets == 1 and controls == 0:
            _add_single(fusion, target, entries, operation.offset)
        elif operation.num_targets == 1 and controls & (controls - 1) == 0:
            control = 0
            while controls >> control != 1:
                control += 1
            block = _block_on(fusion, target, control)
            bit = 1 if target < control else 2
            row = 3 - bit if operation.control_values else 0
            _mix_rows(fusion.matrices[block], row, row + bit, entries, operation.offset)
        elif operation.num_targets == 2 and controls == 0:
            _add_dense(fusion, target, operation.targets[1], entries, operation.offset)
        else:
            break
        position += 1
    for qubit in range(num_qubits):
        if fusion.latest[qubit] >= 0:
            _take_pending(fusion, fusion.latest[qubit], qubit)
    for qubit in range(num_qubits):
        if fusion.waiting >> qubit & 1:  # Pair it with another lone qubit, or else with any.
            partner = qubit + 1
            while partner < num_qubits and not fusion.waiting >> partner & 1:
                partner += 1
            _block_on(fusion, qubit, partner if partner < num_qubits else (0 if qubit else 1))
    return position
