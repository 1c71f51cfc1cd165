"""Surrogates of the Gaussian projected kernel: its own form, on fewer centres than its support.

The support vectors are training inputs. A centre starts as the mean of several, and is then moved.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import xlogy
from sklearn.cluster import kmeans_plusplus
from sklearn.neighbors import NearestNeighbors

from eqs_builder.ansatz.bases import InBases, one_shot
from eqs_builder.ansatz.contract import Ansatz, Pace, Reading, Size, Surrogate, doubling
from eqs_builder.arrays import Floats, Indices
from eqs_builder.circuits.bases import BASES, basis_texts
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.kernels import GaussianKernel
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_builder.states.measured import Frequencies, points_of
from eqs_serve.bundle import BasisCircuit, Gaussians, ModelCircuit
from eqs_serve.engine.gaussians import gaussians

_FIRST, _MOST = 16, 512  # centres
_AVERAGED = 5  # different samples, in the start of each
_PACE = Pace(batch=128, steps=4, rate=0.02)
_ONE_SHOT = 2 / 3  # A pure qubit's three means have a variance of 2 in all.


@dataclass(frozen=True, kw_only=True)
class Centred(InBases):
    centres: Floats  # (centres, 3 · qubits)
    gamma: float
    may_move: bool = True
    readout: ClassVar[str] = "gaussian"

    @property
    def gaussians(self) -> Gaussians:
        return Gaussians(self.gamma, self.weights)

    def readout_circuits(self, num_qubits: int) -> tuple[ModelCircuit, ...]:
        parts = zip(basis_texts(num_qubits), np.hsplit(self.centres, len(BASES)), strict=True)
        return tuple(BasisCircuit(text, 0, centres) for text, centres in parts)

    def terms_of(self, means: Floats, excess: Floats | float = 0) -> Floats:
        return gaussians(means, self.centres, self.gamma, excess)

    def changes(self, points: Floats, terms: Floats, moves: Floats) -> Floats:
        nearer = moves @ self.centres.T - np.vecdot(moves, points)[:, None]
        return np.asarray(self.gamma * terms * nearer)

    def variances(self, expectations: Floats) -> Floats:
        """A term's slope follows from its value."""
        squares = -2 * self.gamma * xlogy(np.square(expectations), expectations)
        return np.asarray(_ONE_SHOT * squares.mean(axis=0))

    def pace(self, states: States) -> Pace | None:
        return _PACE if self.may_move else None

    def view(self, states: States, workers: Workers) -> Frequencies:
        return Frequencies(points_of(states), {}, states.variance)

    def read(self, states: Frequencies, hardware: Hardware, workers: Workers) -> Reading:
        points, terms = states.raw, self.terms_of(states.raw, states.variance)

        def backward(slopes: Floats) -> Arrays:
            pulls = self.gamma * slopes * terms
            return {"centres": pulls.T @ points - pulls.sum(axis=0)[:, None] * self.centres}

        def noise(generator: np.random.Generator) -> tuple[Floats, Any]:
            shares = self.changes(points, np.ones(1), one_shot(points, generator))
            return terms * shares, shares

        return Reading(terms, backward, noise=noise)

    def at_random(self, num_qubits: int) -> Floats | float:
        return self.terms_of(np.zeros(self.centres.shape[1]))

    @property
    def parameters(self) -> Arrays:
        return {"centres": self.centres}

    def with_parameters(self, parameters: Arrays) -> Self:
        return replace(self, centres=parameters["centres"])

    def moved(self, steps: Arrays) -> Self:
        """A step of 1 in each number moves a centre by the Gaussian's own width."""
        unit = (self.gamma * self.centres.shape[1]) ** -0.5
        return replace(self, centres=self.centres + unit * steps["centres"])


class SupportVectors(Ansatz):
    """The teacher itself, for a bundle that holds its training inputs anyway."""

    layout, readout = "single", "gaussian"

    def sizes(self) -> list[Size]:
        is_gaussian = isinstance(self.teacher.kernel, GaussianKernel)
        is_allowed = self.context.settings.baseline and self.teacher.svm.ties is None
        return [Size(len(BASES), 0)] if is_gaussian and is_allowed else []

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        kernel, svm = self.teacher.kernel, self.teacher.svm
        assert isinstance(kernel, GaussianKernel)
        centres, gamma = kernel.own.raw[svm.support], kernel.own.gamma
        # The teacher has learned with the noise of measured samples, which a readout takes off.
        weights = svm.coefficients[svm.support] * np.exp(-gamma / 2 * self._variance)
        return Centred(
            (), (len(centres),), weights, svm.bias, centres=centres, gamma=gamma, may_move=False
        )

    @property
    def _variance(self) -> float:
        return self.context.data.states.variance


class Centres(Ansatz):
    """The centres double."""

    layout, readout = "single", "gaussian"

    def sizes(self) -> list[Size]:
        teacher = self.teacher
        if not isinstance(teacher.kernel, GaussianKernel) or SupportVectors(teacher).sizes():
            return []
        return [Size(len(BASES), 0, centres=number) for number in doubling(_FIRST, self._most)]

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        kernel, labels = self.teacher.kernel, len(self.context.data.task.labels)
        assert isinstance(kernel, GaussianKernel)
        if last is None:
            is_free = self.context.data.task.kind.is_supervised
            bias = np.zeros(labels) if is_free else self.teacher.svm.bias
            none = kernel.own.raw[:0]
            rest: Any = {"centres": none, "gamma": kernel.own.gamma, "has_free_bias": is_free}
            last = Centred((), (0,), np.zeros((0, labels)), bias, **rest)
        assert isinstance(last, Centred)
        if len(last.centres) == size.centres:
            return last
        centres = np.vstack([last.centres, self._starts[len(last.centres) : size.centres]])
        weights = np.zeros((len(centres), labels))
        return replace(last, widths=(len(centres),), weights=weights, centres=centres)

    @cached_property
    def _distinct(self) -> Indices:
        return np.unique(self.context.data.originals[self.teacher.rows])

    @property
    def _most(self) -> int:
        """With as many as the support has, they could turn into it."""
        support = np.unique(self.context.data.originals[self.teacher.svm.support])
        return int(np.clip(len(support) // 2, 1, _MOST))

    @cached_property
    def _starts(self) -> Floats:
        """The means around support vectors that lie far apart. Any first few cover them all."""
        kernel, seed = self.teacher.kernel, int(self.context.generator().integers(2**31))
        assert isinstance(kernel, GaussianKernel)
        support, samples = (kernel.own.raw[r] for r in (self.teacher.svm.support, self._distinct))
        picked, _ = kmeans_plusplus(support, self._most, random_state=seed)
        neighbours = NearestNeighbors(n_neighbors=min(_AVERAGED, len(samples))).fit(samples)
        return np.asarray(samples[neighbours.kneighbors(picked)[1]].mean(axis=1))
