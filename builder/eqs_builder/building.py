"""From labelled circuits to a bundle, in one call."""

import os
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from eqs_builder.checkpoints import Checkpoints
from eqs_builder.circuits.coupling import SHAPES, allowed_pairs
from eqs_builder.data import Dataset, read_dataset
from eqs_builder.diagnosis import concentration_warnings, diagnose, shortfall_warnings
from eqs_builder.presets.auto import build_auto
from eqs_builder.presets.job import Job, Outcome
from eqs_builder.presets.paper import build_paper
from eqs_builder.report import REPORT, render_report
from eqs_builder.settings import BuildSettings
from eqs_builder.svm import fidelity_kernel
from eqs_builder.training_set import TrainingSet
from eqs_builder.tuning.loss import fit_temperature
from eqs_builder.tuning.shots import choose_shots
from eqs_builder.workers import Workers
from eqs_serve import __version__
from eqs_serve.bundle import Baseline, Bundle, publish
from eqs_serve.bundle.store import check_name
from eqs_serve.limits import DEFAULT_LIMITS, Limits

_PRESETS = {"auto": build_auto, "paper": build_paper}


def build(
    data: Dataset | str | os.PathLike[str],
    name: str,
    models: str | os.PathLike[str] = "models",
    settings: BuildSettings | None = None,
    *,
    jobs: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    show_progress: bool = False,
) -> Path:
    """Train, compile and publish the next version of a model. Returns that version's folder.

    Until then, finished stages are kept in a hidden folder in `models`, and the same call resumes.
    """
    check_name(name)
    settings, models = settings or BuildSettings(), Path(models)
    dataset = data if isinstance(data, Dataset) else read_dataset(data, limits=limits)
    allowed = allowed_pairs(settings.coupling, dataset.num_qubits)
    with Workers(jobs, show_progress) as workers:
        training = TrainingSet.simulate(dataset, workers, limits)
        models.mkdir(parents=True, exist_ok=True)
        identity = (__version__, name, training.digest, settings, allowed.tolist())
        checkpoints = Checkpoints(models, repr(identity))
        if checkpoints.has_progress:
            workers.say("resuming an interrupted build")
        kernel = fidelity_kernel(training.states, workers)
        job = Job(training, kernel, settings, allowed, workers, checkpoints)
        bundle = _assemble(job, _PRESETS[settings.preset](job))
    folder = publish(bundle, models, name)
    checkpoints.discard()
    return folder


def _assemble(job: Job, outcome: Outcome) -> Bundle:
    data, settings, svm, assessment = job.data, job.settings, outcome.svm, outcome.assessment
    diagnosis = diagnose(assessment, settings.tolerance, settings.seed)
    if assessment.is_held_out:  # A small held-out part may lack the close calls that need shots.
        everything = outcome.surrogate.probabilities(data.states, job.workers)
        needed, _ = choose_shots(
            outcome.surrogate, everything, data.classes, settings.tolerance, settings.seed
        )
        diagnosis = replace(diagnosis, shots=max(diagnosis.shots, needed))
    warnings = [
        *data.warnings(),
        *concentration_warnings(data, job.kernel),
        *shortfall_warnings(diagnosis.measured, settings.tolerance, settings.preset),
        *outcome.warnings,
    ]
    measured = diagnosis.measured | {"training_samples": len(data), "warnings": warnings}
    if outcome.fidelities:
        measured["fidelities"] = [np.round(values, 6).tolist() for values in outcome.fidelities]
    recorded = asdict(replace(settings, svm_c=outcome.svm_c, rank=outcome.rank))
    if settings.coupling not in SHAPES:  # The edges matter, and not where their file was.
        recorded["coupling"] = job.allowed.tolist()
    baseline = None
    if settings.baseline and assessment.kernel_scores is not None:
        states = data.states[svm.support].astype(np.complex64, copy=False)
        temperature = fit_temperature(assessment.kernel_scores, assessment.classes)
        baseline = Baseline(states, svm.coefficients[svm.support], svm.bias, temperature)
    bundle = Bundle(
        labels=data.labels,
        num_qubits=data.num_qubits,
        default_shots=settings.shots or diagnosis.shots,
        circuits=outcome.surrogate.readout_circuits(data.num_qubits),
        bias=outcome.surrogate.bias,
        eigenvalues=tuple(values[: outcome.rank] for values in outcome.eigenvalues),
        support_circuits=len(svm.support),
        baseline=baseline,
        temperature=diagnosis.temperature,
        settings=recorded,
        measured=measured,
    )
    report = render_report(bundle, diagnosis, outcome.surrogate.circuits, outcome)
    return replace(bundle, attachments={REPORT: report})
