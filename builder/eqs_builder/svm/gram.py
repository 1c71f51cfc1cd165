"""The fidelity kernel |⟨a|b⟩|² of a training set: as a matrix, or computed as it is needed."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices
from eqs_builder.runtime.workers import Workers
from eqs_builder.states.contract import Comparable


@dataclass(frozen=True, slots=True)
class StreamedGram:
    """Stands in for the matrix in ``kernel[rows]`` and ``kernel @ coefficients``."""

    states: Comparable  # one for each column
    rows: Indices

    @classmethod
    def of(cls, states: Comparable) -> "StreamedGram":
        return cls(states.trimmed(), np.arange(len(states)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Indices) -> "StreamedGram":
        return replace(self, rows=self.rows[rows])

    def __matmul__(self, coefficients: Floats) -> Floats:
        columns = coefficients.reshape(len(coefficients), -1)
        product = self.states.expectations(self.states, self.rows, columns)
        return product.reshape(len(self), *coefficients.shape[1:])

    def among(self, samples: Indices, columns: slice | None = None) -> NDArray[np.float32]:
        """The part of the matrix for these samples: the square one, or that of some columns."""
        chosen = self.states[samples]
        return chosen.fidelities(chosen if columns is None else self.states[columns])


Gram = Floats | StreamedGram


def fidelity_gram(states: Comparable, workers: Workers, title: str | None = "kernel") -> Floats:
    """The Gram matrix of squared overlaps, exactly symmetric."""
    kernel = np.empty((len(states), len(states)))
    step = min(states.block, 256)

    def fill(start: int) -> None:
        end = min(start + step, len(states))
        block = workers.offload(_columns, shared, start, end)
        block[start:] = (block[start:] + block[start:].T) / 2
        kernel[:end, start:end], kernel[start:end, :end] = block, block.T

    with workers.sharing(states) as shared:
        workers.map(fill, range(0, len(states), step)[::-1], title)
    return kernel


def square_part(kernel: Gram, samples: Indices) -> Floats:
    if isinstance(kernel, StreamedGram):
        return kernel.among(samples).astype(np.float64)
    return kernel[np.ix_(samples, samples)]


def _columns(states: Comparable, start: int, end: int) -> NDArray[np.float32]:
    return states[:end].fidelities(states[start:end])
