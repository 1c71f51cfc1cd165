"""Matrix product states as they are kept: many of one width, in three arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Tensor = NDArray[Any]  # (left bond, 2, right bond)


@dataclass(frozen=True, slots=True)
class MatrixProductStates:
    """Each state is a tensor for each qubit. An amplitude is the product of one matrix from each.

    No canonical form is promised. Indexing with rows gives those states, without a copy.

    Args:
        entries: The tensors, row-major and end to end, from qubit 0 on.
        starts: (states,), where each state's first tensor is.
        bonds: (states, qubits + 1). Qubit q has the shape (bonds[q], 2, bonds[q + 1]).
        discarded: (states,), the share of each state's weight that its simulation dropped.
    """

    entries: NDArray[np.complex64]
    starts: NDArray[np.int64]
    bonds: NDArray[np.int64]
    discarded: NDArray[np.float64]

    @classmethod
    def of_tensors(cls, tensors: Sequence[Tensor], discarded: float = 0.0) -> "MatrixProductStates":
        entries = np.concatenate([tensor.ravel() for tensor in tensors]).astype(np.complex64)
        bonds = np.array([[1, *(tensor.shape[2] for tensor in tensors)]])
        return cls(entries, np.zeros(1, np.int64), bonds, np.array([discarded]))

    @classmethod
    def join(cls, parts: Sequence["MatrixProductStates"]) -> "MatrixProductStates":
        """All their states, in an array that holds nothing else."""
        sizes = np.concatenate([part.sizes for part in parts])
        return cls(
            np.concatenate([entries for part in parts for entries in part.each()]),
            np.cumsum(sizes) - sizes,
            np.concatenate([part.bonds for part in parts]),
            np.concatenate([part.discarded for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> "MatrixProductStates":
        starts, bonds = self.starts[rows].copy(), self.bonds[rows].copy()
        return MatrixProductStates(self.entries, starts, bonds, self.discarded[rows])

    @property
    def num_qubits(self) -> int:
        return int(self.bonds.shape[1]) - 1

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The entries of each state."""
        sizes: NDArray[np.int64] = 2 * (self.bonds[:, :-1] * self.bonds[:, 1:]).sum(axis=1)
        return sizes

    def each(self) -> list[NDArray[np.complex64]]:
        """The entries, state by state."""
        places = zip(self.starts.tolist(), self.sizes.tolist(), strict=True)
        return [self.entries[start : start + size] for start, size in places]

    def tensors(self, row: int = 0) -> list[Tensor]:
        start, bonds, found = int(self.starts[row]), self.bonds[row].tolist(), []
        for left, right in pairwise(bonds):
            found.append(self.entries[start : start + 2 * left * right].reshape(left, 2, right))
            start += 2 * left * right
        return found

    def padded(self) -> list[NDArray[np.complex64]]:
        """For each qubit, the tensors of all states as one array, filled up with zeros."""
        widest, starts, found = self.bonds.max(axis=0), self.starts.copy(), []
        for qubit in range(self.num_qubits):
            lefts, rights = (self.bonds[:, qubit + side, None, None, None] for side in (0, 1))
            left, bit, right = np.ogrid[: widest[qubit], :2, : widest[qubit + 1]]
            places = starts[:, None, None, None] + (2 * left + bit) * rights + right
            is_held = (left < lefts) & (right < rights)
            found.append(self.entries[places * is_held] * is_held)
            starts += 2 * (lefts * rights).ravel()
        return found
