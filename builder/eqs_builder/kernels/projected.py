"""An SVM on a projected kernel. Its surrogate is exact, so the preset only settles the SVM."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC

from eqs_builder.arrays import Floats, Indices, Vectors, pieces
from eqs_builder.circuits.subsystems import write_subsystems
from eqs_builder.context import BuildContext, subsystems_of
from eqs_builder.kernels.contract import Kernel
from eqs_builder.runtime.checkpoints import Arrays, key_of
from eqs_builder.runtime.memory_estimate import MAX_DENSE_SAMPLES
from eqs_builder.states import States
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks.machines import Machine
from eqs_serve.bundle import Baseline

# Tolerances, and the steps a sample that each may take. At libsvm's default, the last, scores may
# be 0.02 from the optimum. But it stalls short of the first for a label that cannot be separated.
_ATTEMPTS = ((1e-6, 80), (1e-3, 2000))
_NUMBERS = 1 << 18  # of the states in one task
_LOOSEST = _ATTEMPTS[-1][0]
_FAINT = 1e-4  # Reduced states that differ by less than this take over 10⁸ shots to tell apart.


class ProjectedKernel(Kernel):
    """Compares the reduced states of subsystems, in which its SVMs are linear."""

    def __init__(self, context: BuildContext) -> None:
        self.context, self.subsystems = context, subsystems_of(context.source, context.settings)
        self._reduced = self._reduce(context.data.states)
        features = self._features(self._reduced)
        # Reduced states of entangled inputs are nearly alike, and on such a kernel libsvm's single
        # precision never converges. Taking out their mean changes only the intercepts.
        self._mean = features.mean(axis=0)
        self._centred, self._warnings = features - self._mean, []
        if (spread := float(np.linalg.norm(self._centred)) / math.sqrt(len(features))) < _FAINT:
            self._warnings.append(
                f"the kernel has concentrated: the reduced states differ by only {spread:.1g}, so "
                "they say nothing of the labels; try other or wider --subsystems"
            )

    def fit(self, machine: Machine, rows: Indices) -> KernelSvm:
        penalty = machine.penalty
        name = f"projected-{key_of(rows.tobytes())}-{penalty}"
        arrays = self.context.checkpoints.stage(name, lambda: self._solve(penalty, rows))
        if len(rows) == len(self.context.data.learnable) and not arrays["converged"]:
            self._warnings.append(
                f"at C = {penalty:g} the SVM was stopped short of its optimum, and is compiled and "
                "measured as it stood: a lower --svm-c converges"
            )
        return KernelSvm(arrays["coefficients"], arrays["bias"])

    def scores(self, svm: KernelSvm, rows: Indices) -> Floats:
        return svm.decide((self._centred[rows] + self._mean) @ (self._centred.T @ svm.coefficients))

    def predict(self, svm: KernelSvm, states: States) -> Floats:
        features = self._features(self._reduce(states))
        return svm.decide(features @ (self._centred.T @ svm.coefficients))

    def terms(self, svm: KernelSvm) -> list[list[Spectrum]]:
        """For each label, its observable on each subsystem. The observable is their sum."""
        observables = svm.coefficients[svm.support].T @ self._reduced[svm.support]
        cuts = np.cumsum([4 ** len(qubits) for qubits in self.subsystems])[:-1]
        return [
            [
                Spectrum(values, vectors.T)
                for entries in np.split(observable / math.sqrt(len(self.subsystems)), cuts)
                for values, vectors in [
                    np.linalg.eigh(entries.reshape(math.isqrt(len(entries)), -1))
                ]
            ]
            for observable in observables
        ]

    def spectra(self, svm: KernelSvm, rank: int) -> list[Spectrum]:
        """The eigenvalues of all of a label's terms."""
        joined = (np.concatenate([term.values for term in terms]) for terms in self.terms(svm))
        return [Spectrum(values[np.argsort(-np.abs(values))], np.empty(0)) for values in joined]

    def warnings(self) -> list[str]:
        return self._warnings

    def baseline(self, svm: KernelSvm, temperature: float) -> Baseline:
        states, coefficients = self._reduced[svm.support], svm.coefficients[svm.support]
        return Baseline(states, coefficients, svm.bias, temperature, subsystems=self.subsystems)

    def settings(self) -> dict[str, Any]:
        parts = self.subsystems
        if (register := self.context.source.register) is not None:
            parts = tuple(tuple(register.active[place] for place in part) for part in parts)
        return {"subsystems": write_subsystems(parts)}

    def _reduce(self, states: States) -> Vectors:
        parts, workers = (
            pieces(np.arange(len(states)), _NUMBERS // states.size),
            self.context.workers,
        )
        return np.concatenate(
            workers.map(lambda rows: states[rows].reduced(self.subsystems), parts)
        )

    def _features(self, reduced: Vectors) -> Floats:
        return np.asarray(reduced.view(np.float32) / np.float64(len(self.subsystems) ** 0.25))

    def _solve(self, penalty: float, rows: Indices) -> Arrays:
        data, workers = self.context.data, self.context.workers
        weights = data.task.weights(data.targets[rows])
        inputs, kernel = self._centred[rows], "linear"
        if len(rows) <= MAX_DENSE_SAMPLES:
            inputs, kernel = inputs @ inputs.T, "precomputed"

        def fit(is_member: NDArray[np.bool_]) -> tuple[SVC, bool]:
            for tolerance, steps in (
                _ATTEMPTS if len(rows) == len(data.learnable) else _ATTEMPTS[-1:]
            ):
                workers.check()
                most = min(steps * max(len(rows), 1000), 2**31 - 1)
                svc = SVC(kernel=kernel, C=penalty, tol=tolerance, max_iter=most, random_state=0)
                svc.fit(inputs, is_member, sample_weight=weights)
                # A stalled fit is usually far nearer the optimum than a looser one would be.
                if not svc.fit_status_ or _gap(svc, inputs, is_member, weights) < _LOOSEST:
                    return svc, True
            return svc, False

        problems = data.targets[rows].T > 0
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            results = workers.map(fit, problems, f"SVM at C = {penalty:g}")
        fitted, converged = zip(*results, strict=True)
        coefficients = np.zeros((len(data), len(fitted)))
        for label, svc in enumerate(fitted):
            coefficients[rows[svc.support_], label] = svc.dual_coef_[0]
        shifts = self._mean @ self._centred.T @ coefficients
        bias = np.array([svc.intercept_[0] for svc in fitted]) - shifts
        return {"coefficients": coefficients, "bias": bias, "converged": np.array(all(converged))}


def _gap(svc: SVC, inputs: Floats, is_member: NDArray[np.bool_], weights: Floats) -> float:
    """The violation of the optimality conditions, which libsvm compares with its tolerance."""
    signs, coefficients = np.where(is_member, 1, -1), np.zeros(len(inputs))
    coefficients[svc.support_] = svc.dual_coef_[0]
    slopes, bounds = signs - svc.decision_function(inputs), signs * svc.C * weights
    may_rise, may_fall = coefficients < bounds.clip(min=0), coefficients > bounds.clip(max=0)
    return float(slopes[may_rise].max() - slopes[may_fall].min())
