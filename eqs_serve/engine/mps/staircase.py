"""Reading states through staircases: circuits C that climb the line of qubits, a few times over.

Such a circuit acts on a window of ``layers + 1`` qubits that slides along the line. At step t the
window takes in qubit t, a unitary acts on it, and qubit ``t − layers`` leaves. Qubits beyond either
end of the line are |0⟩. So C|k⟩ is a matrix product state of bond 2^layers, in which each bit of k
picks one tensor. Two passes then give ⟨k|C†|ψ⟩ for k and for all that are one bit flip from it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Floats
from eqs_serve.engine.dense.simd import NUM_LANES, load, splat, store
from eqs_serve.engine.mps.fusion import UNFUSED, Integers, fuse
from eqs_serve.engine.mps.lanes import (
    CELL,
    Cells,
    Scalars,
    aligned,
    multiply,
    multiply_shared,
    read,
    set_first,
    to_cells,
)
from eqs_serve.engine.mps.overlaps import largest
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.jit import compiled, helper, inline
from eqs_serve.qasm.circuit import Circuit

MAX_LAYERS = 4
Windows = NDArray[np.complex128]  # (…, steps, size, size). The qubit that leaves is the low bit.
NO_AMPLITUDES = np.empty((0, 0, 0, 2, NUM_LANES), np.float32)


class Staircases:
    """Some circuits of one width and depth, each with an outcome, laid out a circuit a lane."""

    def __init__(self, windows: Windows, outcomes: Sequence[int] = ()) -> None:
        self.count, steps, size = windows.shape[:3]
        self.layers = size.bit_length() - 2
        self.num_qubits = steps - self.layers
        # (circuit, step, flipped, bond in, qubit out, bond out)
        tensors = windows.conj().reshape(-1, steps, size // 2, 2, 2, size // 2)
        tensors = tensors.transpose(0, 1, 4, 5, 3, 2).copy()
        for tensor, outcome in zip(tensors, outcomes, strict=False):
            ones = [qubit for qubit in range(outcome.bit_length()) if outcome >> qubit & 1]
            tensor[ones] = tensor[ones, ::-1]
        tensors[:, self.num_qubits :, 1] = 0
        self.cells = to_cells(tensors)

    def probabilities(
        self, states: MatrixProductStates, amplitudes: Cells = NO_AMPLITUDES
    ) -> Floats:
        """(states, circuits, 2): of each outcome, and of all that are one bit flip from it.

        `amplitudes`, of (states, groups of lanes, steps + 1, 2, lanes), gets that of the flip at
        each step, and last that of the outcome itself.
        """
        found = np.empty((len(states), len(self.cells) * NUM_LANES, 2))
        cells, kets = self.cells.reshape(-1), (states.entries, states.starts, states.bonds)
        _read_all(cells, self.layers, *kets, found, amplitudes.reshape(-1))
        return found[:, : self.count]


def windows_of(circuit: Circuit, layers: int) -> Windows | None:
    """The windows of the C that `circuit` undoes, or None if that is no staircase so shallow."""
    width, size = circuit.num_qubits, 2 << layers
    steps, matrices = fuse(
        circuit.operations, circuit.controls, circuit.entries, width, 0, len(circuit)
    )
    windows = np.tile(np.eye(size, dtype=np.complex128), (width + layers, 1, 1))
    ready = [0] * width  # the step of each qubit's latest gate
    for index, (_, span, low, high) in reversed(list(enumerate(steps.tolist()))):
        ready[low] = ready[high] = step = max(ready[low], ready[high], high)
        if span == UNFUSED or high - low > 1 or step - low > layers:
            return None
        gate = matrices[16 * index :][: 4**span].reshape(2 * span, -1).conj().T
        window = windows[step].reshape(-1, 2 * span, size << low - step + layers)
        window[:] = gate @ window
    return windows


@inline
def ket_at(bonds: Integers, qubit: int) -> tuple[int, int]:
    """The bonds on both sides of a state's qubit, which may be one before the line."""
    return (1, 1) if qubit < 0 else (bonds[qubit], bonds[qubit + 1])


@inline
def join_right(
    work: Cells, to: int, start: int, ket: Scalars, at: int, d: int, x: int, y: int
) -> None:
    """From what is right of a step, (d, y), and the state's tensor, to (2, d, x)."""
    for bit in range(2):
        multiply_shared(work, to + bit * d * x, start, ket, (at + bit * y, 1, 2 * y), (d, y, x))


