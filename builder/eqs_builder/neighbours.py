"""How near states lie to the samples, and the samples to each other."""

import numpy as np

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.states import States
from eqs_builder.training_set import TrainingSet

ENOUGH = 64  # states, whose median distance says whether all of their kind are far
_NEAREST, _COMPARED = 2, 1000  # neighbours of a sample, and the samples to find them among
_FAR = 8.0  # times the squared distance between a sample and its nearest


class Neighbours:
    def __init__(self, data: TrainingSet, generator: np.random.Generator) -> None:
        self._data, self._compared = data, generator.permutation(len(data))[:_COMPARED]
        self._bras = data.states[self._compared]

    def are_far(self, states: States, rows: Indices) -> bool:
        """Whether these states lie much farther from the samples than the samples `rows` do."""
        ours, theirs = (np.median(d.min(axis=1)) for d in (self._to(states), self._to_others(rows)))
        return bool(ours > _FAR * theirs)

    def of_each(self) -> Indices:
        """For each sample, itself and its nearest others."""
        parts = map(self._to_others, pieces(self._data.everything, self._bras.block))
        nearest = np.vstack([np.argsort(part, axis=1)[:, :_NEAREST] for part in parts])
        return np.column_stack([self._data.everything, self._compared[nearest]])

    def _to(self, states: States) -> Floats:
        """Minus the logarithm of a fidelity adds up over the qubits, as a squared distance does."""
        return -np.log(states.fidelities(self._bras).clip(1e-30, 1).astype(np.float64))

    def _to_others(self, rows: Indices) -> Floats:
        """Repeats and members of one group say nothing of where a new input lies."""
        is_own = self._data.clusters[rows, None] == self._data.clusters[self._compared]
        return np.where(is_own, np.inf, self._to(self._data.states[rows]))
