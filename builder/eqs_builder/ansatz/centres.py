"""Surrogates of the Gaussian projected kernel: its own form, on its support or other centres."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy.special import xlogy

from eqs_builder.ansatz.bases import InBases, one_shot
from eqs_builder.ansatz.contract import Ansatz, Size, Surrogate
from eqs_builder.arrays import Floats
from eqs_builder.circuits.bases import BASES, basis_texts
from eqs_builder.kernels import GaussianKernel, Teacher
from eqs_builder.states import States
from eqs_builder.states.measured import points_of
from eqs_builder.svm.reduced_set import norms_among, reduced_set
from eqs_serve.bundle import BasisCircuit, Gaussians, ModelCircuit
from eqs_serve.engine.gaussians import gaussians

_MOST = 512  # centres
_SHARES = np.array([0.5, 3, 8])  # of the support
_DRAWS = 8  # of noise for each centre, which fix its covariance well enough
_SMOOTHING = 1e-3  # as 1 / C in kernel ridge regression, since its targets have no noise
_MANY_SHOTS = 1 << 16  # for a first fit, before the search has chosen any
_DIGITS = 6  # Points that agree in so many are the same sample.
_ONE_SHOT = 2 / 3  # A pure qubit's three means have a variance of 2 in all.


@dataclass(frozen=True, kw_only=True)
class Centred(InBases):
    centres: Floats  # (centres, 3 · qubits)
    gamma: float
    is_exact: bool = False  # whether it is the teacher, and is to stay so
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

    def realigned(self, means: Floats, scores: Floats, shots: int, excess: float = 0) -> Self:
        """Least squares under shot noise. The terms are too alike to be fitted one by one."""
        terms, generator = self.terms_of(means, excess), np.random.default_rng(0)
        repeats = np.resize(np.arange(len(means)), max(len(means), _DRAWS * len(self.centres)))
        noise = self.changes(means[repeats], terms[repeats], one_shot(means[repeats], generator))
        noise = noise.T @ noise / (len(noise) * shots)
        errors = scores - self.scores(terms)
        centre, shift = (a.mean(axis=0) * self.has_free_bias for a in (terms, errors))
        terms = terms - centre
        stiffness = terms.T @ terms + _SMOOTHING * norms_among(self.centres, self.gamma)
        pull = terms.T @ errors / len(terms) - noise @ self.weights
        change = np.linalg.solve(stiffness / len(terms) + noise, pull)
        return replace(
            self, weights=self.weights + change, bias=self.bias + shift - centre @ change
        )

    def steadied(self, states: States, shots: int) -> Self:
        if self.is_exact:
            return self
        points = points_of(states)
        scores = self.scores(self.terms_of(points, states.variance))
        return self.realigned(points, scores, shots, states.variance)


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
        weights = _denoised(self.teacher)[svm.support]
        return Centred(
            (), (len(centres),), weights, svm.bias, centres=centres, gamma=gamma, is_exact=True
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
        shares = _SHARES if teacher.svm.ties is None else _SHARES[1:]  # Votes are no Gaussians.
        numbers = np.clip(
            len(np.unique(self.context.data.originals[teacher.svm.support])) * shares, 1, _MOST
        ).astype(int)
        return [Size(len(BASES), 0, centres=number) for number in np.unique(numbers).tolist()]

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        kernel, svm, task = self.teacher.kernel, self.teacher.svm, self.context.data.task
        assert isinstance(kernel, GaussianKernel)
        points, gamma, support = kernel.own.raw, kernel.own.gamma, svm.support
        machine = points[support], _denoised(self.teacher)[support], gamma
        samples = np.unique(points[: self.context.num_real].round(_DIGITS), axis=0)
        centres, weights = reduced_set(*machine, samples, size.centres, self.context.generator())
        # An input that is far from all centres scores the bias, which must stand for an outlier.
        own: Any = {"centres": centres, "gamma": gamma, "has_free_bias": task.kind.is_supervised}
        if svm.ties is None:
            return Centred((), (len(centres),), weights, svm.bias, **own)
        start = Centred((), (len(centres),), weights, np.zeros(len(task.labels)), **own)
        rows = self.teacher.rows
        return start.realigned(points[rows], self.teacher.scores[rows], _MANY_SHOTS)


def _denoised(teacher: Teacher) -> Floats:
    """Its coefficients. It has learned with the shot noise that a readout takes off."""
    kernel = cast(GaussianKernel, teacher.kernel)
    excess = kernel.context.data.states.variance
    return np.asarray(teacher.svm.by_label * np.exp(-kernel.own.gamma / 2 * excess))