@inline
def _leftwards(
    work: Cells,
    right: int,
    size: int,
    cells: Cells,
    bra: int,
    ket: Scalars,
    at: int,
    bonds: tuple[int, int, int],
) -> None:
    d, x, y = bonds
    join_right(work, size, right + size, ket, at, d, x, y)
    multiply(work, right, cells, (bra, 2 * d, 1), work, (size, x, 1), (d, 2 * d, x), False)


@inline
def _rightwards(
    work: Cells,
    right: int,
    size: int,
    cells: Cells,
    bra: int,
    ket: Scalars,
    at: int,
    bonds: tuple[int, int, int],
) -> None:
    """Leaves the flip's amplitude after the first matrix."""
    d, x, y = bonds
    multiply_shared(work, size, 0, ket, (at, 2 * y, 1), (d, x, 2 * y))
    multiply(work, 0, cells, (bra + 2 * d * d, 1, d), work, (size, y, 1), (d, 2 * d, y), False)
    multiply(work, 3 * size, work, (0, 0, 1), work, (right + size, 1, 0), (1, d * y, 1), False)
    multiply(work, 0, cells, (bra, 1, d), work, (size, y, 1), (d, 2 * d, y), False)


@helper
def _read(
    work: Cells,
    size: int,
    cells: Cells,
    first: int,
    layers: int,
    entries: Scalars,
    at: int,
    bonds: Integers,
    zero: Scalars,
    amplitudes: Cells,
    to: int,
) -> None:
    """Leave the outcome's amplitude at the start of `work`, and the flips' probability after it.

    `work` has matrices of `size` entries: one for all that is left of a step, two for a product on
    the way, one for an amplitude, and then one for all from each step rightwards.
    """
    d, steps, one = 1 << layers, len(bonds) - 1 + layers, (splat(1.0), splat(0.0))
    for qubit in range(len(bonds) - 1):
        at += 2 * bonds[qubit] * bonds[qubit + 1]
    set_first(work, (4 + steps) * size, d, one)
    for step in range(steps - 1, -1, -1):
        x, y = ket_at(bonds, step - layers)
        at -= 2 * x * y * (step >= layers)
        ket, start = (entries, at) if step >= layers else (zero, 0)
        right, bra = (4 + step) * size, first + 4 * d * d * step
        if d == 2 and x == y == 4:
            _leftwards(work, right, size, cells, bra, ket, start, (2, 4, 4))
        elif d == 2 and x == y == 1:
            _leftwards(work, right, size, cells, bra, ket, start, (2, 1, 1))
        else:
            _leftwards(work, right, size, cells, bra, ket, start, (d, x, y))
    set_first(work, 0, d, one)
    near = splat(0.0)
    for step in range(steps):
        x, y = ket_at(bonds, step - layers)
        ket, start = (entries, at) if step >= layers else (zero, 0)
        at += 2 * x * y * (step >= layers)
        right, bra = (4 + step) * size, first + 4 * d * d * step
        if d == 2 and x == y == 4:
            _rightwards(work, right, size, cells, bra, ket, start, (2, 4, 4))
        elif d == 2 and x == y == 1:
            _rightwards(work, right, size, cells, bra, ket, start, (2, 1, 1))
        else:
            _rightwards(work, right, size, cells, bra, ket, start, (d, x, y))
        real, imag = read(work, 3 * size)
        near = near + real * real + imag * imag
        _keep(work, 3 * size, amplitudes, to + step)
    _keep(work, 0, amplitudes, to + steps)
    store(work, CELL, near)


@inline
def _keep(work: Cells, at: int, amplitudes: Cells, to: int) -> None:
    if len(amplitudes):
        store(amplitudes, CELL * to, load(work, CELL * at))
        store(amplitudes, CELL * to + NUM_LANES, load(work, CELL * at + NUM_LANES))


@compiled
def _read_all(
    cells: Cells,
    layers: int,
    entries: Scalars,
    starts: Integers,
    bonds: Integers,
    found: Floats,
    amplitudes: Cells,
) -> None:
    steps, groups = bonds.shape[1] - 1 + layers, found.shape[1] // NUM_LANES
    size, zero = largest(bonds) << layers, np.empty(2, np.complex64)
    zero[0], zero[1] = 1, 0
    work = aligned(CELL * size * (steps + 5))
    for group in range(groups):
        first = group * steps * 4 << 2 * layers
        for state in range(len(starts)):
            to = (state * groups + group) * (steps + 1)
            ket = entries, starts[state], bonds[state]
            _read(work, size, cells, first, layers, *ket, zero, amplitudes, to)
            for lane in range(NUM_LANES):
                exact = work[lane] ** 2 + work[NUM_LANES + lane] ** 2
                found[state, group * NUM_LANES + lane, 0] = exact
                found[state, group * NUM_LANES + lane, 1] = work[CELL + lane]
