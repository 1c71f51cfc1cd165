"""Endless new states near the samples, each with a teacher's scores."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqs_builder.arrays import Floats, Indices, States
from eqs_builder.circuits.sequence import phases_of
from eqs_builder.svm.machine import KernelSvm

_FARTHEST = 0.7  # Beyond that, gates are spent on states unlike any input.
_CANDIDATES = 32  # random samples, of which the two nearest give the direction
_MAX_KEPT = 1 << 24  # overlaps


class Observable(NamedTuple):
    """scores = decide(|⟨vector|state⟩|² @ weights), as in a kernel model and in a surrogate."""

    vectors: States
    weights: Floats  # (vectors, columns)
    decide: Callable[[Floats], Floats]

    @classmethod
    def of(cls, svm: KernelSvm, states: States) -> "Observable":
        return cls(states[svm.support], svm.coefficients[svm.support], svm.decide)


class Blender:
    """Moves a sample along the difference of two among `rows` that are like it."""

    def __init__(self, states: States, rows: Indices, teacher: Observable) -> None:
        self._states, self._rows, self._decide = states, rows, teacher.decide
        self._bras, self._weights = teacher.vectors.conj().T, teacher.weights.astype(np.float32)
        # Overlaps with the vectors blend as the states do, which is far cheaper.
        fits = len(states) * len(teacher.vectors) <= _MAX_KEPT
        self._overlaps = states @ self._bras if fits else None

    def around(self, samples: Indices, generator: np.random.Generator) -> tuple[States, Floats]:
        """A state near each of `samples`, and its scores."""
        candidates = generator.choice(self._rows, _CANDIDATES)
        closeness = self._states[candidates].conj() @ self._states[samples].T
        nearest = np.argpartition(-np.abs(closeness), 1, axis=0)[:2]
        others = candidates[nearest]
        amounts = generator.uniform(-_FARTHEST, _FARTHEST, len(samples)).astype(np.float32)
        to, away = (amounts * phases_of(np.take_along_axis(closeness, nearest, 0)))[..., None]

        def blended(vectors: States) -> States:
            moved: States = vectors[samples] + to * vectors[others[0]] - away * vectors[others[1]]
            return moved

        states = blended(self._states)
        overlaps = states @ self._bras if self._overlaps is None else blended(self._overlaps)
        norms = np.sqrt(np.vecdot(states, states).real)[:, None]
        products = np.abs(overlaps) ** 2 @ self._weights / norms**2
        return states / norms, self._decide(products)
