"""One SVM for each label against the rest, on the fidelity kernel |⟨a|b⟩|²."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.svm import SVC

from eqs_builder.circuits.sequence import States
from eqs_builder.training_set import Floats, Indices, balanced_weights
from eqs_builder.workers import Workers

_BLOCK_BYTES = 1 << 27


@dataclass(frozen=True, slots=True)
class KernelSvm:
    """score = bias + kernel row @ coefficients"""

    coefficients: Floats  # (samples, labels), zero for a sample that is no support vector
    bias: Floats  # (labels,)

    @property
    def support(self) -> Indices:
        return np.flatnonzero(self.coefficients.any(axis=1))

    def without_intercepts(self) -> "KernelSvm":
        return KernelSvm(self.coefficients, np.zeros_like(self.bias))

    def scores(self, kernel_rows: Floats) -> Floats:
        return self.bias + kernel_rows @ self.coefficients


def fidelity_kernel(states: States, workers: Workers) -> Floats:
    """The Gram matrix of squared overlaps, exactly symmetric."""
    kernel = np.empty((len(states), len(states)))
    step = int(np.clip(_BLOCK_BYTES // states[0].nbytes, 1, 256))

    def fill(start: int) -> None:
        end = min(start + step, len(states))
        block = np.abs(states[:end] @ states[start:end].conj().T) ** 2
        block[start:] = (block[start:] + block[start:].T) / 2
        kernel[:end, start:end], kernel[start:end, :end] = block, block.T

    workers.map(fill, range(0, len(states), step), "kernel")
    return kernel


def fit_svm(
    kernel: Floats,
    classes: Indices,
    num_labels: int,
    penalty: float,
    workers: Workers,
    *,
    balanced: bool = False,
    rows: Indices | None = None,
) -> KernelSvm:
    """Fit on `rows`, or on all. `penalty` is C; `balanced` makes rare labels count equally."""
    used: NDArray[np.int64] = np.arange(len(classes)) if rows is None else rows
    part = kernel if rows is None else kernel[np.ix_(used, used)]
    weights = balanced_weights(classes[used]) if balanced else None
    svm = KernelSvm(np.zeros((len(classes), num_labels)), np.zeros(num_labels))

    def fit(label: int) -> None:
        fitted = SVC(kernel="precomputed", C=penalty, cache_size=100, random_state=0)
        fitted.fit(part, classes[used] == label, sample_weight=weights)
        svm.coefficients[used[fitted.support_], label] = fitted.dual_coef_[0]
        svm.bias[label] = fitted.intercept_[0]

    workers.map(fit, range(num_labels))
    return svm


def nearest_centroid_scores(
    kernel: Floats, classes: Indices, fit: Indices, held: Indices
) -> Floats:
    """Each held-out state's fidelity with each label's mean density matrix."""
    members = np.zeros((len(classes), classes.max() + 1))
    members[fit, classes[fit]] = 1
    scores: Floats = kernel[held] @ (members / members.sum(axis=0))
    return scores
