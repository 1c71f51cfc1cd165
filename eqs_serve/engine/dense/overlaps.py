"""Squared overlaps of states with many rows, for the surrogate's readout and the baseline alike.

A row is stored as floats: a real state's amplitudes, or a complex one's real and imaginary parts in
turn. Either way, the two parts of an overlap are the row's dot products with two real vectors, and
one vector is enough if the state is real too.

A matrix product in BLAS would round a state's overlaps differently in another batch. This does not.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Floats
from eqs_serve.engine.dense.buffers import aligned
from eqs_serve.engine.dense.kernels import Plane
from eqs_serve.engine.dense.simd import NUM_LANES, load, splat, total
from eqs_serve.engine.dense.simulator import State, dot
from eqs_serve.jit import compiled, helper

# The norm of an imaginary part that is only single-precision rounding.
_ROUNDING = 1e-5
_TILE_FLOATS = 1 << 15  # of rows, which stay in the cache for all the states of a batch
_MAX_ROW_FLOATS = 1 << 14  # Beyond this, memory is the time, and BLAS streams it best.
_MAX_COPIED_BYTES = 1 << 27
Singles = NDArray[np.float32]


class Overlaps:
    """|⟨row|ψ⟩|², (states, rows). Real arithmetic is used wherever it suffices."""

    def __init__(self, rows: NDArray[np.complex64]) -> None:
        real = as_real(rows)
        self._is_real = real is not None
        floats = np.ascontiguousarray(rows).view(np.float32) if real is None else real
        is_large = floats.shape[1] >= NUM_LANES and floats.nbytes > _MAX_COPIED_BYTES
        self._rows = floats if is_large else _in_whole_vectors(floats)

    def __call__(self, states: Sequence[State] | State) -> Floats:
        if self._rows.shape[1] > _MAX_ROW_FLOATS:
            return np.array(list(map(self._streamed, states)))
        states = np.asarray(states)
        squares = np.zeros((len(states), len(self._rows)))
        _fill_squares(self._rows, self._is_real, states, squares)
        return squares

    def _streamed(self, state: State) -> Floats:
        if not self._is_real:  # `dot` releases the GIL, which `@` holds for up to 500 rows.
            products = self._rows.view(np.complex64).dot(state.conj())
            return np.asarray(np.square(np.abs(products), dtype=np.float64))
        parts = np.empty((2, len(state)), np.float32)
        needed = parts[: _split(state, parts[0], parts[1])]
        squares: Floats = np.square(list(map(self._rows.dot, needed)), dtype=np.float64).sum(axis=0)
        return squares


def _in_whole_vectors(rows: Singles) -> Singles:
    """Padded, and on a cache line's boundary: a load across two lines takes twice as long."""
    shape = len(rows), -(-rows.shape[1] // NUM_LANES) * NUM_LANES
    padded = aligned(shape[0] * shape[1], rows.dtype).reshape(shape)
    padded[:, : rows.shape[1]], padded[:, rows.shape[1] :] = rows, 0
    return padded


@helper
def _three_by_two(rows: Singles, first: int, x: Plane, y: Plane) -> tuple[float, ...]:
    """So that one sum need not wait for another. More would not fit the registers of AVX2."""
    a = b = c = d = e = f = splat(0.0)
    width, last = len(x), len(rows) - 1
    one, two, three = rows[first], rows[min(first + 1, last)], rows[min(first + 2, last)]
    for index in range(0, width, NUM_LANES):
        p, q = load(x, index), load(y, index)
        u, v, w = load(one, index), load(two, index), load(three, index)
        a, b, c, d, e, f = a + u * p, b + u * q, c + v * p, d + v * q, e + w * p, f + w * q
    return total(a), total(b), total(c), total(d), total(e), total(f)


@helper
def _four_by_one(rows: Singles, first: int, x: Plane) -> tuple[float, ...]:
    a = b = c = d = splat(0.0)
    width, last = len(x), len(rows) - 1
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    for index in range(0, width, NUM_LANES):
        u = load(x, index)
        a, b = a + load(rows, first * width + index) * u, b + load(rows, second * width + index) * u
        c, d = c + load(rows, third * width + index) * u, d + load(rows, fourth * width + index) * u
    return total(a), total(b), total(c), total(d)


@helper
def _add_squares(
    rows: Singles, vectors: Singles, owners: NDArray[np.int64], squares: Floats
) -> None:
    """Add the square of each row's product with each vector to `squares`, at the vector's owner."""
    tile, count = 12 * max(_TILE_FLOATS // rows.shape[1] // 12, 1), len(owners)
    for start in range(0, len(rows), tile):
        end = min(start + tile, len(rows))
        for pair in range(0, count - 1, 2):
            for row in range(start, end, 3):
                sums = _three_by_two(rows, row, vectors[pair], vectors[pair + 1])
                for place in range(2 * min(end - row, 3)):
                    product = np.float64(sums[place])
                    squares[owners[pair + (place & 1)], row + (place >> 1)] += product * product
        for row in range(start, end if count & 1 else start, 4):
            sums = _four_by_one(rows, row, vectors[count - 1])
            for place in range(min(end - row, 4)):
                product = np.float64(sums[place])
                squares[owners[count - 1], row + place] += product * product


@compiled
def _fill_squares(rows: Singles, is_real: bool, states: State, squares: Floats) -> None:
    width, count = rows.shape[1], 0
    memory = np.zeros(2 * len(states) * width + NUM_LANES, np.float32)
    start = -(np.int64(memory.ctypes.data) // 4) % NUM_LANES
    vectors = memory[start : start + 2 * len(states) * width].reshape((2 * len(states), width))
    owners = np.zeros(2 * len(states), np.int64)
    for owner in range(len(states)):
        state, x, y = states[owner], vectors[count], vectors[count + 1]
        owners[count] = owners[count + 1] = owner
        for index in range(0 if is_real else len(state)):
            real, imag = state[index].real, state[index].imag
            x[2 * index], x[2 * index + 1], y[2 * index], y[2 * index + 1] = real, imag, imag, -real
        count += _split(state, x, y) if is_real else 2
    _add_squares(rows, vectors, owners[:count], squares)


def as_real(states: NDArray[np.complex64]) -> Singles | None:
    """The states without their global phases, if that leaves every one of them real."""
    real, imag = np.empty(states.shape, np.float32), np.empty(states.shape[1], np.float32)
    is_real = all(_split(state, row, imag) == 1 for row, state in zip(real, states, strict=True))
    return real if is_real else None


@compiled
def _split(state: State, real: Plane, imag: Plane) -> int:
    """Write the parts at the global phase that makes `imag` smallest. Returns how many matter."""
    x, y = real[: len(state)], imag[: len(state)]
    for index in range(len(state)):
        x[index], y[index] = state[index].real, state[index].imag
    angle = 0.5 * math.atan2(2 * dot(x, y), dot(x, x) - dot(y, y))
    cos, sin = math.cos(angle), math.sin(angle)
    for index in range(len(state)):
        x[index], y[index] = x[index] * cos + y[index] * sin, y[index] * cos - x[index] * sin
    return 1 if dot(y, y) < _ROUNDING**2 else 2
