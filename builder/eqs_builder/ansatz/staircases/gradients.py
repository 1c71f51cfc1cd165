"""The slope of a loss with respect to the windows of staircases, in compiled code.

The loss depends on the amplitudes of |0…0⟩ and of the outcomes with one 1. With a `pull` on each,
F = Σ pull · amplitude is one overlap, whose parts left and right of a step come in two kinds:
without a flip, and with one. `eqs_serve.engine.mps.staircase` has the layout.
"""

import numpy as np

from eqs_builder.ansatz.staircases.gates import Gates
from eqs_builder.arrays import Floats
from eqs_serve.engine.dense.simd import NUM_LANES, splat
from eqs_serve.engine.mps.fusion import Integers
from eqs_serve.engine.mps.lanes import (
    CELL,
    Cells,
    Scalars,
    aligned,
    from_cells,
    multiply,
    multiply_shared,
    read,
    set_first,
)
from eqs_serve.engine.mps.overlaps import largest
from eqs_serve.engine.mps.staircase import Staircases, join_right, ket_at
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.jit import compiled, helper, inline


def read_out(staircases: Staircases, states: MatrixProductStates) -> tuple[Floats, Cells]:
    """The probabilities, as (states, circuits, 2), and the amplitudes for `window_slopes`."""
    groups, steps = staircases.cells.shape[:2]
    amplitudes = np.empty((len(states), groups, steps + 1, 2, NUM_LANES), np.float32)
    return staircases.probabilities(states, amplitudes), amplitudes


def window_slopes(
    staircases: Staircases, states: MatrixProductStates, amplitudes: Cells, slopes: Floats
) -> Gates:
    """The M for which the loss changes by 2 Re ⟨change of a window, M⟩.

    `slopes` are the loss's with respect to the probabilities.
    """
    spare = staircases.cells.shape[0] * NUM_LANES - staircases.count
    padded = np.pad(slopes.astype(np.float32), ((0, 0), (0, spare), (0, 0)))
    by_lane = padded.reshape(len(states), -1, 1, 1, NUM_LANES, 2)
    pulls = amplitudes * np.array([[1], [-1]], np.float32)
    pulls[:, :, -1:] *= by_lane[..., 0]
    pulls[:, :, :-1] *= by_lane[..., 1]
    found = aligned(staircases.cells.size)
    found.fill(0)
    kets = states.entries, states.starts, states.bonds
    _add_all(found, staircases.cells.reshape(-1), staircases.layers, *kets, pulls.reshape(-1))
    tensors = from_cells(found.reshape(staircases.cells.shape), staircases.count)
    size = 2 << staircases.layers
    return tensors.transpose(0, 1, 5, 4, 2, 3).reshape(staircases.count, -1, size, size)


@inline
def _leftwards(
    work: Cells,
    right: int,
    size: int,
    cells: Cells,
    bra: int,
    ket: Scalars,
    at: int,
    pulls: Cells,
    pull: int,
    bonds: tuple[int, int, int],
) -> None:
    d, x, y = bonds
    plain, pulled, shape = 2 * size, 4 * size, (d, 2 * d, x)
    join_right(work, plain, right + 2 * size, ket, at, d, x, y)
    multiply(work, right, cells, (bra, 2 * d, 1), work, (plain, x, 1), shape, False)
    multiply(work, pulled, pulls, (pull, 0, 0), work, (plain, 0, 1), (1, 1, 2 * d * x), False)
    multiply(
        work, right + size, cells, (bra + 2 * d * d, 2 * d, 1), work, (pulled, x, 1), shape, False
    )
    join_right(work, plain, right + 3 * size, ket, at, d, x, y)
    multiply(work, right + size, cells, (bra, 2 * d, 1), work, (plain, x, 1), shape, True)


