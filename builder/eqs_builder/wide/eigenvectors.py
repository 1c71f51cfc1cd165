"""The leading eigenvectors of a machine's observables, each as a mixture of support states."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, eigs

from eqs_builder.arrays import Floats, Indices
from eqs_builder.distill.context import BuildContext
from eqs_builder.distill.spectrum import in_span
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.wide.aqce import grow
from eqs_builder.wide.compression import compress
from eqs_builder.wide.staircases import Gates
from eqs_serve.engine.mps.overlaps import Bras
from eqs_serve.engine.mps.staircase import MAX_LAYERS
from eqs_serve.engine.mps.states import MatrixProductStates

_MOST_FOR_ALL_VALUES = 1500  # support states. With more, only leading eigenvalues are found.
_LEADING = 64
_PARALLEL = 0.999  # as the coefficients of the second of two labels are
_AT_A_TIME = 8  # eigenvectors in one task
_NOISE = 1e-6  # of overlaps that were summed in single precision
_PASSES = 4  # along the line, for each of the settings' sweeps
_SPARE_BOND = 4  # that a target has, beyond what its circuit can prepare


@dataclass(frozen=True, slots=True)
class SpanSpectrum:
    """One observable, largest |eigenvalue| first."""

    values: Floats
    support: Indices
    mixtures: NDArray[Any]  # (rank, support), for the leading values
    squares: float  # Σλ², with the values that were not found


@dataclass(frozen=True, slots=True)
class Spectra:
    """Those of all labels. A label shares an earlier one's if their observables are multiples."""

    context: BuildContext
    distinct: list[SpanSpectrum]
    factors: Floats  # (distinct, labels): each label's observable in terms of those

    @classmethod
    def of(cls, context: BuildContext, svm: KernelSvm, rank: int) -> "Spectra":
        columns, workers = svm.by_label.T, context.workers
        norms = np.linalg.norm(columns, axis=1) + 1e-100
        cosines = columns @ columns.T / np.outer(norms, norms)
        np.fill_diagonal(cosines, 1)
        owners = (np.abs(cosines) > _PARALLEL).argmax(axis=1)
        own, is_owner = np.unique(owners), np.unique(owners)[:, None] == owners
        with workers.sharing(context.data.states) as states:
            found = workers.map(
                lambda column: workers.offload(diagonalize, states, column, rank),
                columns[own],
                "spectra",
            )
        return cls(context, found, is_owner * cosines[own] * norms / norms[own, None])

    @property
    def rank(self) -> int:
        return max(len(spectrum.mixtures) for spectrum in self.distinct)

    @property
    def values(self) -> list[Floats]:
        """The eigenvalues of each label."""
        owners = np.abs(self.factors).argmax(axis=0)
        return [self.factors[at, k] * self.distinct[at].values for k, at in enumerate(owners)]

    @property
    def squares(self) -> list[float]:
        """Each label's Σλ²."""
        return list(np.array([spectrum.squares for spectrum in self.distinct]) @ self.factors**2)

    def staircases(self, ranks: range, layers: int) -> tuple[Gates, Floats, Floats]:
        """A circuit for each eigenvector of these ranks, counted from 0.

        Returns the gates, their fidelities with the compressed vectors, and the eigenvalues as
        (circuits, labels).
        """
        context, workers = self.context, self.context.workers
        parts = [
            (index, range(first, min(first + _AT_A_TIME, end)))
            for index, spectrum in enumerate(self.distinct)
            for end in [min(ranks.stop, len(spectrum.mixtures))]
            for first in range(ranks.start, end, _AT_A_TIME)
        ]

        def run(part: tuple[int, range]) -> tuple[Gates, Floats]:
            workers.check()
            job = self.distinct[part[0]], part[1], layers, _PASSES * context.settings.sweeps
            return workers.offload(_to_staircases, states, *job)

        with workers.sharing(context.data.states) as states:
            gates, fidelities = zip(*workers.map(run, parts, "circuits"), strict=True)
        values = [np.outer(self.distinct[at].values[some], self.factors[at]) for at, some in parts]
        return np.concatenate(gates), np.concatenate(fidelities), np.concatenate(values)


def diagonalize(states: MatrixProductStates, coefficients: Floats, rank: int) -> SpanSpectrum:
    """Keep `rank` eigenvectors, or as many as there are."""
    support = np.flatnonzero(coefficients) if coefficients.any() else np.zeros(1, np.int64)
    weights = coefficients[support]
    gram: NDArray[Any] = Bras(states[support])(states[support]).T
    gram = gram if gram.imag.any() else gram.real
    if len(support) <= max(_MOST_FOR_ALL_VALUES, 4 * rank):
        double = gram.astype(np.result_type(gram, np.float64))
        values, mixtures = in_span(double, weights, rank, _NOISE)
        return SpanSpectrum(values, support, mixtures, float(values @ values))
    # O takes the mixture m to the mixture weights · (gram @ m).
    single, gram = weights.astype(np.float32), np.ascontiguousarray(gram)
    operator = LinearOperator(gram.shape, lambda m: single * (gram @ m), dtype=gram.dtype)
    found, vectors = eigs(operator, max(rank, _LEADING), v0=single, tol=1e-4)
    order = np.argsort(-np.abs(found), kind="stable")
    mixtures = vectors.T[order[:rank]]
    squares = sum(
        weight * (np.abs(row) ** 2 @ weights) for weight, row in zip(weights, gram, strict=True)
    )
    mixtures = mixtures if np.iscomplexobj(gram) else mixtures.real
    return SpanSpectrum(found.real[order], support, mixtures, float(squares))


def _to_staircases(
    states: MatrixProductStates, spectrum: SpanSpectrum, ranks: range, layers: int, sweeps: int
) -> tuple[Gates, Floats]:
    targets = compress(states[spectrum.support], spectrum.mixtures[ranks], _SPARE_BOND + 2**layers)
    return grow(targets, layers, sweeps)


def most_layers(context: BuildContext) -> int:
    pairs = context.data.num_qubits - 1
    return min((context.settings.max_gates or MAX_LAYERS * pairs) // pairs, MAX_LAYERS, pairs)
