"""The kernel machines: each finds a coefficient for every sample, and a bias."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.linalg
from sklearn.svm import SVC, SVR, OneClassSVM

from eqs_builder.arrays import Floats

_CACHE_MB = 100


class Dual(NamedTuple):
    """Maximize aims·β − β·(K + diag(ridge))β / 2 − tube · Σ|β|, with β between `low` and `high`.

    Σβ stays what it is in `start`.
    """

    aims: Floats
    low: Floats
    high: Floats
    start: Floats
    tube: float = 0.0
    ridge: Floats | float = 0.0


@dataclass(frozen=True)
class Machine:
    """`column` is one of the task's `targets`, and `weights` is how much each sample counts."""

    penalty: float = 1.0  # C
    name: ClassVar[str] = "SVM"

    def __str__(self) -> str:
        return f"{self.name} at C = {self.penalty:g}"

    def settings(self) -> dict[str, Any]:
        """The build settings that would ask for it."""
        return {"svm_c": self.penalty}

    def solve(self, gram: Floats, column: Floats, weights: Floats) -> tuple[Floats, float]:
        """The coefficients and the bias, from the whole kernel matrix."""
        fitted = self.estimator().fit(gram, column, sample_weight=weights)
        coefficients = np.zeros(len(gram))
        coefficients[fitted.support_] = fitted.dual_coef_[0]
        return coefficients, fitted.intercept_[0]

    def estimator(self) -> Any:
        """scikit-learn's, for a precomputed kernel."""
        raise NotImplementedError

    def dual(self, column: Floats, weights: Floats) -> Dual:
        """The same problem, for a set too large for its matrix."""
        raise NotImplementedError


@dataclass(frozen=True)
class SupportVectorClassifier(Machine):
    def estimator(self) -> Any:
        return SVC(kernel="precomputed", C=self.penalty, cache_size=_CACHE_MB, random_state=0)

    def dual(self, column: Floats, weights: Floats) -> Dual:
        signs = np.where(column, 1.0, -1.0)
        bounds = signs * self.penalty * weights
        return Dual(signs, bounds.clip(max=0), bounds.clip(min=0), np.zeros(len(signs)))


@dataclass(frozen=True)
class SupportVectorRegressor(Machine):
    epsilon: float = 0.1  # errors below this cost nothing
    name: ClassVar[str] = "SVR"

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"regressor": "svr"}

    def estimator(self) -> Any:
        return SVR(kernel="precomputed", C=self.penalty, epsilon=self.epsilon, cache_size=_CACHE_MB)

    def dual(self, column: Floats, weights: Floats) -> Dual:
        bounds = self.penalty * weights
        return Dual(column, -bounds, bounds, np.zeros(len(column)), self.epsilon)


@dataclass(frozen=True)
class KernelRidge(Machine):
    """With a bias, and a ridge of 1 / C."""

    name: ClassVar[str] = "kernel ridge"

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"regressor": "ridge"}

    def solve(self, gram: Floats, column: Floats, weights: Floats) -> tuple[Floats, float]:
        matrix, sides = gram.copy(), np.column_stack([column, np.ones(len(gram))])
        matrix.flat[:: len(gram) + 1] += 1 / (self.penalty * weights)
        # At a high C, the kernel's rounding may outweigh the ridge, which Cholesky cannot bear.
        kind = "pos" if self.penalty <= 1000 else "sym"
        fitted, flat = scipy.linalg.solve(matrix.T, sides, overwrite_a=True, assume_a=kind).T
        bias = float(fitted.sum() / flat.sum())
        return fitted - bias * flat, bias

    def dual(self, column: Floats, weights: Floats) -> Dual:
        bounds, ridge = np.full(len(column), np.inf), 1 / (self.penalty * weights)
        return Dual(column, -bounds, bounds, np.zeros(len(column)), ridge=ridge)


@dataclass(frozen=True)
class OneClassMachine(Machine):
    nu: float = 0.1  # at most this share of the samples lies outside

    def __str__(self) -> str:
        return f"one-class SVM at ν = {self.nu:g}"

    def settings(self) -> dict[str, Any]:
        return {}

    def estimator(self) -> Any:
        return OneClassSVM(kernel="precomputed", nu=self.nu, cache_size=_CACHE_MB)

    def dual(self, column: Floats, weights: Floats) -> Dual:
        zeros, order = np.zeros(len(column)), np.random.default_rng(0).permutation(len(column))
        return Dual(zeros, zeros, zeros + 1, np.clip(self.nu * len(column) - order, 0, 1))
