"""What a surrogate shows of some inputs: their exact scores, and what shots make of those."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from eqs_builder.arrays import Floats, Indices


class Observed(Protocol):
    @property
    def scores(self) -> Floats:
        """(inputs, labels), from exact expectations."""

    def __getitem__(self, rows: Indices) -> Self: ...

    def noise(self, generator: np.random.Generator) -> Floats:
        """Gaussian noise with the covariance that one shot of each circuit gives the scores."""

    def drawn(self, shots: int, generator: np.random.Generator) -> Floats:
        """The scores after so many shots of each circuit."""
        return np.asarray(self.scores + self.noise(generator) / np.sqrt(shots))


@dataclass(frozen=True)
class Chances(Observed):
    """Known by the chance of each listed outcome. Both lists have an entry for each circuit."""

    chances: list[Floats]  # (inputs, listed outcomes)
    weights: list[Floats]
    bias: Floats

    @property
    def scores(self) -> Floats:
        return self._scored(self.chances)

    def __getitem__(self, rows: Indices) -> Self:
        return replace(self, chances=[part[rows] for part in self.chances])

    def noise(self, generator: np.random.Generator) -> Floats:
        moves = []
        for chances in self.chances:
            counts = np.sqrt(chances) * generator.standard_normal(chances.shape, np.float32)
            unlisted = np.sqrt(np.maximum(1 - chances.sum(axis=1), 0))
            # The number of shots is fixed, so whatever the counts add up to is taken off again.
            total = counts.sum(axis=1) + unlisted * generator.standard_normal(len(chances))
            moves.append(counts - total[:, None] * chances)
        return self._scored(moves) - self.bias

    def drawn(self, shots: int, generator: np.random.Generator) -> Floats:
        frequencies = []
        for part in self.chances:
            table = np.pad(part / np.maximum(part.sum(axis=1, keepdims=True), 1), ((0, 0), (0, 1)))
            frequencies.append(generator.multinomial(shots, table)[:, :-1] / shots)
        return self._scored(frequencies)

    def _scored(self, parts: list[Floats]) -> Floats:
        return np.asarray(sum(map(np.matmul, parts, self.weights), self.bias))


@dataclass(frozen=True)
class Shots(Observed):
    """Known by a few shots of each input."""

    exact: Floats  # (inputs, labels)
    single: Floats  # (inputs, shots, labels): the scores of each shot alone

    @property
    def scores(self) -> Floats:
        return self.exact

    def __getitem__(self, rows: Indices) -> Self:
        return replace(self, exact=self.exact[rows], single=self.single[rows])

    def noise(self, generator: np.random.Generator) -> Floats:
        size, shots = self.single.shape[:2]
        amounts = generator.standard_normal((size, 1, shots)) / np.sqrt(shots)
        return np.asarray((amounts @ (self.single - self.exact[:, None]))[:, 0])
