"""Surrogates of the Gaussian projected kernel: its own form, on fewer centres than its support.

The support vectors are training inputs. A centre starts as a mixture of several, and is then moved.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import xlogy
from sklearn.cluster import kmeans_plusplus
from sklearn.neighbors import NearestNeighbors

from eqs_builder.ansatz.bases import InBases, one_shot
from eqs_builder.ansatz.contract import Ansatz, Pace, Reading, Size, Surrogate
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

_MOST = 512  # centres
_SHARES = np.array([0.5, 3, 8])  # of the support
_MIXED, _EVENNESS = 5, 2.0  # the samples in a centre's start, and how alike their shares are
_PACE = Pace(batch=128, steps=2, rate=0.02, emphasis=4)
_RIDGE = 1e-4  # Centres that nearly coincide would get huge weights that cancel.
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
        variance = self.context.data.states.variance
        # The teacher has learned with the noise of measured samples, which a readout takes off.
        weights = svm.coefficients[svm.support] * np.exp(-gamma / 2 * variance)
        return Centred(
            (), (len(centres),), weights, svm.bias, centres=centres, gamma=gamma, may_move=False
        )


class Centres(Ansatz):
    """It starts with half as many centres as there are support vectors.

    If each of those makes a bump of its own, that is too few. It then gets so many that several
    share each bump, and none has reason to settle on a sample.
    """

    layout, readout = "single", "gaussian"

    def sizes(self) -> list[Size]:
        teacher = self.teacher
        if not isinstance(teacher.kernel, GaussianKernel) or SupportVectors(teacher).sizes():
            return []
        numbers = np.clip(len(self._distinct(teacher.svm.support)) * _SHARES, 1, _MOST).astype(int)
        return [Size(len(BASES), 0, centres=number) for number in np.unique(numbers).tolist()]

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        """Its weights are those of the teacher's projection on the span of the centres."""
        kernel, svm, task = self.teacher.kernel, self.teacher.svm, self.context.data.task
        assert isinstance(kernel, GaussianKernel)
        points, gamma = kernel.own.raw, kernel.own.gamma
        centres = last.centres if isinstance(last, Centred) else points[:0]
        if more := size.centres - len(centres):
            centres = np.vstack([centres, self._starts(points, more)])
        among = gaussians(centres, centres, gamma) + _RIDGE * np.eye(len(centres))
        scores = gaussians(centres, points[svm.support], gamma) @ svm.by_label[svm.support]
        bias = svm.bias if svm.ties is None else np.zeros(len(task.labels))
        # An input that is far from all centres scores the bias, which must stand for an outlier.
        own: Any = {"centres": centres, "gamma": gamma, "has_free_bias": task.kind.is_supervised}
        weights = np.asarray(np.linalg.solve(among, scores), np.float64)
        return Centred((), (len(centres),), weights, bias, **own)

    def _distinct(self, rows: Indices) -> Indices:
        return np.unique(self.context.data.originals[rows])

    def _starts(self, points: Floats, number: int) -> Floats:
        """Mixtures of the samples around support vectors that lie far apart."""
        generator, teacher = self.context.generator(number), self.teacher
        support, samples = (points[self._distinct(r)] for r in (teacher.svm.support, teacher.rows))
        seed = int(generator.integers(2**31))
        picked, _ = kmeans_plusplus(support, min(number, len(support)), random_state=seed)
        search = NearestNeighbors(n_neighbors=min(_MIXED, len(samples))).fit(samples)
        near = search.kneighbors(picked)[1][np.arange(number) % len(picked)]
        shares = generator.dirichlet(np.full(near.shape[1], _EVENNESS), number)
        return np.asarray((shares[:, None] @ samples[near])[:, 0])
