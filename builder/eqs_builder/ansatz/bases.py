"""Surrogates of three circuits, which measure every qubit along X, along Y and along Z.

A *point* is the means that those show of an input, end to end.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from eqs_builder.ansatz.contract import Ansatz, Size, Surrogate
from eqs_builder.ansatz.observed import Observed
from eqs_builder.arrays import Floats, Indices
from eqs_builder.circuits.bases import BASES, weighed_bases
from eqs_builder.kernels import ProjectedKernel
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import DenseStates, States
from eqs_builder.states.measured import MeasuredStates, points_of
from eqs_serve.bundle import ModelCircuit


@dataclass(frozen=True)
class InBases(Surrogate):
    """Its terms are the numbers of a point, unless a subclass says otherwise."""

    readout: ClassVar[str] = "local"

    @property
    def num_circuits(self) -> int:
        return len(BASES)

    @property
    def depth(self) -> tuple[int, int]:
        return 0, 0

    def readout_circuits(self, num_qubits: int) -> tuple[ModelCircuit, ...]:
        return weighed_bases(self.weights)

    def terms_of(self, means: Floats, excess: Floats | float = 0) -> Floats:
        """Noise has added `excess` to the variance of the `means`, in all."""
        return means

    def changes(self, points: Floats, terms: Floats, moves: Floats) -> Floats:
        """What small `moves` of the points would add to their `terms`."""
        return moves

    def expectations(self, states: States, workers: Workers) -> Floats:
        return self.terms_of(points_of(states), states.variance)

    def observe(self, states: States, workers: Workers, generator: np.random.Generator) -> Observed:
        points = points_of(states)
        return _Means(self, points, self.terms_of(points, states.variance))

    def variances(self, expectations: Floats) -> Floats:
        return np.asarray(1 - np.square(expectations).mean(axis=0))


def one_shot(points: Floats, generator: np.random.Generator) -> Floats:
    """About what one shot of each circuit adds to them, with qubits taken to be independent."""
    spreads = np.sqrt(np.maximum(1 - np.square(points), 0))
    return np.asarray(spreads * generator.standard_normal(points.shape, np.float32))


@dataclass(frozen=True)
class _Means(Observed):
    surrogate: InBases
    points: Floats
    terms: Floats

    @property
    def scores(self) -> Floats:
        return self.surrogate.scores(self.terms)

    def __getitem__(self, rows: Indices) -> Self:
        return replace(self, points=self.points[rows], terms=self.terms[rows])

    def noise(self, generator: np.random.Generator) -> Floats:
        moves = one_shot(self.points, generator)
        return self.surrogate.changes(self.points, self.terms, moves) @ self.surrogate.weights


class LinearInBases(Ansatz):
    """The exact surrogate of a projected kernel on single qubits, whatever its labels."""

    layout = "per-label"

    def sizes(self) -> list[Size]:
        is_linear = isinstance(self.teacher.kernel, ProjectedKernel)
        has_vectors = isinstance(self.context.data.states, DenseStates)
        return [Size(len(BASES), 0)] if is_linear and not has_vectors else []

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        """The teacher is linear in a point, so its scores at the origin and on the axes say all."""
        width = self.context.source.num_qubits
        points = np.eye(len(BASES) * width + 1, len(BASES) * width)
        states: Any = MeasuredStates(points, {})
        *weights, bias = self.teacher.kernel.predict(self.teacher.svm, states)
        return InBases((), (width,) * len(BASES), np.array(weights) - bias, bias)
