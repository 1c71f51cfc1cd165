"""Overlaps of matrix product states, with a stored state in each vector lane."""

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.dense.simd import NUM_LANES, add_product, splat, times
from eqs_serve.engine.mps.fusion import Integers
from eqs_serve.engine.mps.lanes import (
    CELL,
    Cells,
    Scalars,
    aligned,
    multiply,
    multiply_shared,
    read,
    write,
)
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.jit import compiled, helper, inline


class Bras:
    """States laid out for overlaps: in groups of sixteen, each filled up to its widest bonds."""

    def __init__(self, states: MatrixProductStates) -> None:
        self._count, firsts = len(states), np.arange(0, len(states), NUM_LANES)
        self._bonds = np.maximum.reduceat(states.bonds, firsts)
        sizes = 2 * (self._bonds[:, :-1] * self._bonds[:, 1:]).sum(axis=1)
        self._starts, self._cells = np.cumsum(sizes) - sizes, aligned(CELL * int(sizes.sum()))
        self._cells.fill(0)
        _lay_out(
            states.entries, states.starts, states.bonds, self._cells, self._starts, self._bonds
        )

    def __call__(self, kets: MatrixProductStates) -> NDArray[np.complex64]:
        """⟨bra|ket⟩, as (kets, bras)."""
        found = np.empty((len(kets), len(self._starts) * NUM_LANES), np.complex64)
        bras = self._cells, self._starts, self._bonds
        _overlaps(*bras, kets.entries, kets.starts, kets.bonds, found)
        return found[:, : self._count]


def squared_norms(states: MatrixProductStates) -> NDArray[np.float32]:
    groups = (states[first : first + NUM_LANES] for first in range(0, len(states), NUM_LANES))
    return np.concatenate([Bras(group)(group).diagonal().real for group in groups])


@compiled
def _lay_out(
    entries: Scalars,
    starts: Integers,
    bonds: Integers,
    cells: Cells,
    firsts: Integers,
    widest: Integers,
) -> None:
    for state in range(len(starts)):
        group, lane = divmod(state, NUM_LANES)
        source, to = starts[state], firsts[group]
        for qubit in range(bonds.shape[1] - 1):
            columns = widest[group, qubit + 1]
            for row in range(2 * bonds[state, qubit]):
                for column in range(bonds[state, qubit + 1]):
                    at = CELL * (to + row * columns + column) + lane
                    cells[at], cells[at + NUM_LANES] = entries[source].real, -entries[source].imag
                    source += 1
            to += 2 * widest[group, qubit] * columns


@inline
def _pass_qubit(
    work: Cells,
    middle: int,
    cells: Cells,
    bra: int,
    entries: Scalars,
    ket: int,
    bonds: tuple[int, int, int, int],
) -> None:
    a, b, x, y = bonds
    multiply_shared(work, middle, 0, entries, (ket, 2 * y, 1), (a, x, 2 * y))
    multiply(work, 0, cells, (bra, 1, b), work, (middle, y, 1), (b, 2 * a, y), False)


@helper
def _contract(
    work: Cells,
    middle: int,
    cells: Cells,
    bra: int,
    bra_bonds: Integers,
    entries: Scalars,
    ket: int,
    ket_bonds: Integers,
) -> None:
    """Leave the overlaps at the start of `work`. The commonest shapes have unrolled code."""
    write(work, 0, (splat(1.0), splat(0.0)))
    for qubit in range(len(bra_bonds) - 1):
        a, b = bra_bonds[qubit], bra_bonds[qubit + 1]
        x, y = ket_bonds[qubit], ket_bonds[qubit + 1]
        if a * b * x * y == 1:
            zero, one = entries[ket], entries[ket + 1]
            value = times(read(cells, bra), (splat(zero.real), splat(zero.imag)))
            value = add_product(value, read(cells, bra + 1), (splat(one.real), splat(one.imag)))
            write(work, 0, times(read(work, 0), value))
        elif a == b == x == y == 2:
            _pass_qubit(work, middle, cells, bra, entries, ket, (2, 2, 2, 2))
        elif a == b == x == y == 4:
            _pass_qubit(work, middle, cells, bra, entries, ket, (4, 4, 4, 4))
        else:
            _pass_qubit(work, middle, cells, bra, entries, ket, (a, b, x, y))
        bra, ket = bra + 2 * a * b, ket + 2 * x * y


@helper
def largest(bonds: Integers) -> int:
    found = 1
    for row in range(len(bonds)):
        for column in range(bonds.shape[1]):
            found = max(found, bonds[row, column])
    return found


@compiled
def _overlaps(
    cells: Cells,
    firsts: Integers,
    widest: Integers,
    entries: Scalars,
    starts: Integers,
    bonds: Integers,
    found: NDArray[np.complex64],
) -> None:
    size = largest(widest) * largest(bonds)
    work = aligned(3 * CELL * size)
    for group in range(len(firsts)):
        for ket in range(len(starts)):
            _contract(
                work, size, cells, firsts[group], widest[group], entries, starts[ket], bonds[ket]
            )
            for lane in range(NUM_LANES):
                found[ket, group * NUM_LANES + lane] = complex(work[lane], work[NUM_LANES + lane])
