"""One kernel machine for each score, on the fidelity kernel |⟨a|b⟩|²."""

from dataclasses import dataclass, replace

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.runtime.memory_estimate import WORKING_SET
from eqs_builder.runtime.workers import Workers
from eqs_builder.svm import decomposition
from eqs_builder.svm.gram import Gram, StreamedGram, square_part
from eqs_builder.tasks.machines import Machine
from eqs_serve.inference.tasks.votes import labels_of_pairs, pairwise_scores


@dataclass(frozen=True, slots=True)
class KernelSvm:
    """score = bias + kernel row @ coefficients

    With `ties`, the columns are pairs of labels, which vote as `pairwise_scores` says.
    """

    coefficients: Floats  # (samples, labels), zero for a sample that is no support vector
    bias: Floats  # (labels,)
    ties: str | None = None

    @property
    def support(self) -> Indices:
        return np.flatnonzero(self.coefficients.any(axis=1))

    @property
    def by_label(self) -> Floats:
        """The coefficients of one observable a label. Of pairs, that is the label's mean."""
        if self.ties is None:
            return self.coefficients
        labels = np.eye(labels_of_pairs(len(self.bias)))
        first, second = np.triu_indices(len(labels), 1)
        means: Floats = self.coefficients @ (labels[first] - labels[second]) / (len(labels) - 1)
        return means

    def without_intercepts(self) -> "KernelSvm":
        return replace(self, bias=np.zeros_like(self.bias))

    def rescaled(self, factor: float, shift: Floats | float = 0.0) -> "KernelSvm":
        """The machine whose decisions are `factor` times these, plus `shift`."""
        return replace(
            self, coefficients=factor * self.coefficients, bias=factor * self.bias + shift
        )

    def scores(self, kernel_rows: Gram) -> Floats:
        return self.decide(kernel_rows @ self.coefficients)

    def decide(self, products: Floats) -> Floats:
        """The scores, from kernel rows that are already multiplied by the coefficients."""
        if self.ties is None:
            return self.bias + products
        return pairwise_scores(self.bias + products, self.ties)


def fit_svm(
    gram: Gram,
    targets: Floats,
    machine: Machine,
    workers: Workers,
    rows: Indices | None = None,
    weights: Floats | None = None,
) -> KernelSvm:
    """Fit each column of `targets` on `rows` with their `weights`, or on all."""
    rows = np.arange(len(targets)) if rows is None else rows
    weights = np.ones(len(rows)) if weights is None else weights
    is_streamed = isinstance(gram, StreamedGram)
    if len(rows) <= WORKING_SET if is_streamed else len(rows) < len(gram):
        gram = square_part(gram, rows)
    with workers.sharing(gram) as shared:
        fitted = workers.map(
            lambda column: workers.offload(_fit_column, shared, rows, column, machine, weights),
            targets[rows].T,
            str(machine) if isinstance(gram, StreamedGram) else None,
        )
    columns, biases = zip(*fitted, strict=True)
    coefficients = np.zeros(targets.shape)
    coefficients[rows] = np.transpose(columns)
    return KernelSvm(coefficients, np.array(biases))


def _fit_column(
    kernel: Gram, rows: Indices, column: Floats, machine: Machine, weights: Floats
) -> tuple[Floats, float]:
    if isinstance(kernel, StreamedGram):
        return decomposition.solve(kernel, rows, machine.dual(column, weights))
    return machine.solve(kernel, column, weights)
