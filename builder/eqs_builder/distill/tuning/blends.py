"""Endless new states near the samples, each with the kernel model's scores."""

import numpy as np

from eqs_builder.arrays import Floats, Indices, States
from eqs_builder.circuits.sequence import phases_of
from eqs_builder.svm.machine import KernelSvm

_FARTHEST = 0.7  # Beyond that, gates are spent on states unlike any input.
_MAX_KEPT = 1 << 24  # overlaps


class Blender:
    """Moves a sample along the difference of two others among `rows`."""

    def __init__(self, states: States, rows: Indices, svm: KernelSvm) -> None:
        self._states, self._rows, self._svm = states, rows, svm
        self._bras = states[svm.support].conj().T
        self._coefficients = svm.coefficients[svm.support].astype(np.float32)
        # Overlaps with the support states blend as the states do, which is far cheaper.
        fits = len(states) * len(svm.support) <= _MAX_KEPT
        self._overlaps = states @ self._bras if fits else None

    def around(self, samples: Indices, generator: np.random.Generator) -> tuple[States, Floats]:
        """A state near each of `samples`, and its scores."""
        others = generator.choice(self._rows, (2, len(samples)))
        amounts = _FARTHEST * generator.random(len(samples), np.float32)
        phases = phases_of(np.vecdot(self._states[others], self._states[samples]))
        to, away = (amounts * phases)[..., None]

        def blended(vectors: States) -> States:
            moved: States = vectors[samples] + to * vectors[others[0]] - away * vectors[others[1]]
            return moved

        states = blended(self._states)
        overlaps = states @ self._bras if self._overlaps is None else blended(self._overlaps)
        norms = np.linalg.norm(states, axis=1, keepdims=True)
        products = np.abs(overlaps) ** 2 @ self._coefficients / norms**2
        return states / norms, self._svm.decide(products)
