"""The simulator's working memory. Each thread keeps its own, as fresh pages are slow to touch."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.dense.blocks import BLOCK, MAX_BLOCKS, PLAN
from eqs_serve.engine.dense.execution import TILE_QUBITS, TILED_QUBITS
from eqs_serve.engine.dense.kernels import Plane
from eqs_serve.engine.dense.layer_kernels import LAYER
from eqs_serve.engine.dense.simd import NUM_LANES

_CACHE_LINE = 64
# Floats after each plane, so that the same amplitude of two does not fall in one cache set.
GAP = 33 * NUM_LANES
_KEPT_QUBITS = 20  # Planes for more than this, which take over 9 MB, are given back after each use.


def aligned(count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    memory = np.empty(count * dtype.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + count * dtype.itemsize].view(dtype)


class _Buffers(threading.local):
    def __init__(self) -> None:
        self.records = aligned(MAX_BLOCKS, BLOCK), aligned(1, PLAN), aligned(1, LAYER)
        self._floats, self._num_qubits = np.empty(0, np.float32), -1

    def floats(self, num_qubits: int) -> Plane:
        """Enough for the two planes of a state, and those of a tile if it needs one."""
        if num_qubits <= self._num_qubits:
            return self._floats
        size = max(1 << num_qubits, NUM_LANES) + GAP
        size += (1 << TILE_QUBITS) + GAP if num_qubits >= TILED_QUBITS else 0
        floats = aligned(2 * size, np.dtype(np.float32))
        if num_qubits <= _KEPT_QUBITS:
            self._floats, self._num_qubits = floats, num_qubits
        return floats


BUFFERS = _Buffers()
