"""Gate fusion: each run of gates on a pair of qubits becomes one block.

One-qubit gates wait in `pending` until a two-qubit gate takes them in, or the chunk ends. Those in
front of a block's first two-qubit gate stay apart, in `before`, for the planner to place.
"""

from typing import Any

from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from eqs_serve.engine.dense.blocks import (
    CHUNK,
    Block,
    Blocks,
    Entries,
    Plan,
    Single,
    append_single,
    entry,
    mixed,
    new_block,
    product,
    read_matrix,
    read_single,
    write_matrix,
    write_single,
)
from eqs_serve.engine.dense.simd import flip, pick
from eqs_serve.jit import helper, inline
from eqs_serve.qasm.circuit import Controls


@inline
def add_pending(plan: Plan, qubit: int, gate: Single) -> None:
    if plan.waiting >> qubit & 1:
        gate = product(gate, read_single(plan.pending[qubit], 0))
    write_single(plan.pending[qubit], gate)
    plan.waiting |= 1 << qubit


@inline
def take_pending(plan: Plan, qubit: int) -> Single:
    plan.waiting ^= 1 << qubit
    return read_single(plan.pending[qubit], 0)


@helper
def _open_block(plan: Plan, blocks: Blocks, first: int, second: int) -> int:
    index = new_block(plan, blocks, first, second)
    for side in range(2):
        qubit = blocks[index].qubits[side]
        plan.latest[qubit] = index
        if plan.waiting >> qubit & 1:
            write_single(blocks[index].before[side], take_pending(plan, qubit))
    return index


@helper
def _block_on(plan: Plan, blocks: Blocks, first: int, second: int) -> int:
    """The block that a gate on two qubits joins, with their pending gates taken in."""
    index: int = plan.latest[first]
    if index < 0 or index != plan.latest[second]:
        return _open_block(plan, blocks, first, second)
    for qubit in (first, second):
        if plan.waiting >> qubit & 1:
            append_single(blocks[index], qubit, take_pending(plan, qubit))
    return index


@inline
def _add_controlled(block: Block, gate: Single, target: int, control: int, value: int) -> None:
    """`target` and `control` are the lane qubits of the matrix's rows."""
    old = read_matrix(block)
    if gate[0] == 0 and gate[1] == 1 and gate[2] == 1 and gate[3] == 0:
        new = flip(old[0], target), flip(old[1], target)
    else:
        new = mixed(old, gate, target)
    if not value:
        old, new = new, old
    write_matrix(block, (pick(control, old[0], new[0]), pick(control, old[1], new[1])))


@helper
def _add_dense(block: Block, in_order: bool, entries: Entries, at: int) -> None:
    one, two = (1, 2) if in_order else (2, 1)
    for column in range(4):
        w, x = entry(block, 0, column), entry(block, one, column)
        y, z = entry(block, two, column), entry(block, 3, column)
        for index, row in enumerate((0, one, two, 3)):
            a, b, c, d = read_single(entries, at + 4 * index)
            value, lane = a * w + b * x + c * y + d * z, 4 * row + column
            block.matrix[0, lane], block.matrix[1, lane] = value.real, value.imag


@helper
def fuse_chunk(
    plan: Plan,
    blocks: Blocks,
    operations: NDArray[Any],
    entries: Entries,
    controls: Controls,
    position: int,
) -> int:
    """Fuse from `position` until the chunk is full or a gate has over two qubits; return where."""
    plan.count = plan.waiting = 0
    for qubit in range(len(plan.latest)):
        plan.latest[qubit] = -1
    while position < len(operations) and plan.count < CHUNK:
        operation = operations[position]
        target, num_controls = operation.targets[0], operation.num_controls
        if operation.num_targets == 1 and num_controls == 0:
            add_pending(plan, target, read_single(entries, operation.offset))
        elif operation.num_targets == 1 and num_controls == 1:
            listed = controls[operation.first_control]
            control, value = listed >> 1, listed & 1
            block = blocks[_block_on(plan, blocks, target, control)]
            gate = read_single(entries, operation.offset)
            if target < control:
                _add_controlled(block, gate, 2, 3, value)
            else:
                _add_controlled(block, gate, 3, 2, value)
        elif operation.num_targets == 2 and num_controls == 0:
            second = operation.targets[1]
            block = blocks[_block_on(plan, blocks, target, second)]
            _add_dense(block, target < second, entries, operation.offset)
        else:
            break
        position += 1
    plan.closing = plan.count
    while plan.waiting:
        others = plan.waiting & (plan.waiting - 1)
        partner = trailing_zeros(others) if others else -1
        _open_block(plan, blocks, trailing_zeros(plan.waiting), partner)
    return position
