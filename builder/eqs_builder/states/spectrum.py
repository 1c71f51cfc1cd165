"""The eigenpairs of O = Σ coefficient · |state⟩⟨state|, found inside the span of its states."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Vectors


class Spectrum(NamedTuple):
    """One label's observable, largest |eigenvalue| first."""

    values: Floats  # those that are not zero
    vectors: NDArray[Any]  # for the leading values, in the form of its states
    squares: float = 0.0  # Σλ², if only the leading values are known

    def truncation_error(self, rank: int) -> float:
        """No score moves by more than this when only so many eigenvectors are kept."""
        return float(np.abs(self.values[rank:]).max(initial=0))

    def times(self, factor: float) -> "Spectrum":
        return Spectrum(factor * self.values, self.vectors, factor**2 * self.squares)

    def shares(self) -> Floats:
        """The share of Σλ² that each rank reaches."""
        reached = np.cumsum(self.values**2)
        return reached / max(float(reached[-1]), self.squares, 1e-300)


def in_span(gram: Any, weights: Floats, rank: int, noise: float) -> tuple[Floats, Vectors]:
    """The eigenvalues, and `rank` eigenvectors as mixtures of the states with these overlaps.

    A direction of the span with under the share `noise` of the largest is left out.
    """
    scales, axes = scipy.linalg.eigh(gram, driver="evd")
    kept = scales > noise * scales[-1]
    roots, axes = np.sqrt(scales[kept]), axes[:, kept]
    coordinates = axes * roots
    values, vectors = by_magnitude((coordinates.conj().T * weights) @ coordinates)
    return values, ((axes / roots) @ vectors[:, :rank]).T


def by_magnitude(hermitian: Vectors) -> tuple[Floats, Vectors]:
    values, vectors = scipy.linalg.eigh(hermitian, driver="evd")
    order = np.argsort(-np.abs(values), kind="stable")
    order = order[: max(1, int((np.abs(values) > 1e-9 * np.abs(values).max()).sum()))]
    return values[order], vectors[:, order]
