"""From labelled circuits to a bundle, in one call."""

import os
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from eqs_builder import cluster
from eqs_builder.checkpoints import Checkpoints
from eqs_builder.circuits.coupling import SHAPES, allowed_pairs
from eqs_builder.data import Dataset, read_dataset
from eqs_builder.diagnosis import concentration_warnings, diagnose, shortfall_warnings
from eqs_builder.kernel import kernel_of
from eqs_builder.memory import announce_memory
from eqs_builder.presets.auto import build_auto
from eqs_builder.presets.job import Assessment, Job, Outcome
from eqs_builder.presets.paper import build_paper
from eqs_builder.report import REPORT, render_report
from eqs_builder.settings import BuildSettings
from eqs_builder.training_set import TrainingSet
from eqs_builder.tuning.loss import fit_temperature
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
    scheduler: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
    show_progress: bool = False,
) -> Path:
    """Train, compile and publish the next version of a model. Returns that version's folder.

    Until then, finished stages are kept in a hidden folder in `models`, and the same call resumes.
    For a table, `data` comes from `read_features`. `scheduler` is the address of a Dask cluster.
    """
    check_name(name)
    settings, models = settings or BuildSettings(), Path(models)
    dataset = data if isinstance(data, Dataset) else read_dataset(data, limits=limits)
    with (
        nullcontext() if scheduler is None else cluster.connect(scheduler) as client,
        Workers(jobs, show_progress, client) as workers,
    ):
        job = start_job(dataset, settings, workers, limits, models, name)
        bundle = finish_job(job, dataset)
    folder = publish(bundle, models, name)
    job.checkpoints.discard()
    return folder


def start_job(
    dataset: Dataset,
    settings: BuildSettings,
    workers: Workers,
    limits: Limits = DEFAULT_LIMITS,
    models: Path | None = None,
    name: str = "",
    *,
    labels: tuple[str, ...] | None = None,
) -> Job:
    """Simulate the data and form its kernel. With `models`, later stages leave checkpoints."""
    allowed = allowed_pairs(settings.coupling, dataset.num_qubits)
    workers.say(announce_memory(dataset, workers.threads))
    training = TrainingSet.simulate(dataset, workers, limits, labels)
    if models is not None:
        models.mkdir(parents=True, exist_ok=True)
    identity = (__version__, name, training.digest, settings, allowed.tolist())
    checkpoints = Checkpoints(models, repr(identity))
    if checkpoints.has_progress:
        workers.say("resuming an interrupted build")
    kernel = kernel_of(training.states, workers)
    return Job(training, kernel, settings, allowed, workers, checkpoints)


def finish_job(job: Job, dataset: Dataset, outcome: Outcome | None = None) -> Bundle:
    """Run the preset, unless its `outcome` is given, and measure and describe the result."""
    data, settings = job.data, job.settings
    outcome = outcome or _PRESETS[settings.preset](job)
    svm, assessment, surrogate = outcome.svm, outcome.assessment, outcome.surrogate
    published = None
    if assessment.is_held_out:
        probabilities = surrogate.probabilities(data.states, job.workers)
        published = Assessment(surrogate, probabilities, None, data.classes, False)
    diagnosis = diagnose(assessment, settings.tolerance, settings.seed, published)
    warnings = [
        *data.warnings(),
        *concentration_warnings(data, job.kernel),
        *shortfall_warnings(diagnosis.measured, settings.tolerance, settings.preset),
        *outcome.warnings,
    ]
    measured = diagnosis.measured | {"training_samples": len(data), "warnings": warnings}
    if outcome.fidelities:
        measured["fidelities"] = [np.round(values, 6).tolist() for values in outcome.fidelities]
    recorded = asdict(replace(settings, svm_c=outcome.svm_c, rank=outcome.rank)) | dataset.settings
    if settings.coupling not in SHAPES:  # The edges matter, and not where their file was.
        recorded["coupling"] = job.allowed.tolist()
    baseline = None
    if settings.baseline and assessment.kernel_scores is not None:
        states = data.states[svm.support].astype(np.complex64, copy=False)
        temperature = fit_temperature(assessment.kernel_scores, assessment.classes)
        baseline = Baseline(
            states, svm.coefficients[svm.support], svm.bias, temperature, ties=svm.ties
        )
    bundle = Bundle(
        labels=data.labels,
        num_qubits=data.num_qubits,
        default_shots=settings.shots or diagnosis.shots,
        circuits=surrogate.readout_circuits(data.num_qubits),
        bias=surrogate.bias,
        eigenvalues=tuple(values[: outcome.rank] for values in outcome.eigenvalues),
        support_circuits=len(svm.support),
        baseline=baseline,
        temperature=diagnosis.temperature,
        settings=recorded,
        measured=measured,
        encoder=dataset.encoder,
    )
    report = render_report(bundle, diagnosis, surrogate.circuits, outcome)
    return replace(bundle, attachments={REPORT: report})
