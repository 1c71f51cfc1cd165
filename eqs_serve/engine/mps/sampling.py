"""Measuring all qubits of a matrix product state whose tensors are right-orthonormal.

All that lies right of a qubit then sums to the identity. So the chance of a bit, given the bits
before it, is the weight of a vector over one bond. Each vector lane follows one shot.
"""

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Floats, Masks
from eqs_serve.engine.dense.simd import NUM_LANES, blend, exceeds, inverse_root, load, splat
from eqs_serve.engine.mps.factoring import Entries, squared
from eqs_serve.engine.mps.fusion import Integers
from eqs_serve.engine.mps.lanes import CELL, Cells, Scalars, aligned, multiply_shared, read, write
from eqs_serve.engine.mps.overlaps import largest
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.engine.streams import Words, fill_uniform
from eqs_serve.jit import compiled, helper, inline

_WORDS = 32  # of shots that pass a qubit together. Their vectors should stay in the first cache.
_NOTHING_LEFT = 1e-12  # of a squared correlation, which is the rounding of single precision


class ChainBits:
    """The `Bits` of one such state."""

    def __init__(self, state: MatrixProductStates) -> None:
        self._entries, self._bonds = state.entries, state.bonds

    def correlations(self) -> tuple[Floats, Floats]:
        return _correlations(self._entries, self._bonds)

    def draw(self, shots: int, stream: Words) -> Masks:
        masks = np.empty((self._bonds.shape[1] - 1, -(-shots // NUM_LANES)), np.uint16)
        _draw(self._entries, self._bonds, stream, masks)
        return masks


@inline
def _measure(
    work: Cells,
    size: int,
    entries: Scalars,
    at: int,
    bonds: tuple[int, int],
    numbers: NDArray[np.float32],
    masks: Masks,
) -> None:
    """Take shots past one qubit. `work` has both branches, and then a vector for each word."""
    left, right = bonds
    for word in range(len(masks)):
        vector, zero, one = (2 + word) * size, splat(0.0), splat(0.0)
        multiply_shared(work, 0, vector, entries, (at, 2 * right, 1), (1, left, 2 * right))
        for index in range(right):
            (a, b), (c, d) = read(work, index), read(work, right + index)
            zero, one = zero + a * a + b * b, one + c * c + d * d
        masks[word] = mask = exceeds(load(numbers, NUM_LANES * word) * (zero + one), zero)
        scale = inverse_root(blend(mask, zero, one))
        for index in range(right):
            (a, b), (c, d) = read(work, index), read(work, right + index)
            write(work, vector + index, (scale * blend(mask, a, c), scale * blend(mask, b, d)))


@compiled
def _draw(entries: Scalars, bonds: Integers, stream: Words, masks: Masks) -> None:
    size, numbers = largest(bonds), aligned(NUM_LANES * _WORDS)
    work = aligned(CELL * size * (2 + _WORDS))
    for first in range(0, masks.shape[1], _WORDS):
        at = 0
        for word in range(_WORDS):
            write(work, (2 + word) * size, (splat(1.0), splat(0.0)))
        for qubit in range(len(masks)):
            left, right = bonds[0, qubit], bonds[0, qubit + 1]
            part = masks[qubit, first : first + _WORDS]
            fill_uniform(stream, numbers[: NUM_LANES * len(part)])
            if left == right == 1:  # The commonest shapes have unrolled code.
                _measure(work, size, entries, at, (1, 1), numbers, part)
            elif left == right == 2:
                _measure(work, size, entries, at, (2, 2), numbers, part)
            elif left == right == 4:
                _measure(work, size, entries, at, (4, 4), numbers, part)
            else:
                _measure(work, size, entries, at, (left, right), numbers, part)
            at += 2 * left * right


@helper
def _pass_qubit(
    matrix: Entries, entries: Scalars, at: int, left: int, right: int, work: Entries
) -> tuple[float, float]:
    """Write A†·matrix·A for each bit's A into the first two rows of `work`. Gives their traces."""
    halves = work[2]
    for row in range(left):
        for column in range(2 * right):
            value = 0j
            for inner in range(left):
                value += matrix[row * left + inner] * entries[at + 2 * right * inner + column]
            halves[2 * right * row + column] = value
    zero = one = 0.0
    for row in range(right):
        for column in range(row + 1):
            first = second = 0j
            for start in range(0, 2 * right * left, 2 * right):
                first += entries[at + start + row].conjugate() * halves[start + column]
                other = entries[at + start + right + row].conjugate()
                second += other * halves[start + right + column]
            work[0, column * right + row] = first.conjugate()
            work[1, column * right + row] = second.conjugate()
            work[0, row * right + column], work[1, row * right + column] = first, second
        zero, one = zero + first.real, one + second.real
    return zero, one


@helper
def _mix(work: Entries, size: int, of_zero: float, of_one: float, matrix: Entries) -> float:
    """Write a weighted sum of what `_pass_qubit` left. Gives its squared norm."""
    weight = 0.0
    for index in range(size):
        matrix[index] = value = of_zero * work[0, index] + of_one * work[1, index]
        weight += squared(value)
    return weight


@compiled
def _correlations(entries: Scalars, bonds: Integers) -> tuple[Floats, Floats]:
    """Zᵢ − ⟨Zᵢ⟩ leaves an operator on the bond after it, which is carried on until it is gone.

    Its norm bounds all further covariances. For a shallow circuit it ends with the light cone.
    """
    width, size = bonds.shape[1] - 1, largest(bonds) ** 2
    density, carried = np.ones(size, np.complex128), np.empty(size, np.complex128)
    work, at = np.empty((3, 2 * size), np.complex128), 0
    means, found, reaches = np.empty(width), np.empty((width, width)), np.ones(width, np.int64)
    for qubit in range(width):
        left, right = bonds[0, qubit], bonds[0, qubit + 1]
        zero, one = _pass_qubit(density, entries, at, left, right, work)
        means[qubit] = mean = (zero - one) / (zero + one)
        found[qubit, 0], at = 1 - mean * mean, at + 2 * left * right
        _mix(work, right * right, 1 / (zero + one), 1 / (zero + one), density)
        weight, place = _mix(work, right * right, 1 - mean, -1 - mean, carried), at
        for other in range(qubit + 1, width):
            if weight < _NOTHING_LEFT:
                break
            left, right = bonds[0, other], bonds[0, other + 1]
            zero, one = _pass_qubit(carried, entries, place, left, right, work)
            found[qubit, other - qubit], reaches[qubit] = zero - one, other - qubit + 1
            weight, place = _mix(work, right * right, 1.0, 1.0, carried), place + 2 * left * right
    covariances = np.zeros((width, reaches.max()))
    for qubit in range(width):
        for step in range(reaches[qubit]):
            covariances[qubit, step] = found[qubit, step]
    return means, covariances
