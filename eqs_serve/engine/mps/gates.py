"""Any gate as a matrix product operator, and its exact product with the state.

The operator has the bond ``sites[q, RANK]`` to the left of qubit q, and ``sites[q, ROLE]`` says
what it does there. A gate U with controls is 1 + P ⊗ (U − 1), for the projector P on the controls,
so however many they are, they add one to its bonds.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.mps.chain import BOND, RANK, ROLE, ROOM, START, TOP, copy, size_at
from eqs_serve.engine.mps.factoring import ROUNDING, Entries, factor, squared
from eqs_serve.engine.mps.fusion import Integers
from eqs_serve.jit import helper, inline

# Roles. A target's is where its tensor (left, out, in, right) stands in the operator's entries.
_PASSED, _WANTS_ZERO, _WANTS_ONE = -1, -2, -3
_EXACTLY = 1e-20  # how far from unitary a matrix may be, squared, and keep a norm


@inline
def operator_room(num_targets: int) -> int:
    """The entries that `describe` needs."""
    return 7 << 2 * num_targets


@helper
def is_unitary(matrix: Entries, offset: int, size: int) -> bool:
    for row in range(size):
        for other in range(row + 1):
            overlap = -1 + 0j if row == other else 0j
            for column in range(size):
                right = matrix[offset + other * size + column]
                overlap += matrix[offset + row * size + column] * right.conjugate()
            if squared(overlap) > _EXACTLY:
                return False
    return True


@helper
def turn(pool: Entries, sites: Integers, qubit: int, matrix: Entries, offset: int) -> None:
    """Apply a gate on one qubit."""
    a, b, c, d = matrix[offset], matrix[offset + 1], matrix[offset + 2], matrix[offset + 3]
    right = sites[qubit + 1, BOND]
    for left in range(sites[qubit, BOND]):
        at = sites[qubit, START] + 2 * left * right
        for index in range(at, at + right):
            x, y = pool[index], pool[index + right]
            pool[index], pool[index + right] = a * x + b * y, c * x + d * y


@helper
def describe(
    operator: Entries,
    sites: Integers,
    low: int,
    high: int,
    matrix: Entries,
    offset: int,
    targets: NDArray[Any],
    num_targets: int,
    controls: NDArray[np.int16],
    first_control: int,
    num_controls: int,
) -> int:
    """Write a gate on the qubits from `low` to `high` as an operator. Returns its cost."""
    for qubit in range(low, high + 1):
        sites[qubit, ROLE] = _PASSED
    for index in range(first_control, first_control + num_controls):
        sites[controls[index] >> 1, ROLE] = _WANTS_ONE if controls[index] & 1 else _WANTS_ZERO
    for bit in range(num_targets):
        sites[targets[bit], ROLE] = bit
    size = 1 << num_targets
    rest, rank, free, cost = size * size, 1, 4 * size * size, 0
    for index in range(rest):  # It has two bits, out and in, for each target in turn.
        row = column = 0
        for bit in range(num_targets):
            later = 0
            for other in range(num_targets):
                later += targets[other] > targets[bit]
            row |= (index >> 2 * later + 1 & 1) << bit
            column |= (index >> 2 * later & 1) << bit
        operator[index] = matrix[offset + row * size + column]
        if num_controls and row == column:
            operator[index] -= 1
    sites[low, RANK] = 1
    for qubit in range(low, high + 1):
        if sites[qubit, ROLE] >= 0:
            sites[qubit, ROLE], rows, rest = free, 4 * rank, rest // 4
            if rest == 1:
                copy(operator, free, operator, 0, rows)
                rank = 1
            else:
                rank, basis, coordinates, _ = factor(operator, rows, rest, ROUNDING, rows)
                for row in range(rows):
                    for column in range(rank):
                        value = operator[coordinates + column * rows + row]
                        operator[free + row * rank + column] = value
                copy(operator, 0, operator, basis, rank * rest)
            free, cost = free + rows * rank, cost + 2 * rows * rank * rest
        sites[qubit + 1, RANK] = rank + (num_controls > 0 and qubit < high)
    return cost


@inline
def size_after(sites: Integers, qubit: int) -> int:
    size: int = size_at(sites, qubit) * sites[qubit, RANK] * sites[qubit + 1, RANK]
    return size


@inline
def _add(
    product: Entries,
    to: int,
    stride: int,
    tensor: Entries,
    start: int,
    left: int,
    right: int,
    value: complex,
) -> None:
    """Add a multiple of one of a tensor's two matrices to a block of the product."""
    for row in range(left):
        for column in range(right):
            product[to + row * stride + column] += value * tensor[start + 2 * row * right + column]


@helper
def apply(
    pool: Entries,
    sites: Integers,
    work: Entries,
    marks: Integers,
    operator: Entries,
    low: int,
    high: int,
    has_controls: bool,
) -> int:
    """Multiply by what `describe` wrote. Returns the widest bond that it leaves on those qubits."""
    for qubit in range(low, high + 1):
        left, right, role = sites[qubit, BOND], sites[qubit + 1, BOND], sites[qubit, ROLE]
        size, columns = size_after(sites, qubit), right * sites[qubit + 1, RANK]
        copy(work, 0, pool, sites[qubit, START], 2 * left * right)
        if size > sites[qubit, ROOM]:
            sites[qubit, START], sites[qubit, ROOM] = marks[TOP], size
            marks[TOP] += size
        start, stride = sites[qubit, START], 2 * columns
        for index in range(size):
            pool[start + index] = 0
        # The identity has the last place in a bond.
        before = sites[qubit, RANK] - (has_controls and qubit > low)
        after = sites[qubit + 1, RANK] - (has_controls and qubit < high)
        for first in range(before):
            for out in range(2):
                to = start + first * left * stride + out * columns
                if role >= 0:
                    for given in range(2):
                        for second in range(after):
                            value = operator[role + (4 * first + 2 * out + given) * after + second]
                            if value != 0:
                                block = to + second * right
                                _add(pool, block, stride, work, given * right, left, right, value)
                elif role == _PASSED or out == (role == _WANTS_ONE):
                    _add(pool, to + first * right, stride, work, out * right, left, right, 1 + 0j)
        for out in range(2 * has_controls):
            to = start + (sites[qubit, RANK] - 1) * left * stride + (out + 1) * columns - right
            _add(pool, to, stride, work, out * right, left, right, 1 + 0j)
    widest = 1
    for qubit in range(low + 1, high + 1):
        sites[qubit, BOND] *= sites[qubit, RANK]
        widest = max(widest, sites[qubit, BOND])
    return widest
