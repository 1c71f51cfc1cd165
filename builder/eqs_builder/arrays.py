"""The kinds of array that the builder passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Vectors = NDArray[Any]  # (count, 2**qubits): float32 if all are real, else complex64


def pieces(array: NDArray[Any], size: int) -> list[NDArray[Any]]:
    """Views of `size` consecutive rows each, or of one if `size` is 0."""
    return [array[start : start + (size or 1)] for start in range(0, len(array), size or 1)]


def dagger(matrices: NDArray[Any]) -> NDArray[Any]:
    return matrices.conj().swapaxes(-1, -2)