@inline
def _rightwards(
    work: Cells,
    right: int,
    size: int,
    cells: Cells,
    bra: int,
    ket: Scalars,
    at: int,
    pulls: Cells,
    pull: int,
    found: Cells,
    bonds: tuple[int, int, int],
) -> None:
    d, x, y = bonds
    plain, pulled, flipped, other = 2 * size, 4 * size, 6 * size, bra + 2 * d * d
    multiply_shared(work, plain, 0, ket, (at, 2 * y, 1), (d, x, 2 * y))
    multiply_shared(work, flipped, size, ket, (at, 2 * y, 1), (d, x, 2 * y))
    multiply(work, pulled, pulls, (pull, 0, 0), work, (plain, 0, 1), (1, 1, 2 * d * y), False)
    shape = (2 * d, y, d)
    multiply(found, bra, work, (flipped, y, 1), work, (right + 2 * size, 1, y), shape, True)
    multiply(found, bra, work, (plain, y, 1), work, (right + 3 * size, 1, y), shape, True)
    multiply(found, other, work, (pulled, y, 1), work, (right + 2 * size, 1, y), shape, True)
    shape = (d, 2 * d, y)
    multiply(work, 0, cells, (bra, 1, d), work, (plain, y, 1), shape, False)
    multiply(work, size, cells, (bra, 1, d), work, (flipped, y, 1), shape, False)
    multiply(work, size, cells, (other, 1, d), work, (pulled, y, 1), shape, True)


@helper
def _add(
    found: Cells,
    work: Cells,
    size: int,
    cells: Cells,
    first: int,
    layers: int,
    entries: Scalars,
    at: int,
    bonds: Integers,
    zero: Scalars,
    pulls: Cells,
    first_pull: int,
) -> None:
    """`work` has matrices of `size` entries: both kinds of left part, six for three products on
    the way, and then both kinds of right part for each step."""
    d, steps, one = 1 << layers, len(bonds) - 1 + layers, (splat(1.0), splat(0.0))
    for qubit in range(len(bonds) - 1):
        at += 2 * bonds[qubit] * bonds[qubit + 1]
    set_first(work, (8 + 2 * steps) * size, 2 * size, one)
    for step in range(steps - 1, -1, -1):
        x, y = ket_at(bonds, step - layers)
        at -= 2 * x * y * (step >= layers)
        ket, start = (entries, at) if step >= layers else (zero, 0)
        right, bra, pull = (8 + 2 * step) * size, first + 4 * d * d * step, first_pull + step
        if d == 2 and x == y == 1:
            _leftwards(work, right, size, cells, bra, ket, start, pulls, pull, (2, 1, 1))
        else:
            _leftwards(work, right, size, cells, bra, ket, start, pulls, pull, (d, x, y))
    set_first(work, 0, d, one)
    set_first(work, size, d, read(pulls, first_pull + steps))
    for step in range(steps):
        x, y = ket_at(bonds, step - layers)
        ket, start = (entries, at) if step >= layers else (zero, 0)
        at += 2 * x * y * (step >= layers)
        right, bra, pull = (8 + 2 * step) * size, first + 4 * d * d * step, first_pull + step
        if d == 2 and x == y == 1:
            _rightwards(work, right, size, cells, bra, ket, start, pulls, pull, found, (2, 1, 1))
        else:
            _rightwards(work, right, size, cells, bra, ket, start, pulls, pull, found, (d, x, y))


@compiled
def _add_all(
    found: Cells,
    cells: Cells,
    layers: int,
    entries: Scalars,
    starts: Integers,
    bonds: Integers,
    pulls: Cells,
) -> None:
    steps = bonds.shape[1] - 1 + layers
    group_size = steps * 4 << 2 * layers
    groups, size = len(cells) // (CELL * group_size), largest(bonds) << layers
    work, zero = aligned(CELL * size * (2 * steps + 10)), np.empty(2, np.complex64)
    zero[0], zero[1] = 1, 0
    for group in range(groups):
        for state in range(len(starts)):
            ket, pull = (
                (entries, starts[state], bonds[state]),
                (state * groups + group) * (steps + 1),
            )
            _add(found, work, size, cells, group * group_size, layers, *ket, zero, pulls, pull)
