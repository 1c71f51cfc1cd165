"""What a device would read where AQCE reads exact numbers, and how many tests that takes.

A device holds no target, only its recipe Σ mixture[k, m] · |state m⟩. So each number is a sum of
Hadamard tests, one for each state and each real or imaginary part. A test's variance is at most
1 / shots. Sums of many tests are drawn as normal noise at that bound.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Vectors
from eqs_builder.circuits.passes import Gates

_ONE_QUBIT = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
PAULIS = np.array([np.kron(high, low) for high, low in itertools.product(_ONE_QUBIT, repeat=2)])


class HadamardTests:
    """Reads for one set of targets. Real mixtures go with real states, and need half the tests."""

    def __init__(self, mixtures: Vectors, shots: int, generator: np.random.Generator) -> None:
        self.count = 0
        self._mixtures, self._shots, self._generator = mixtures, shots, generator
        self._is_real = mixtures.dtype.kind != "c"
        self._tests_of_all = mixtures.size * (1 if self._is_real else 2)
        self._spreads = np.linalg.norm(mixtures, axis=1) / math.sqrt(shots)

    def overlaps(self, exact: Vectors) -> Vectors:
        """One amplitude of each target."""
        self.count += self._tests_of_all
        read: Vectors = (exact + self._spreads * self._normal(exact.shape)).astype(exact.dtype)
        return read

    def tensor_noise(self, count: int, weights: NDArray[np.float32]) -> Gates:
        """The errors of `count` fidelity tensors, each summed over the targets with `weights`.

        A tensor is a quarter of the sum of 16 Pauli strings, each times its measured amplitude.
        Four of them meet in each entry.
        """
        self.count += count * len(PAULIS) * self._tests_of_all
        spread = np.linalg.norm(weights * self._spreads) / 2
        return np.asarray(spread * self._normal((count, 4, 4)), np.complex128)

    def densities(self, exact: Gates, weights: NDArray[np.float32]) -> Gates:
        """Two-qubit density matrices of the weighted targets, which take every pair of states."""
        size = self._mixtures.shape[1]
        # Real states leave out the imaginary parts, and the six strings that are imaginary.
        self.count += len(exact) * (5 * size * (size + 1) if self._is_real else 16 * size**2)
        weighted = self._mixtures * weights[:, None]
        spread = np.linalg.norm(weighted @ weighted.conj().T) * math.sqrt(2 / self._shots)
        errors = self._generator.normal(0, spread, (len(exact), len(PAULIS)))
        noise = np.tensordot(errors, PAULIS, 1) / 4
        read: Gates = exact + (noise.real if self._is_real else noise)
        return read

    def _normal(self, shape: tuple[int, ...]) -> Vectors:
        real = self._generator.standard_normal(shape)
        return real if self._is_real else real + 1j * self._generator.standard_normal(shape)
