"""Small circuits with the same gates, sixteen at a time: one in each vector lane.

The memory has a cell for each amplitude: sixteen real parts, then sixteen imaginary parts. A plan,
made once for the gates, lists the cells that each step touches. It follows X, CX and their like by
renaming cells, so they cost nothing, and it leaves out the cells that are still zero.

Lanes never meet, so a circuit's state is the same, to the last bit, alone or in any batch.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Integers
from eqs_serve.engine.dense.kernels import Plane
from eqs_serve.engine.dense.simd import (
    NUM_LANES,
    ComplexLanes,
    add_product,
    load,
    splat,
    store,
    times,
)
from eqs_serve.jit import compiled, helper, inline
from eqs_serve.qasm.circuit import Circuit
from eqs_serve.qasm.gate_table import GLOBAL_PHASE, PHASE, RZ

_CELL = 2 * NUM_LANES
# One circuit alone costs as much as sixteen. Beyond these, fusing its gates is much quicker.
_MAX_QUBITS, _MAX_CELLS = 10, 1 << 15
_VARYING_DIAGONALS = {PHASE: (3,), RZ: (0, 3), GLOBAL_PHASE: (0, 3)}  # the entries that are not 1
Numbers = NDArray[np.complex128]


class LanePlan(NamedTuple):
    # (steps, 4): whether its factors vary, where they start, their number, and where its cells end.
    # One factor multiplies cells. Four are a matrix on pairs of cells.
    steps: Integers
    cells: NDArray[np.int32]  # as offsets in the memory
    constants: Numbers
    final_cells: NDArray[np.int32]  # of each basis state

    def run(self, matrices: Numbers) -> NDArray[np.complex64]:
        """The states, (circuits, 2ⁿ), for the varying matrices of `Variants`."""
        states = np.empty((len(matrices), len(self.final_cells)), np.complex64)
        memory = np.empty((len(self.final_cells) + 5) * _CELL, np.float32)
        _run(*self, matrices.reshape(len(matrices), 4 * matrices.shape[1]), memory, states)
        return states


def plan_lanes(blank: Circuit, slots: Integers) -> LanePlan | None:
    """None if the circuit is too large, or mixes amplitudes on two targets at once."""
    if blank.num_qubits > _MAX_QUBITS or len(blank) > _MAX_CELLS >> 3 or blank.initial is not None:
        return None
    varying = {row[0]: (4 * slot, row[1]) for slot, row in enumerate(slots.tolist())}
    basis = np.arange(1 << blank.num_qubits)
    cell_of, is_live = basis.copy(), basis == 0
    steps: list[tuple[bool, int, int, int]] = []
    cells: list[int] = []

    def add(is_varying: bool, start: int, groups: Integers) -> None:
        live = groups[:, is_live[groups].any(axis=0)]
        is_live[live] = True
        cells.extend(live.T.ravel().tolist())
        steps.append((is_varying, start, len(groups) ** 2, len(cells)))

    for offset, operation in zip(blank.operations["offset"].tolist(), blank, strict=True):
        matrix, targets, controls, values = operation
        size = len(matrix)
        ones = sum((basis[:size] >> bit & 1) << target for bit, target in enumerate(targets))
        # A row for each value of the targets, with the basis states whose controls match.
        states = np.add.outer(ones, basis[basis & (controls | np.max(ones)) == values])
        groups, (start, family) = cell_of[states], varying.get(offset, (offset, None))
        if family in _VARYING_DIAGONALS:
            for entry in _VARYING_DIAGONALS[family]:
                add(True, start + entry, groups[entry // 3][None])
        elif family is None and np.count_nonzero(matrix) == size:
            for row, column in np.argwhere(matrix).tolist():
                cell_of[states[row]] = groups[column]
                if matrix[row, column] != 1:
                    add(False, start + row * size + column, groups[column][None])
        elif size == 2:
            add(family is not None, start, groups)
        if len(cells) > _MAX_CELLS or np.count_nonzero(matrix) > size > 2:
            return None
    listed, final = _CELL * np.array(cells, np.int32), _CELL * cell_of.astype(np.int32)
    return LanePlan(np.array(steps, np.int64).reshape(-1, 4), listed, blank.entries, final)


@inline
def _get(memory: Plane, cell: int) -> ComplexLanes:
    return load(memory, cell), load(memory, cell + NUM_LANES)


@inline
def _put(memory: Plane, cell: int, value: ComplexLanes) -> None:
    store(memory, cell, value[0])
    store(memory, cell + NUM_LANES, value[1])


@helper
def _take_step(memory: Plane, factors: int, size: int, cells: NDArray[np.int32]) -> None:
    a = _get(memory, factors)
    if size == 1:
        for index in range(len(cells)):
            _put(memory, cells[index], times(a, _get(memory, cells[index])))
        return
    b, c = _get(memory, factors + _CELL), _get(memory, factors + 2 * _CELL)
    d = _get(memory, factors + 3 * _CELL)
    for index in range(0, len(cells), 2):
        first, second = cells[index], cells[index + 1]
        x, y = _get(memory, first), _get(memory, second)
        _put(memory, first, add_product(times(a, x), b, y))
        _put(memory, second, add_product(times(c, x), d, y))


@compiled
def _run(
    steps: Integers,
    cells: NDArray[np.int32],
    constants: Numbers,
    final_cells: NDArray[np.int32],
    varying: Numbers,
    unaligned: Plane,
    states: NDArray[np.complex64],
) -> None:
    """After the amplitudes, the memory has four cells for a step's factors."""
    memory = unaligned[-(np.int64(unaligned.ctypes.data) // 4) % NUM_LANES :]
    factors, zero = len(final_cells) * _CELL, splat(0.0)
    for first in range(0, len(states), NUM_LANES):
        used, start = min(len(states) - first, NUM_LANES), 0
        for cell in range(0, factors + 4 * _CELL, _CELL):
            _put(memory, cell, (zero, zero))
        store(memory, 0, splat(1.0))
        for step in range(len(steps)):
            size, end = steps[step, 2], steps[step, 3]
            for entry in range(size):
                source, cell = steps[step, 1] + entry, factors + entry * _CELL
                for lane in range(used):
                    value = varying[first + lane, source] if steps[step, 0] else constants[source]
                    memory[cell + lane], memory[cell + lane + NUM_LANES] = value.real, value.imag
            _take_step(memory, factors, size, cells[start:end])
            start = end
        squares = zero  # Matrices written with few digits are only nearly unitary.
        for cell in range(0, factors, _CELL):
            real, imag = _get(memory, cell)
            squares = squares + real * real + imag * imag
        store(memory, factors, squares)
        for lane in range(used):
            scale = np.float32(1 / math.sqrt(memory[factors + lane]))
            for index in range(len(final_cells)):
                at = np.uint64(final_cells[index] + lane)
                real_part, imag_part = memory[at], memory[at + np.uint64(NUM_LANES)]
                states[first + lane, index] = complex(scale * real_part, scale * imag_part)
