"""What the rank K buys and costs: the spectrum, accuracy, and gates."""

from statistics import fmean, pstdev

import numpy as np

from eqs_builder.arrays import Floats, Vectors
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.studies.settings import CircuitSettings, SpectrumSettings
from eqs_builder.studies.study import Row, Tables
from eqs_builder.studies.subject import Subject

_ROUNDING = 1e-5  # of single-precision states, as a share of the largest eigenvalue


def low_rank_scores(spectra: list[Spectrum], states: Vectors) -> Floats:
    """(rank, states, labels): scores without intercepts from the first 1, 2, … eigenvectors."""
    terms = np.zeros((max(len(s.vectors) for s in spectra), len(states), len(spectra)))
    for label, spectrum in enumerate(spectra):
        rank, fidelities = len(spectrum.vectors), np.abs(spectrum.vectors.conj() @ states.T) ** 2
        terms[:rank, :, label] = spectrum.values[:rank, None] * fidelities
    return np.cumsum(terms, axis=0)


def spectrum(subject: Subject, _: SpectrumSettings) -> Tables:
    spectra, test, labels = subject.spectra, subject.test, subject.train.task.labels
    slack = _ROUNDING * np.array([max(abs(s.values[0]), 1) for s in spectra])
    truncation = []
    for rank, scores in enumerate(subject.svm.bias + low_rank_scores(spectra, test.states.raw), 1):
        shifts = np.abs(scores - subject.svm_scores).max(axis=0)
        bounds = np.array([s.truncation_error(rank) for s in spectra])
        truncation.append(
            {
                "K": rank,
                "share": fmean(s.shares()[:rank][-1] for s in spectra),
                "largest_shift": float(shifts.max()),
                "bound": float(bounds.max()),
                "holds_for_each_label": bool((shifts <= bounds + slack).all()),
            }
        )
    first = []
    for index, (label, found) in enumerate(zip(labels, spectra, strict=True)):
        fidelities = np.abs(test.states.raw @ found.vectors[0].conj()).astype(np.float64) ** 2
        members = [fidelities[column > 0] for column in test.targets.T]
        means = [float(values.mean()) if len(values) else None for values in members]
        first.append(
            {
                "label": label,
                "eigenvalue": float(found.values[0]),
                "own_class": means[index],
                "each_class": means,
            }
        )
    own = [row["own_class"] for row in first if isinstance(row["own_class"], float)]
    return {
        "truncation": truncation,
        "first_eigenvector": first,
        "summary": [{"median_own_class": float(np.median(own))}],
    }


def accuracy(subject: Subject, settings: CircuitSettings) -> Tables:
    svm, rows = subject.accuracy(subject.svm_scores), []
    exact = subject.svm.bias + low_rank_scores(subject.spectra, subject.test.states.raw)
    for rank in subject.ranks:
        low_rank = subject.accuracy(exact[rank - 1])
        surrogate = subject.surrogate_accuracy(subject.compiled(settings, rank=rank))
        rows.append(
            {
                "K": rank,
                "svm": svm,
                "exact_low_rank": low_rank,
                "surrogate": surrogate,
                "lost_to_rank": svm - low_rank,
                "lost_to_circuit": low_rank - surrogate,
            }
        )
    return {"accuracy": rows}


def gates(subject: Subject, settings: CircuitSettings) -> Tables:
    rows: list[Row] = []
    for rank in subject.ranks:
        counts = [len(c) for c in subject.compiled(settings, rank=rank).surrogate.circuits]
        rows.append(
            {
                "K": rank,
                "mean": fmean(counts),
                "deviation": pstdev(counts),
                "at_cap": sum(count >= settings.max_gates for count in counts),
                "each_label": counts,
            }
        )
    # K = 1 is left out: AQCE's first round is often more than it needs.
    uncapped = [row for row in rows[1:] if not row["at_cap"]]
    power = _growth([np.log(row["K"]) for row in uncapped], uncapped)
    return {"gates": rows, "growth_with_K": [] if power is None else [{"power_of_K": power}]}


def gates_against_qubits(tables: Tables) -> Tables:
    """A circuit for an arbitrary state doubles with each qubit."""
    growth = []
    for rank in sorted({row["K"] for row in tables["gates"]}):
        rows = [row for row in tables["gates"] if row["K"] == rank and not row["at_cap"]]
        if (rate := _growth([row["qubits"] for row in rows], rows)) is not None:
            widths = [row["qubits"] for row in rows]
            growth.append({"K": rank, "fitted_on": widths, "factor_a_qubit": float(np.exp(rate))})
    return {"growth_with_qubits": growth}


def _growth(places: list[float], rows: list[Row]) -> float | None:
    """The slope of the logarithm of the mean gate count."""
    if len(set(places)) < 2:
        return None
    return float(np.polyfit(places, np.log([row["mean"] for row in rows]), 1)[0])
