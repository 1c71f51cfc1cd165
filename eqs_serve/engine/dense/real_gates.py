"""Finding the real gate inside a complex block. A real gate takes a quarter of the arithmetic.

Compilers write a real two-qubit gate as cx between complex one-qubit gates, and fusion hands the
last of those to the next block. That leaves M = (A⊗B)·R with R real, and then M·Mᵀ = A·Aᵀ ⊗ B·Bᵀ
tells A and B, up to real rotations, which do no harm.
"""

import numpy as np

from eqs_serve.engine.dense.blocks import (
    DIAGONAL,
    NEGLIGIBLE,
    Block,
    Plan,
    Single,
    entry,
    mixed,
    nonzero,
    read_matrix,
    squared,
    without_phase,
    write_matrix,
)
from eqs_serve.engine.dense.fusion import add_pending
from eqs_serve.jit import helper, inline


@helper
def _row_product(block: Block, first: int, second: int) -> complex:
    """An entry of M·Mᵀ."""
    total = 0j
    for column in range(4):
        total += entry(block, first, column) * entry(block, second, column)
    return total


@helper
def _root(top: complex, corner: complex, bottom: complex) -> Single:
    """A symmetric square root of a symmetric unitary that is given up to a factor."""
    # With determinant 1 it is [[α + iβ, iγ], [iγ, α − iβ]], for real α, β and γ.
    a, b, c = top + bottom, (top - bottom) * -1j, corner * -2j
    factor = a if squared(a) > squared(b) else b
    factor = (factor if squared(factor) > squared(c) else c).conjugate()
    alpha, beta, gamma = (a * factor).real, (b * factor).real, (c * factor).real
    alpha += np.copysign(np.sqrt(alpha * alpha + beta * beta + gamma * gamma), alpha)
    scale = 1 / np.sqrt(alpha * alpha + beta * beta + gamma * gamma)
    diagonal, off = complex(alpha * scale, beta * scale), complex(0, gamma * scale)
    return diagonal, off, off, diagonal.conjugate()


@inline
def _inverse(root: Single) -> Single:
    return root[3], -root[1], -root[2], root[0]


@helper
def make_real(plan: Plan, block: Block) -> None:
    """If the block is a real gate and then one-qubit gates, move those to `plan.pending`."""
    matrix = read_matrix(block)
    if not nonzero(matrix[1]) or not (nonzero(matrix[0]) | nonzero(matrix[1])) & ~DIAGONAL:
        return
    s03 = _row_product(block, 0, 3)
    if squared(s03 - _row_product(block, 1, 2)) > NEGLIGIBLE**2:
        return
    s00, s01, s02 = _row_product(block, 0, 0), _row_product(block, 0, 1), _row_product(block, 0, 2)
    if squared(s00) + squared(s01) > 0.5:
        low = _root(s00, s01, _row_product(block, 1, 1))
    else:
        low = _root(s02, s03, _row_product(block, 1, 3))
    if squared(s00) + squared(s02) > 0.5:
        high = _root(s00, s02, _row_product(block, 2, 2))
    else:
        high = _root(s01, s03, _row_product(block, 2, 3))
    write_matrix(block, mixed(mixed(matrix, _inverse(low), 2), _inverse(high), 3))
    real, phase = without_phase(block)
    if nonzero(real[1]):
        write_matrix(block, matrix)
    else:
        write_matrix(block, real)
        plan.phase *= phase
        add_pending(plan, block.qubits[0], low)
        add_pending(plan, block.qubits[1], high)
