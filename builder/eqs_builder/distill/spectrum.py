"""The eigenpairs of O = Σ coefficient · |state⟩⟨state|, found inside the span of its states."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from eqs_builder.arrays import Floats, States

# Directions of the span with less than this share of the largest are single-precision noise.
_NOISE = 1e-11
_BLOCK_ENTRIES = 1 << 22


@dataclass(frozen=True, slots=True)
class Spectrum:
    """One label's observable, largest |eigenvalue| first."""

    values: Floats  # all that are not zero
    vectors: States  # (rank, 2**qubits), for the leading values

    @property
    def truncation_error(self) -> float:
        """No score moves by more than this when only `vectors` are kept."""
        return truncation_error(self.values, len(self.vectors))

    def truncated(self, rank: int) -> "Spectrum":
        return Spectrum(self.values, self.vectors[:rank])


def truncation_error(values: Floats, rank: int) -> float:
    return float(np.abs(values[rank:]).max(initial=0))


def shares(values: Floats, total: float = 0.0) -> Floats:
    """The share of Σλ² that each rank reaches. Give that `total` if some values are missing."""
    return np.cumsum(values**2) / max(float(np.sum(values**2)), total, 1e-300)


def ranks_up_to(highest: int) -> list[int]:
    """1, 2, 4, … and `highest` itself."""
    return sorted({*(1 << power for power in range(highest.bit_length())), highest})


def low_rank_scores(spectra: list[Spectrum], states: States) -> Floats:
    """(rank, states, labels): scores without intercepts from the first 1, 2, … eigenvectors."""
    terms = np.zeros((max(len(s.vectors) for s in spectra), len(states), len(spectra)))
    for label, spectrum in enumerate(spectra):
        rank, fidelities = len(spectrum.vectors), np.abs(spectrum.vectors.conj() @ states.T) ** 2
        terms[:rank, :, label] = spectrum.values[:rank, None] * fidelities
    return np.cumsum(terms, axis=0)


def diagonalize(states: States, coefficients: Floats, rank: int) -> Spectrum:
    """Keep `rank` eigenvectors, or as many as there are. States of zero coefficient are ignored."""
    support = np.flatnonzero(coefficients)
    weights, size = coefficients[support], states.shape[1]
    double = np.result_type(states.dtype, np.float64)
    if len(support) >= size:
        span = states[support].astype(double)
        values, vectors = _by_magnitude((span.T * weights) @ span.conj())
        return Spectrum(values, vectors[:, :rank].T.astype(states.dtype, order="C"))
    # Wide states are visited in blocks of amplitudes, so that no double-precision copy is whole.
    step = max(_BLOCK_ENTRIES // len(support), 1)
    blocks = [slice(start, start + step) for start in range(0, size, step)]
    gram = np.zeros((len(support), len(support)), double)
    for block in blocks:
        span = states[support, block].astype(double)
        gram += span.conj() @ span.T
    values, mixture = in_span(gram, weights, rank)
    found = np.empty((len(mixture), size), states.dtype)
    for block in blocks:
        found[:, block] = mixture @ states[support, block].astype(double)
    return Spectrum(values, found)


def in_span(
    gram: States, weights: Floats, rank: int, noise: float = _NOISE
) -> tuple[Floats, States]:
    """The eigenvalues, and `rank` eigenvectors as mixtures of the states with these overlaps."""
    scales, axes = scipy.linalg.eigh(gram, driver="evd")
    kept = scales > noise * scales[-1]
    roots, axes = np.sqrt(scales[kept]), axes[:, kept]
    coordinates = axes * roots
    values, vectors = _by_magnitude((coordinates.conj().T * weights) @ coordinates)
    return values, ((axes / roots) @ vectors[:, :rank]).T


def joint_vectors(spectra: list[Spectrum], count: int) -> States:
    """Up to `count` orthonormal states for one circuit that serves all labels.

    Labels take turns to name an eigenvector, starting with the one that speaks most for the label.
    The result is the orthonormal set closest to those (Löwdin's), so each keeps its meaning.
    """
    ranked = []
    for spectrum in spectra:
        first = int(spectrum.values[: len(spectrum.vectors)].argmax())
        order = [first, *(k for k in range(len(spectrum.vectors)) if k != first)]
        ranked += [(turn, spectrum.vectors[k]) for turn, k in enumerate(order)]
    ranked.sort(key=lambda entry: entry[0])
    named = np.array([vector for _, vector in ranked[: min(count, len(ranked[0][1]))]])
    left, _, right = scipy.linalg.svd(named, full_matrices=False)
    closest: States = left @ right
    return closest


def _by_magnitude(hermitian: States) -> tuple[Floats, States]:
    values, vectors = scipy.linalg.eigh(hermitian, driver="evd")
    order = np.argsort(-np.abs(values), kind="stable")
    order = order[: max(1, int((np.abs(values) > 1e-9 * np.abs(values).max()).sum()))]
    return values[order], vectors[:, order]
