"""The tuned route from `Circuit` to state: fusion, a plan, then single-precision kernels."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from eqs_serve.cancellation import checkpoint
from eqs_serve.engine.dense.blocks import CHUNK, Blocks, Entries, Plan
from eqs_serve.engine.dense.buffers import BUFFERS, GAP
from eqs_serve.engine.dense.execution import TILE_QUBITS, run_chunk, run_wide
from eqs_serve.engine.dense.fusion import fuse_chunk
from eqs_serve.engine.dense.kernels import Plane
from eqs_serve.engine.dense.layer_kernels import LAYER_QUBITS, Layer
from eqs_serve.engine.dense.planning import plan_chunk
from eqs_serve.engine.dense.simd import LANE_QUBITS, NUM_LANES, load, splat, total
from eqs_serve.errors import QasmError
from eqs_serve.jit import compiled, helper
from eqs_serve.limits import MAX_DENSE_QUBITS
from eqs_serve.qasm.circuit import Circuit, Controls

State = NDArray[np.complex64]  # (2**qubits,), qubit 0 in the lowest bit
_PAUSE_AMPLITUDES = 1 << 16  # times chunks of gates, after which a caller may stop the run


def simulate(circuit: Circuit, initial: State | None = None) -> State:
    """Run a circuit on the dense simulator.

    Args:
        circuit: The gates.
        initial: The 2ⁿ amplitudes to start from, in place of the circuit's own start.

    Returns:
        The normalized state, (2ⁿ,).

    Raises:
        QasmError: The circuit has more than 30 qubits.

    >>> from eqs_serve.qasm import read_qasm
    >>> simulate(read_qasm("qreg q[1]; x q[0];"), initial=[0, 1]).real.tolist()
    [1.0, 0.0]
    """
    initial = circuit.initial if initial is None else initial
    size = num_amplitudes(circuit)
    if initial is None:
        state = np.empty(size, np.complex64)
    else:
        state = np.array(initial, np.complex64)
        if state.shape != (size,):
            raise ValueError(f"expected a state of {size} amplitudes, not shape {state.shape}")
    from_zero, floats = initial is None, BUFFERS.floats(circuit.num_qubits)
    gates, position = (circuit.operations, circuit.entries, circuit.controls), 0
    while True:
        position, norm = _advance(*gates, position, state, from_zero, floats, *BUFFERS.records)
        if position == len(circuit.operations):
            break
        checkpoint()
    if from_zero and not 1e-12 < norm < 1e12:
        raise QasmError("the matrices are too far from unitary to be repeated so often")
    return state


def num_amplitudes(circuit: Circuit) -> int:
    """The length of a circuit's state vector, or `QasmError` if it is too wide to have one."""
    if circuit.num_qubits > MAX_DENSE_QUBITS:
        raise QasmError(
            f"the circuit has {circuit.num_qubits:,} qubits, and a state vector has at most "
            f"{MAX_DENSE_QUBITS}"
        )
    return 1 << circuit.num_qubits


@compiled
def new_planes(size: int) -> tuple[Plane, Plane]:
    """Zeroed real and imaginary planes, each on a cache line's boundary."""
    memory = np.zeros(2 * size + GAP + NUM_LANES, np.float32)
    start = -(np.int64(memory.ctypes.data) // 4) % NUM_LANES
    return memory[start : start + size], memory[start + size + GAP : start + 2 * size + GAP]


@helper
def dot(x: Plane, y: Plane) -> float:
    result, whole = 0.0, len(x) & -NUM_LANES
    for start in range(0, whole, 64 * NUM_LANES):  # Short float32 sums stay accurate.
        partial = splat(0.0)
        for index in range(start, min(start + 64 * NUM_LANES, whole), NUM_LANES):
            partial = partial + load(x, index) * load(y, index)
        result += total(partial)
    for index in range(whole, len(x)):
        result += x[index] * y[index]
    return result


@helper
def _interleave(real: Plane, imag: Plane, scale: complex, state: State) -> None:
    a, b = np.float32(scale.real), np.float32(scale.imag)
    for index in range(len(state)):
        x, y = real[index], imag[index]
        state[index] = complex(a * x - b * y, a * y + b * x)


@helper
def _start(plan: Plan, real: Plane, imag: Plane, state: State, from_zero: bool) -> None:
    for index in range(len(real)):
        real[index] = imag[index] = 0
    real[0] = 1
    for index in range(0 if from_zero else len(state)):
        real[index], imag[index] = state[index].real, state[index].imag
    num_qubits = trailing_zeros(len(state))
    plan.phase, plan.is_real = 1, from_zero
    plan.width = max(min(num_qubits, LAYER_QUBITS) if from_zero else num_qubits, LANE_QUBITS)


@helper
def _run(
    operations: NDArray[Any],
    entries: Entries,
    controls: Controls,
    position: int,
    state: State,
    from_zero: bool,
    floats: Plane,
    blocks: Blocks,
    plan: Plan,
    layer: Layer,
) -> tuple[int, float]:
    num_qubits, size = trailing_zeros(len(state)), max(len(state), NUM_LANES)
    real, imag = planes = floats[:size], floats[size + GAP :][:size]
    spare, work = floats[2 * (size + GAP) :], 0
    tile = spare[: 1 << TILE_QUBITS], spare[(1 << TILE_QUBITS) + GAP :][: 1 << TILE_QUBITS]
    if position == 0:
        _start(plan, real, imag, state, from_zero)
    while position < len(operations):
        if work >= _PAUSE_AMPLITUDES:
            return position, 0.0
        work += size
        position = fuse_chunk(plan, blocks, operations, entries, controls, position)
        if plan.count:
            plan_chunk(plan, blocks, num_qubits)
            run_chunk(plan, blocks, layer, planes, tile)
        if position < len(operations) and plan.closing < CHUNK:
            run_wide(plan, operations[position], entries, controls, planes)
            position += 1
    # Matrices written with few digits are only nearly unitary, and float32 drifts.
    norm: float = np.sqrt(dot(real, real) + (0 if plan.is_real else dot(imag, imag)))
    _interleave(real, imag, plan.phase * (1 / norm if norm > 0 else 1), state)
    return position, norm


@compiled
def _advance(
    operations: NDArray[Any],
    entries: Entries,
    controls: Controls,
    position: int,
    state: State,
    from_zero: bool,
    floats: Plane,
    blocks: Blocks,
    plans: NDArray[Any],
    layers: NDArray[Any],
) -> tuple[int, float]:
    """Run on from `position` for a while, and return the next.

    At the end, write the normalized result to `state`, and return the norm that it had too.
    """
    return _run(
        operations,
        entries,
        controls,
        position,
        state,
        from_zero,
        floats,
        blocks,
        plans[0],
        layers[0],
    )
