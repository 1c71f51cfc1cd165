"""Running a planned chunk: each block by the cheapest kernel, on the part of the state in use."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from eqs_serve.engine.dense.blocks import (
    DIAGONAL,
    IDENTITY,
    PHASES,
    ROTATION,
    Block,
    Blocks,
    Entries,
    Plan,
    Single,
    entry,
    identity_lanes,
    nonzero,
    read_single,
    without_phase,
)
from eqs_serve.engine.dense.controlled import apply_controlled, apply_wide
from eqs_serve.engine.dense.kernels import Plane, apply_complex, apply_diagonal, apply_real
from eqs_serve.engine.dense.layer_kernels import Layer, apply_phases, apply_rotations
from eqs_serve.engine.dense.simd import LANE_QUBITS, NUM_LANES, blend, load, narrow, splat, store
from eqs_serve.jit import helper, inline
from eqs_serve.qasm.circuit import Controls

# A state of TILED_QUBITS outgrows the caches, so gates run on one tile of it after another.
TILE_QUBITS, TILED_QUBITS = 16, 21
_RUN_QUBITS = 9  # The lowest qubits are in every tile, so that memory is read in long runs.
_GATES_WORTH_A_TILE = 4
# Masks of a matrix's lanes: those that leave the high qubit as it is, and the low one.
_KEEPS_HIGH, _KEEPS_LOW = 0xCC33, 0xA5A5
_HIGH_IS_ZERO, _LOW_IS_ZERO = 0x0033, 0x0505  # the halves of those in which that qubit is zero

Planes = tuple[Plane, Plane]
Parts = NDArray[np.float32]  # (2, 4, 4): a matrix's real and imaginary parts
Order = NDArray[np.int64]


@inline
def _grow(plan: Plan, qubits: int) -> None:
    while qubits >> plan.width:
        plan.width += 1


@helper
def _corner(parts: Parts, first: int, second: int) -> Single:
    """The 2×2 matrix in two of the rows and the same two columns."""
    return (
        complex(np.float64(parts[0, first, first]), parts[1, first, first]),
        complex(np.float64(parts[0, first, second]), parts[1, first, second]),
        complex(np.float64(parts[0, second, first]), parts[1, second, first]),
        complex(np.float64(parts[0, second, second]), parts[1, second, second]),
    )


@helper
def _run_gate(plan: Plan, block: Block, planes: Planes, low: int, high: int) -> None:
    (real, imag), parts = planes, plan.parts
    matrix, phase = without_phase(block)
    real_mask, imag_mask = nonzero(matrix[0]), nonzero(matrix[1])
    changed = nonzero(matrix[0] - identity_lanes()) | imag_mask
    plan.phase *= phase
    plan.is_real &= not imag_mask
    if not changed:
        return
    # Rounding residue would breed denormal amplitudes, which are slow on many CPUs.
    store(parts, 0, blend(real_mask, splat(0.0), narrow(matrix[0])))
    store(parts, NUM_LANES, blend(imag_mask, splat(0.0), narrow(matrix[1])))
    on_low, on_high = not changed & ~_KEEPS_HIGH, not changed & ~_KEEPS_LOW
    if not imag_mask and not changed & ~DIAGONAL:
        for part in range(1 if plan.is_real else 2):
            apply_diagonal(planes[part], parts[0], low, high)
    elif (on_low or on_high) and not plan.is_real:  # One qubit only chooses the other's gate.
        target, control, bit = (low, high, 1) if on_low else (high, low, 2)
        zero, one = _corner(parts, 0, bit), _corner(parts, 3 - bit, 3)
        apply_controlled(real, imag, one, zero, target, 1 << control, 1 << control)
        if control >= LANE_QUBITS and changed & (_HIGH_IS_ZERO if on_low else _LOW_IS_ZERO):
            apply_controlled(real, imag, zero, one, target, 1 << control, 0)
    elif not imag_mask:
        for part in range(1 if plan.is_real else 2):
            apply_real((planes[part], parts[0]), low, high)
    else:
        apply_complex((real, imag, parts[0], parts[1]), low, high)


@helper
def _run_phases(plan: Plan, blocks: Blocks, order: Order, layer: Layer, planes: Planes) -> None:
    for qubit in range(plan.width):
        layer.factors[0, qubit] = 1
        for lower in range(qubit):
            layer.couplings[qubit, lower] = 1
    changed = 0
    for index in order:
        block = blocks[index]
        low, high = block.qubits[0], block.qubits[1]
        first = entry(block, 0, 0)
        a, b = entry(block, 1, 1) * first.conjugate(), entry(block, 2, 2) * first.conjugate()
        plan.phase *= first
        if low < plan.width:
            layer.factors[0, low] *= a
        if high < plan.width:
            layer.factors[0, high] *= b
            layer.couplings[high, low] *= entry(block, 3, 3) * (first * a * b).conjugate()
        matrix, _ = without_phase(block)
        plan.is_real &= not nonzero(matrix[1])
        changed |= nonzero(matrix[0] - identity_lanes()) | nonzero(matrix[1])
    if changed:
        apply_phases(planes[0][: 1 << plan.width], planes[1][: 1 << plan.width], layer)


@helper
def _run_rotations(plan: Plan, blocks: Blocks, order: Order, layer: Layer, planes: Planes) -> None:
    left = 0
    for index in order:
        qubit, matrix = blocks[index].qubits[0], blocks[index].matrix
        layer.cosines[qubit], layer.tangents[qubit] = matrix[0, 0], matrix[0, 1] / matrix[0, 0]
        left |= 1 << qubit
    while left:
        # The state grows by a pass's three qubits at a time. Those of a tile go tile by tile.
        in_use = (1 << min(plan.width, TILE_QUBITS)) - 1
        qubits = left & in_use or left & ((8 << trailing_zeros(left)) - 1)
        left ^= qubits
        _grow(plan, qubits)
        size = in_use + 1 if qubits <= in_use else 1 << plan.width
        for part in range(1 if plan.is_real else 2):
            for start in range(0, 1 << plan.width, size):
                apply_rotations(planes[part][start : start + size], layer, qubits)


@inline
def _count_bits(mask: int) -> int:
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@helper
def _choose_tile(blocks: Blocks, order: Order) -> tuple[int, int]:
    """Move to the front the gates that can run on one tile. Returns its qubits and their number."""
    qubits, blocked, count = (1 << _RUN_QUBITS) - 1, 0, 0
    for position in range(len(order)):
        index = order[position]
        own = 1 << blocks[index].qubits[0] | 1 << blocks[index].qubits[1]
        if own & blocked or _count_bits(qubits | own) > TILE_QUBITS:
            blocked |= own
            continue
        for behind in range(position, count, -1):
            order[behind] = order[behind - 1]
        qubits, order[count] = qubits | own, index
        count += 1
    while _count_bits(qubits) < TILE_QUBITS:
        qubits |= qubits + 1
    return qubits, count


@helper
def _copy_tile(plane: Plane, tile: Plane, qubits: int, base: int, back: bool) -> None:
    offset = 0
    for index in range(0, len(tile), NUM_LANES):
        if back:
            store(plane, base + offset, load(tile, index))
        else:
            store(tile, index, load(plane, base + offset))
        offset = ((offset | ~qubits) + NUM_LANES) & qubits


@helper
def _run_tiled(
    plan: Plan, blocks: Blocks, order: Order, planes: Planes, qubits: int, spare: Planes
) -> None:
    """A tile of the lowest qubits is in one piece already. Any other is copied to `spare`."""
    size, base, phase = 1 << TILE_QUBITS, 0, plan.phase
    while base < 1 << plan.width:
        tile = spare
        if qubits < size:
            tile = planes[0][base : base + size], planes[1][base : base + size]
        else:  # Only the first tile can show that the state stays real.
            for part in range(1 if plan.is_real and base else 2):
                _copy_tile(planes[part], tile[part], qubits, base, False)
        plan.phase = phase  # Each gate's global phase counts once, not once a tile.
        for index in order:
            low = _count_bits(qubits & ((1 << blocks[index].qubits[0]) - 1))
            high = _count_bits(qubits & ((1 << blocks[index].qubits[1]) - 1))
            _run_gate(plan, blocks[index], tile, low, high)
        if qubits >= size:
            for part in range(1 if plan.is_real else 2):
                _copy_tile(planes[part], tile[part], qubits, base, True)
        base = ((base | qubits) + 1) & ~qubits


@helper
def _run_gates(plan: Plan, blocks: Blocks, order: Order, planes: Planes, spare: Planes) -> None:
    for index in order:
        _grow(plan, 1 << blocks[index].qubits[1])
    in_use = planes[0][: 1 << plan.width], planes[1][: 1 << plan.width]
    while len(order):
        qubits, count = 0, len(order)
        if plan.width >= TILED_QUBITS:
            qubits, count = _choose_tile(blocks, order)
        if qubits and count >= _GATES_WORTH_A_TILE:
            _run_tiled(plan, blocks, order[:count], planes, qubits, spare)
        else:
            for index in order[:count]:
                block = blocks[index]
                _run_gate(plan, block, in_use, block.qubits[0], block.qubits[1])
        order = order[count:]


@helper
def run_chunk(plan: Plan, blocks: Blocks, layer: Layer, planes: Planes, tile: Planes) -> None:
    start = 0
    while start < plan.count:
        first, end = blocks[plan.order[start]], start + 1
        while end < plan.count:
            block = blocks[plan.order[end]]
            if block.stage != first.stage or block.kind != first.kind:
                break
            end += 1
        order, start = plan.order[start:end], end
        if first.kind == PHASES:
            _run_phases(plan, blocks, order, layer, planes)
        elif first.kind == ROTATION:
            _run_rotations(plan, blocks, order, layer, planes)
        else:
            _run_gates(plan, blocks, order, planes, tile)


@helper
def run_wide(
    plan: Plan, operation: Any, entries: Entries, listed: Controls, planes: Planes
) -> None:
    """A gate on three or more qubits, controls included."""
    controls = values = 0
    for index in range(operation.first_control, operation.first_control + operation.num_controls):
        controls |= 1 << (listed[index] >> 1)
        values |= (listed[index] & 1) << (listed[index] >> 1)
    qubits, offset = controls, operation.offset
    for index in range(operation.num_targets):
        qubits |= 1 << operation.targets[index]
    _grow(plan, qubits)
    for index in range(1 << 2 * operation.num_targets):
        plan.is_real &= entries[offset + index].imag == 0
    real, imag = planes[0][: 1 << plan.width], planes[1][: 1 << plan.width]
    if operation.num_targets == 1:
        gate, target = read_single(entries, offset), operation.targets[0]
        apply_controlled(real, imag, gate, IDENTITY, target, controls, values)
    else:
        apply_wide(real, imag, operation, entries, controls, values, plan.offsets, plan.inputs)
