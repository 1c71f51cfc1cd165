"""An SVM on a projected kernel. Its surrogate is exact, so the preset only settles the SVM."""

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC

from eqs_builder.arrays import Floats, Indices, Targets
from eqs_builder.circuits.passes import Pairs
from eqs_builder.circuits.subsystems import choose_subsystems, parse_subsystems, write_subsystems
from eqs_builder.distill.context import BuildContext, Distillation, Selection
from eqs_builder.distill.history import BuildHistory
from eqs_builder.distill.surrogate import chunks
from eqs_builder.kernels.contract import Kernel
from eqs_builder.kernels.projected_surrogate import ProjectedSurrogate
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.runtime.memory_estimate import MAX_DENSE_SAMPLES
from eqs_builder.settings import BuildSettings
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks.machines import Machine
from eqs_serve.bundle import Baseline, Bundle
from eqs_serve.engine.dense.subsystems import reduced_states
from eqs_serve.sources import Dataset

# Tolerances, and the steps a sample that each may take. At libsvm's default, the last, scores may
# be 0.02 from the optimum. But it stalls short of the first for a label that cannot be separated.
_ATTEMPTS = ((1e-6, 80), (1e-3, 2000))
_LOOSEST = _ATTEMPTS[-1][0]
_FAINT = 1e-4  # Reduced states that differ by less than this take over 10⁸ shots to tell apart.


class ProjectedKernel(Kernel):
    """Compares the reduced states of subsystems, in which its SVMs are linear."""

    local_flag, exact_form = "--kernel projected", "an SVM on a projected kernel"

    def __init__(self, context: BuildContext) -> None:
        data, self.context = context.data, context
        text, register = context.settings.subsystems, context.source.register
        self._subsystems = parts = choose_subsystems(
            text, data.num_qubits, context.allowed, register
        )
        reduced = context.workers.map(lambda c: reduced_states(c, parts), chunks(data.states))
        self._reduced = np.concatenate(reduced)
        features = self._reduced.view(np.float32) / np.float64(len(parts) ** 0.25)
        # Reduced states of entangled inputs are nearly alike, and on such a kernel libsvm's single
        # precision never converges. Taking out their mean changes only the intercepts.
        self._mean = features.mean(axis=0)
        self._centred, self._warnings = features - self._mean, []
        if (spread := float(np.linalg.norm(self._centred)) / math.sqrt(len(features))) < _FAINT:
            self._warnings.append(
                f"the kernel has concentrated: the reduced states differ by only {spread:.1g}, so "
                "they say nothing of the labels; try other or wider --subsystems"
            )

    @staticmethod
    def check(dataset: Dataset, settings: BuildSettings, allowed: Pairs) -> None:
        choose_subsystems(settings.subsystems, dataset.num_qubits, allowed, dataset.register)

    @staticmethod
    def describe_cost(bundle: Bundle) -> str:
        text = bundle.settings["subsystems"]
        return (
            f"The kernel is projected on the subsystems {text}, and the circuits are exact. "
            "Tomography of the subsystems would also give the kernel model's scores, from "
            f"{3 ** max(map(len, parse_subsystems(text))):,} circuits."
        )

    def fit(self, machine: Machine, rows: Indices) -> KernelSvm:
        penalty = machine.penalty
        name = f"projected-{len(rows)}-{penalty}"
        arrays = self.context.checkpoints.stage(name, lambda: self._solve(penalty, rows))
        if len(rows) == len(self.context.data.learnable) and not arrays["converged"]:
            self._warnings.append(
                f"at C = {penalty:g} the SVM was stopped short of its optimum, and is compiled and "
                "measured as it stood: a lower --svm-c converges"
            )
        return KernelSvm(arrays["coefficients"], arrays["bias"])

    def scores(self, svm: KernelSvm, rows: Indices) -> Floats:
        return svm.decide((self._centred[rows] + self._mean) @ (self._centred.T @ svm.coefficients))

    def cross_validate(self) -> Selection:
        data = self.context.data
        rows, held = data.split(np.random.default_rng(self.context.settings.seed))
        if len(held) == len(data):
            return self.fit_all()
        machine, svm, quality, has_learned = self.choose_penalty([(rows, held)])
        final = self.teacher(self.fit(machine, data.learnable), data.learnable)
        validated = final if len(data.validation) else self.teacher(svm, rows)
        return Selection(machine, final, validated, held, quality, [], has_learned)

    def distill(self, selection: Selection) -> Distillation:
        final, validated = (
            ProjectedSurrogate.of(teacher.svm, self._reduced, self._subsystems)
            for teacher in (selection.final, selection.validated)
        )
        eigenvalues = list(map(final.eigenvalues, range(len(final.bias))))
        return Distillation(final, validated, BuildHistory(eigenvalues=eigenvalues))

    def warnings(self) -> list[str]:
        return self._warnings

    def baseline(self, svm: KernelSvm, temperature: float) -> Baseline:
        states, coefficients = self._reduced[svm.support], svm.coefficients[svm.support]
        return Baseline(states, coefficients, svm.bias, temperature, subsystems=self._subsystems)

    def annotate(self, bundle: Bundle) -> Bundle:
        parts = self._subsystems
        if (register := bundle.register) is not None:
            parts = tuple(tuple(register.active[place] for place in part) for part in parts)
        settings = bundle.settings | {"subsystems": write_subsystems(parts)}
        return replace(bundle, settings=settings)

    def _solve(self, penalty: float, rows: Indices) -> Arrays:
        data, workers, weights = self.context.data, self.context.workers, self.sample_weights(rows)
        inputs, kernel = self._centred[rows], "linear"
        if len(rows) <= MAX_DENSE_SAMPLES:
            inputs, kernel = inputs @ inputs.T, "precomputed"

        def fit(is_member: Targets) -> tuple[SVC, bool]:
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

        problems = data.task.problems(data.targets[rows]).T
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
