"""The one matrix factorization of the simulator: Gram-Schmidt with pivoting.

It reveals the rank nearly as a singular value decomposition does, in a tenth of the time on small
matrices. The weight that it leaves out is known exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eqs_serve.jit import helper, inline

Entries = NDArray[np.complex128]
ROUNDING = 1e-22  # A smaller share of a weight comes from the last digits of a text's numbers.
_CANCELLED = 1e-6  # A vector with less of its weight left is made orthogonal a second time.


@inline
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _remove(work: Entries, vector: int, unit: int, size: int) -> tuple[complex, float]:
    """Take a unit vector's part out of a vector. Returns that part, and the weight that is left."""
    part, weight = 0j, 0.0
    for index in range(size):
        part += work[unit + index].conjugate() * work[vector + index]
    for index in range(size):
        rest = work[vector + index] - part * work[unit + index]
        work[vector + index], weight = rest, weight + squared(rest)
    return part, weight


@helper
def factor(
    work: Entries, count: int, size: int, tolerance: float, most: int
) -> tuple[int, int, int, float]:
    """Write the `count` vectors of `size` at the start of `work` in an orthonormal basis.

    `work` needs room for three times the vectors, and `count` more. The basis leaves out at most
    the share `tolerance` of their weight.

    Returns:
        The rank, which is ``most + 1`` if that is too few; where the basis (rank, size) is; where
        the coordinates (rank, count) are; and the share of the weight that is left out.
    """
    basis, coordinates, weights = count * size, 2 * count * size, 3 * count * size
    whole, rank = 0.0, 0
    for vector in range(count):
        weight = 0.0
        for index in range(size):
            weight += squared(work[vector * size + index])
        work[weights + vector], whole = weight, whole + weight
    while True:
        pivot, rest = 0, 0.0
        for vector in range(count):
            rest += work[weights + vector].real
            if work[weights + vector].real > work[weights + pivot].real:
                pivot = vector
        if rank and (rank == min(count, size) or not rest > tolerance * whole):
            return rank, basis, coordinates, rest / whole if rest > 0 else 0.0
        if rank == most:
            return most + 1, basis, coordinates, 0.0
        weight, unit, row = work[weights + pivot].real, basis + rank * size, rank * count
        for earlier in range(rank if weight < _CANCELLED * whole else 0):
            part, weight = _remove(work, pivot * size, basis + earlier * size, size)
            work[coordinates + earlier * count + pivot] += part
        length = math.sqrt(weight)
        scale = 1 / length if length > 0 else 0.0
        for index in range(size):
            value = work[pivot * size + index]
            work[unit + index] = complex(scale * value.real, scale * value.imag)
        work[weights + pivot] = 0
        for vector in range(count):
            part = 0j
            if work[weights + vector].real > 0:
                part, weight = _remove(work, vector * size, unit, size)
                work[weights + vector] = weight
            work[coordinates + row + vector] = part
        work[coordinates + row + pivot] = length
        rank += 1
