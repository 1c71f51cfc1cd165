"""Small complex matrices, sixteen at a time: one in each vector lane.

An entry takes `CELL` floats, the lanes' real parts and then their imaginary parts. Places and
strides count entries, and a product is written row-major.
"""

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.dense.simd import NUM_LANES, ComplexLanes, add_product, load, splat, store
from eqs_serve.jit import compiled, inline

Cells = NDArray[np.float32]
Scalars = NDArray[np.complex64]
CELL = 2 * NUM_LANES
Strided = tuple[int, int, int]  # where a matrix starts, and the steps to its next row and column
Shape = tuple[int, int, int]  # a product's rows, the length of its sums, and its columns


@inline
def read(cells: Cells, at: int) -> ComplexLanes:
    return load(cells, CELL * at), load(cells, CELL * at + NUM_LANES)


@inline
def write(cells: Cells, at: int, value: ComplexLanes) -> None:
    store(cells, CELL * at, value[0])
    store(cells, CELL * at + NUM_LANES, value[1])


@inline
def set_first(cells: Cells, at: int, size: int, value: ComplexLanes) -> None:
    """Write `size` entries: the value, and zeros."""
    for index in range(size):
        write(cells, at + index, value if index == 0 else (splat(0.0), splat(0.0)))


@inline
def multiply(
    product: Cells,
    to: int,
    left: Cells,
    x: Strided,
    right: Cells,
    y: Strided,
    shape: Shape,
    adds: bool,
) -> None:
    """Write the product, or add it to what is there."""
    for row in range(shape[0]):
        for column in range(shape[2]):
            at = to + row * shape[2] + column
            value = read(product, at) if adds else (splat(0.0), splat(0.0))
            a, b = x[0] + row * x[1], y[0] + column * y[2]
            for inner in range(shape[1]):
                factors = read(left, a + inner * x[2]), read(right, b + inner * y[1])
                value = add_product(value, factors[0], factors[1])
            write(product, at, value)


@inline
def multiply_shared(
    cells: Cells, to: int, start: int, shared: Scalars, y: Strided, shape: Shape
) -> None:
    """Write the product of the row-major matrix at `start` with one that all lanes share."""
    for row in range(shape[0]):
        for column in range(shape[2]):
            value = splat(0.0), splat(0.0)
            for inner in range(shape[1]):
                scalar = shared[y[0] + inner * y[1] + column * y[2]]
                factor = splat(scalar.real), splat(scalar.imag)
                value = add_product(value, read(cells, start + row * shape[1] + inner), factor)
            write(cells, to + row * shape[2] + column, value)


def to_cells(values: NDArray[np.complexfloating]) -> Cells:
    """(items, …) as (groups of lanes, …, 2, lanes), filled up with zeros."""
    groups = -(-len(values) // NUM_LANES)
    padded = np.zeros((groups * NUM_LANES, *values.shape[1:]), np.complex64)
    padded[: len(values)] = values
    parts = padded.view(np.float32).reshape(groups, NUM_LANES, *values.shape[1:], 2)
    cells = aligned(parts.size).reshape(groups, *values.shape[1:], 2, NUM_LANES)
    cells[:] = np.moveaxis(parts, 1, -1)
    return cells


def from_cells(cells: Cells, count: int) -> Scalars:
    parts = np.ascontiguousarray(np.moveaxis(cells, -1, 1)).view(np.complex64)
    return parts.reshape(-1, *cells.shape[1:-2])[:count]


@compiled
def aligned(size: int) -> Cells:
    """Floats, not yet written, that start on a cache line's boundary."""
    memory = np.empty(size + NUM_LANES, np.float32)
    start = -(np.int64(memory.ctypes.data) // 4) % NUM_LANES
    return memory[start : start + size]
