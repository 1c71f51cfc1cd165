"""A circuit's numbers join a seed, so that different inputs get independent shots."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.jit import compiled
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants

_SHORT = np.dtype(np.int16)


def checksums(circuits: Sequence[Circuit]) -> list[int]:
    """Each is the same for a circuit alone as in any batch."""
    if not isinstance(circuits, Variants):
        return list(map(checksum, circuits))
    if circuits.initial is not None:
        return list(map(zlib.crc32, _rounded(circuits.initial)))
    whole, entries = np.dtype("V16"), circuits.blank.entries  # a rounded matrix
    table = np.empty((len(circuits), len(entries) // 4), whole)
    table[:] = _rounded(entries).view(whole)
    table[:, circuits.slots[:, 0] >> 2] = _rounded(circuits.matrices).view(whole)[..., 0]
    return list(map(zlib.crc32, table.view(np.uint8)))


def checksum(circuit: Circuit) -> int:
    start = 0 if circuit.initial is None else zlib.crc32(_rounded(circuit.initial))
    return zlib.crc32(_rounded(circuit.entries), start)


def _rounded(numbers: NDArray[Any]) -> Any:
    """Rounding keeps the last bits of a sine out of a checksum."""
    rounded = np.empty(2 * numbers.size, _SHORT)
    _round(numbers.astype(complex, copy=False).ravel(), rounded)
    if numbers.ndim == 1:
        return rounded
    return rounded.reshape(*numbers.shape[:-1], 2 * numbers.shape[-1])


@compiled
def _round(numbers: NDArray[np.complex128], rounded: NDArray[np.int16]) -> None:
    parts = numbers.view(np.float64)
    for index in range(len(parts)):
        rounded[index] = np.int32(np.rint(4096 * parts[index]))
