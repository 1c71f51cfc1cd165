"""The studies by name, and running one."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from eqs_builder.runtime.workers import Workers
from eqs_builder.studies import low_rank
from eqs_builder.studies.baselines import baselines
from eqs_builder.studies.gradients import STARTS, gradients
from eqs_builder.studies.noise import noise
from eqs_builder.studies.settings import (
    CircuitSettings,
    NoiseSettings,
    SpectrumSettings,
    TrialSettings,
)
from eqs_builder.studies.study import Chart, Result, Study, Tables
from eqs_builder.studies.subject import Parts, Subject
from eqs_serve.errors import InputError
from eqs_serve.limits import DEFAULT_LIMITS, Limits

STUDIES = {
    "spectrum": Study(
        "the truncation bound, and the first eigenvector's fidelity with each class",
        SpectrumSettings,
        low_rank.spectrum,
        (
            Chart("truncation", "K", ("share",), "mean share of Σλ²"),
            Chart("truncation", "K", ("bound", "largest_shift"), "change of a score"),
            Chart("first_eigenvector", "label", ("own_class",), "first eigenvector's fidelity"),
        ),
    ),
    "accuracy": Study(
        "accuracy against K for the SVM, the exact low-rank model and the surrogate",
        CircuitSettings,
        low_rank.accuracy,
        (Chart("accuracy", "K", ("svm", "exact_low_rank", "surrogate"), "test accuracy"),),
    ),
    "gates": Study(
        "gates against K, and against qubits where the data sets differ in width",
        CircuitSettings,
        low_rank.gates,
        (
            Chart("gates", "K", ("mean",), "two-qubit gates a label", spread="deviation"),
            Chart("gates", "qubits", ("mean",), "two-qubit gates a label", series="K"),
        ),
        low_rank.gates_against_qubits,
    ),
    "baselines": Study(
        "random samples of each label, and the nearest centroid, beside surrogate and SVM",
        TrialSettings,
        baselines,
        (Chart("baselines", "method", ("accuracy",), "test accuracy", spread="deviation"),),
    ),
    "gradients": Study(
        "summed squared gradients at the surrogate and at two random starting points",
        TrialSettings,
        gradients,
        (
            Chart("each_label", "label", STARTS, "summed squared gradients", True),
            Chart("median", "qubits", STARTS, "summed squared gradients, median", True),
        ),
    ),
    "noise": Study(
        "the gates and tests that a build from measured quantities takes",
        NoiseSettings,
        noise,
        (Chart("gates", "label", ("exact", "measured"), "two-qubit gates"),),
    ),
}


def run_study(
    name: str,
    data: Iterable[Parts],
    settings: SpectrumSettings | None = None,
    *,
    cache: Path | None = None,
    jobs: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    show_progress: bool = False,
) -> Result:
    """Run one of the paper's experiments.

    Args:
        name: One of `STUDIES`.
        data: The data sets, which are studied in turn.
        settings: Of the class that the study takes. By default, the paper's.
        cache: A folder in which circuits are kept, for other studies and for a rerun.
        jobs: The number of threads. By default, one a core.
        limits: The bounds on each input.
        show_progress: Whether to write progress to standard error.

    >>> from eqs_serve.sources import read_dataset
    >>> list(run_study("spectrum", [Parts("mine", read_dataset("DATA"))]).tables)
    ['truncation', 'first_eigenvector', 'summary']
    """
    if name not in STUDIES:
        raise InputError(f"the study must be one of {', '.join(STUDIES)}, not {name!r}")
    study = STUDIES[name]
    settings = settings or study.settings()
    if not isinstance(settings, study.settings):
        raise InputError(f"the {name} study takes {study.settings.__name__}")
    tables: Tables = {}
    notes = []
    with Workers(jobs, show_progress) as workers:
        for parts in data:
            workers.say(f"studying {parts.name}")
            try:
                subject = Subject(parts, settings, workers, limits, cache)
                found = study.measure(subject, settings)
            except InputError as error:
                raise InputError(f"{parts.name}: {error}") from None
            about = {"data": parts.name, "qubits": subject.train.states.num_qubits}
            for title, rows in found.items():
                tables.setdefault(title, []).extend(about | row for row in rows)
            notes += [f"{parts.name}: {note}" for note in dict.fromkeys(subject.notes)]
            del subject  # Its states may be most of the memory.
    if study.combine and tables:
        tables |= study.combine(tables)
    return Result(name, asdict(settings), tables, notes)
