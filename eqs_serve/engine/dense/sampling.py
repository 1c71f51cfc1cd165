"""Measuring all qubits of a state vector."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Floats, Masks
from eqs_serve.engine.streams import Words, uniform
from eqs_serve.jit import compiled

_FEWEST_LOW = 8  # qubits in the lower half, as tiny matrix products are slow


class VectorBits:
    """The `Bits` whose outcomes have these `chances`."""

    def __init__(self, chances: NDArray[np.float32]) -> None:
        self.chances, self._width = chances, len(chances).bit_length() - 1

    def correlations(self) -> tuple[Floats, Floats]:
        width, (low, high) = self._width, np.triu_indices(self._width, 1)
        found = parities(width).of(self.chances[None].astype(np.float64))[0]
        means, covariances = found[:width], np.zeros((width, width))
        covariances[:, 0] = 1 - means**2
        covariances[low, high - low] = found[width:] - means[low] * means[high]
        return means, covariances

    def draw(self, shots: int, stream: Words) -> Masks:
        masks = np.zeros((self._width, -(-shots // 16)), np.uint16)
        _draw(self.chances, shots, stream, masks)
        return masks


class Parities:
    """Each Zᵢ, and then each ZᵢZⱼ in the order of `triu_indices`, as functions of an outcome.

    Each is a product of one parity of the higher qubits and one of the lower. So two thin matrix
    products give them all, and no table has a row for every outcome.
    """

    def __init__(self, width: int) -> None:
        split = min(max((width + 1) // 2, _FEWEST_LOW), width)
        single = 1 << np.arange(width)
        sets = np.append(single, np.add.outer(single, single)[np.triu_indices(width, 1)])
        highs, self._rows = np.unique(sets >> split, return_inverse=True)
        lows, self._columns = np.unique(sets % (1 << split), return_inverse=True)
        self._high, self._low = _signs(width - split, highs), _signs(split, lows)

    def of(self, chances: Floats) -> Floats:
        """From (states, outcomes) to their expectations, (states, parities)."""
        halved = chances.reshape(-1, len(self._low)) @ self._low
        table = self._high.T @ halved.reshape(len(chances), len(self._high), -1)
        return np.asarray(table[:, self._rows, self._columns])

    def summed(self, weights: Floats) -> Floats:
        """From (states, parities) to the value that their weighted sum has at each outcome."""
        table = np.zeros((len(weights), self._high.shape[1], self._low.shape[1]), weights.dtype)
        table[:, self._rows, self._columns] = weights
        halved = (self._high @ table).reshape(-1, self._low.shape[1])
        return np.asarray(halved @ self._low.T).reshape(len(weights), -1)


parities = lru_cache(8)(Parities)


def _signs(width: int, sets: NDArray[np.int64]) -> NDArray[np.float32]:
    ones = np.bitwise_count(np.arange(1 << width)[:, None] & sets)
    return np.where(ones % 2, -1, 1).astype(np.float32)


@compiled
def _draw(chances: NDArray[np.float32], shots: int, stream: Words, masks: Masks) -> None:
    """Bisect the running sum of the chances, which settles one qubit after another."""
    below, whole = np.empty(len(chances)), 0.0
    for outcome in range(len(chances)):
        below[outcome] = whole
        whole += chances[outcome]
    for shot in range(shots):
        drawn, outcome = uniform(stream) * whole, 0
        for qubit in range(len(masks) - 1, -1, -1):
            bit = 1 if drawn >= below[outcome | 1 << qubit] else 0
            outcome |= bit << qubit
            masks[qubit, shot >> 4] |= bit << (shot & 15)
