"""The tuned route from `Circuit` to state: fusion, then single-precision vector kernels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.fusion import CHUNK, FUSION, Entries, fuse_chunk
from eqs_serve.engine.kernels import Plane, apply_complex, apply_diagonal, apply_real
from eqs_serve.engine.lanes import NUM_LANES, load, splat, total
from eqs_serve.errors import QasmError
from eqs_serve.jit import compiled, helper
from eqs_serve.qasm.circuit import Circuit

State = NDArray[np.complex64]  # (2**qubits,), qubit 0 in the lowest bit
# Floats between the planes, so that the same amplitude of each does not fall in one cache set.
_GAP = 33 * NUM_LANES


def simulate(circuit: Circuit, initial: State | None = None) -> State:
    """The state that `circuit` prepares, or that its gates make of `initial`, normalized."""
    initial = circuit.initial if initial is None else initial
    size = 1 << circuit.num_qubits
    if initial is None:
        state = np.empty(size, np.complex64)
    else:
        state = np.array(initial, np.complex64)
        if state.shape != (size,):
            raise ValueError(f"expected a state of {size} amplitudes, not shape {state.shape}")
    from_zero = initial is None
    norm = _simulate(circuit.operations, circuit.entries, circuit.num_qubits, state, from_zero)
    if from_zero and not 1e-12 < norm < 1e12:
        raise QasmError("the matrices are too far from unitary to be repeated so often")
    return state


@compiled
def new_planes(size: int) -> tuple[Plane, Plane]:
    """Zeroed real and imaginary planes, each on a cache line's boundary."""
    memory = np.zeros(2 * size + _GAP + NUM_LANES, np.float32)
    start = -(np.int64(memory.ctypes.data) // 4) % NUM_LANES
    return memory[start : start + size], memory[start + size + _GAP : start + 2 * size + _GAP]


@helper
def _split(matrix: NDArray[np.complex128], parts: NDArray[np.float32]) -> tuple[complex, bool]:
    """Write `matrix` as a phase times ``parts[0] + i·parts[1]``, real if it can be."""
    pivot = matrix[0, 0]
    for column in range(1, 4):
        if pivot.real**2 + pivot.imag**2 < 0.2:
            pivot = matrix[0, column]
    phase = pivot * (1 / np.sqrt(pivot.real**2 + pivot.imag**2))
    is_real = True
    for row in range(4):
        for column in range(4):
            entry = matrix[row, column] * phase.conjugate()
            # Rounding residue would breed denormal amplitudes, which are slow on many CPUs.
            parts[0, row, column] = entry.real if abs(entry.real) > 1e-12 else 0.0
            parts[1, row, column] = entry.imag if abs(entry.imag) > 1e-12 else 0.0
            is_real &= abs(entry.imag) <= 1e-12
    return phase, is_real


@helper
def _apply_to_plane(plane: Plane, matrix: NDArray[np.float32], low: int, high: int) -> None:
    is_diagonal = True
    for row in range(4):
        for view in range(1, 4):
            is_diagonal &= matrix[row, row ^ view] == 0
    if is_diagonal:
        apply_diagonal(plane, matrix, low, high)
    else:
        apply_real((plane, matrix), low, high)


@helper
def _apply_wide(
    real: Plane, imag: Plane, operation: Any, entries: Entries, offsets: NDArray[np.int64],
    inputs: Entries,
) -> None:  # fmt: skip
    """A gate on three or more qubits, controls included, one amplitude group at a time."""
    size, fixed = 1 << operation.num_targets, operation.controls
    offsets[0] = operation.control_values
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


@helper
def _squared_norm(plane: Plane) -> float:
    norm = 0.0
    for start in range(0, len(plane), 64 * NUM_LANES):  # Short float32 sums stay accurate.
        partial = splat(0.0)
        for index in range(start, min(start + 64 * NUM_LANES, len(plane)), NUM_LANES):
            partial = partial + load(plane, index) * load(plane, index)
        norm += total(partial)
    return norm


@compiled
def _simulate(
    operations: NDArray[Any], entries: Entries, num_qubits: int, state: State, from_zero: bool
) -> float:
    """Write the normalized result to `state`, and return the norm that it had."""
    real, imag = new_planes(max(len(state), NUM_LANES))
    real[0] = 1
    if not from_zero:
        for index in range(len(state)):
            real[index], imag[index] = state[index].real, state[index].imag
    cell, parts = np.empty(1, FUSION), np.empty((2, 4, 4), np.float32)
    fusion = cell[0]
    phase, state_is_real, position = 1 + 0j, from_zero, 0
    while position < len(operations):
        position = fuse_chunk(fusion, operations, entries, position, num_qubits)
        for block in range(fusion.count):
            low, high = fusion.pairs[block, 0], fusion.pairs[block, 1]
            block_phase, gate_is_real = _split(fusion.matrices[block], parts)
            phase *= block_phase
            state_is_real &= gate_is_real
            if gate_is_real:
                _apply_to_plane(real, parts[0], low, high)
                if not state_is_real:
                    _apply_to_plane(imag, parts[0], low, high)
            else:
                apply_complex((real, imag, parts[0], parts[1]), low, high)
        if position < len(operations) and fusion.count < CHUNK:
            operation = operations[position]
            size = 1 << operation.num_targets
            offsets, inputs = np.empty(size, np.int64), np.empty(size, np.complex128)
            _apply_wide(real, imag, operation, entries, offsets, inputs)
            for index in range(operation.offset, operation.offset + size * size):
                state_is_real &= entries[index].imag == 0
            position += 1
    # Matrices written with few digits are only nearly unitary, and float32 drifts.
    norm: float = np.sqrt(_squared_norm(real) + _squared_norm(imag))
    scale = np.complex64(phase / norm if norm > 0 else phase)
    for index in range(len(state)):
        state[index] = np.complex64(complex(real[index], imag[index])) * scale
    return norm
