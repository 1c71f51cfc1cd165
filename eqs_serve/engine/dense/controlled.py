"""Kernels for gates with any number of controls, on the planes of `kernels`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.dense.blocks import Entries, Single
from eqs_serve.engine.dense.kernels import Plane
from eqs_serve.engine.dense.simd import (
    LANE_QUBITS,
    NUM_LANES,
    ComplexLanes,
    add_product,
    blend,
    flip,
    load,
    pick,
    splat,
    store,
    times,
)
from eqs_serve.jit import helper, inline

_LANES_WITH_BIT = (0xAAAA, 0xCCCC, 0xF0F0, 0xFF00)
Weights = tuple[ComplexLanes, ComplexLanes, ComplexLanes, ComplexLanes]


@inline
def _weight(matching: int, elsewhere: complex, value: complex) -> ComplexLanes:
    return (
        blend(matching, splat(elsewhere.real), splat(value.real)),
        blend(matching, splat(elsewhere.imag), splat(value.imag)),
    )


@inline
def _apply(real: Plane, imag: Plane, w: Weights, target: int, fixed: int, offset: int) -> None:
    same = pick(target, w[0][0], w[3][0]), pick(target, w[0][1], w[3][1])
    other = pick(target, w[1][0], w[2][0]), pick(target, w[1][1], w[2][1])
    base = 0
    while base < len(real):
        at = base + offset
        x = load(real, at), load(imag, at)
        if target < LANE_QUBITS:
            y = flip(x[0], target), flip(x[1], target)
            x = add_product(times(same, x), other, y)
        else:
            y = load(real, at + (1 << target)), load(imag, at + (1 << target))
            x, y = add_product(times(w[0], x), w[1], y), add_product(times(w[2], x), w[3], y)
            store(real, at + (1 << target), y[0])
            store(imag, at + (1 << target), y[1])
        store(real, at, x[0])
        store(imag, at, x[1])
        base = ((base | fixed) + NUM_LANES) & ~fixed


@helper
def apply_controlled(
    real: Plane,
    imag: Plane,
    gate: Single,
    elsewhere: Single,
    target: int,
    controls: int,
    values: int,
) -> None:
    """Apply `gate` where the controls match. Vectors in which none match are not visited.

    The other lanes of a vector that is visited get `elsewhere`.
    """
    matching = -1
    for qubit in range(LANE_QUBITS):
        if controls >> qubit & 1:
            matching &= _LANES_WITH_BIT[qubit] if values >> qubit & 1 else ~_LANES_WITH_BIT[qubit]
    weights = (
        _weight(matching, elsewhere[0], gate[0]),
        _weight(matching, elsewhere[1], gate[1]),
        _weight(matching, elsewhere[2], gate[2]),
        _weight(matching, elsewhere[3], gate[3]),
    )
    fixed, offset = (controls | 1 << target) & -NUM_LANES, values & -NUM_LANES
    if target >= LANE_QUBITS:
        _apply(real, imag, weights, target, fixed, offset)
    elif target == 3:
        _apply(real, imag, weights, 3, fixed, offset)
    elif target == 2:
        _apply(real, imag, weights, 2, fixed, offset)
    elif target == 1:
        _apply(real, imag, weights, 1, fixed, offset)
    else:
        _apply(real, imag, weights, 0, fixed, offset)


@helper
def apply_wide(
    real: Plane,
    imag: Plane,
    operation: Any,
    entries: Entries,
    controls: int,
    values: int,
    offsets: NDArray[np.int64],
    inputs: Entries,
) -> None:
    """A gate with several targets, one group of amplitudes at a time."""
    size, fixed = 1 << operation.num_targets, controls
    offsets[0] = values
    for bit in range(operation.num_targets):
        fixed |= 1 << operation.targets[bit]
        for index in range(1 << bit):
            offsets[index + (1 << bit)] = offsets[index] + (1 << operation.targets[bit])
    base = 0
    while base < len(real):
        for index in range(size):
            inputs[index] = complex(real[base + offsets[index]], imag[base + offsets[index]])
        for row in range(size):
            value = 0j
            for column in range(size):
                value += entries[operation.offset + row * size + column] * inputs[column]
            real[base + offsets[row]], imag[base + offsets[row]] = value.real, value.imag
        base = ((base | fixed) + 1) & ~fixed
