"""The build pipeline: source, encoder, kernel, machine, spectrum, circuits, tuning, bundle.

`open_kernel` does the first three stages and `compile_kernel` the rest. A machine that was trained
elsewhere enters through `compile_trained`, and a published surrogate through `adapting`. All end
in `assess`.
"""

import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Indices
from eqs_builder.assessment import Assessment, Reference
from eqs_builder.circuits.coupling import SHAPES, allowed_pairs
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.distill.context import BuildContext, Distillation, Selection, num_made_up
from eqs_builder.distill.history import BuildHistory, Diagnosis
from eqs_builder.distill.neighbours import like_new
from eqs_builder.distill.tuning.shots import choose_shots
from eqs_builder.features.labels import as_classes, check_classes
from eqs_builder.gate import origin_of, release
from eqs_builder.gate.trial import Trial
from eqs_builder.holdout import Holdout, check_validation
from eqs_builder.kernels import Kernel, kernel_for
from eqs_builder.report import REPORT, render_report
from eqs_builder.runtime.checkpoints import Checkpoints
from eqs_builder.runtime.memory_estimate import announce_memory
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import BuildSettings
from eqs_builder.simulators import SIMULATORS, simulator_for
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks import Task, task_for
from eqs_builder.tasks.machines import Machine
from eqs_builder.training_set import TrainingSet, state_size_of
from eqs_serve import __version__
from eqs_serve.batch import cluster
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.pointers import Origin, read_pointers
from eqs_serve.bundle.store import check_name
from eqs_serve.errors import HeldBack, InputError
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.sources import Dataset, read_dataset

_REMEDIES = {"auto": "a higher --rank or --max-gates may help", "paper": "try --preset auto"}
_LARGE_STATE = 1 << 18
_DRAWS = 8000  # answers with shot noise, on which a threshold is set


@dataclass(frozen=True, slots=True)
class CompiledModel:
    """A bundle before its report is drawn, which takes longer than a small build."""

    bundle: Bundle
    diagnosis: Diagnosis
    circuits: tuple[GateSequence, ...]
    history: BuildHistory
    trial: Trial | None = None  # None without true targets
    origin: Origin | None = None

    def with_report(self, name: str = "", bundle: Bundle | None = None) -> Bundle:
        """`bundle` may be the same model with its columns in another order."""
        bundle = bundle or self.bundle
        report = render_report(bundle, self.diagnosis, self.circuits, self.history, name)
        return replace(bundle, attachments=bundle.attachments | {REPORT: report})

    def release(self, models: Path, name: str, promote: bool) -> Path:
        """Publish it through the gate."""
        finish = partial(self.with_report, name)
        return release(self.bundle, models, name, self.trial, self.origin, promote, finish)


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
    """Train, compile and publish the next version of a model.

    It goes into service unless it is clearly worse than the version there, or would misread that
    version's clients. Until it is stored, finished stages are kept in a hidden folder in `models`,
    and the same call resumes.

    Args:
        data: Labelled circuits, or their path. For a table, what `read_features` returns.
        name: The model's name, which is that of its folder.
        models: The folder of all models.
        settings: How to build. By default, the `auto` preset chooses.
        jobs: The number of threads. By default, one a core.
        scheduler: The address of a Dask cluster to build on.
        limits: The bounds on each input.
        show_progress: Whether to write progress to standard error.

    Returns:
        The new version's folder.

    Raises:
        InputError: If the data or the settings allow no model.
        HeldBack: If the version was stored, and is not in service.

    >>> build("DATA", "example", settings=BuildSettings(max_gates=4)).as_posix()
    'models/example/1'
    """
    check_name(name)
    settings, models = settings or BuildSettings(), Path(models)
    if scheduler is not None and (flag := kernel_for(asdict(settings)).local_flag):
        raise InputError(f"{flag} does not combine with --scheduler: it builds on this machine")
    read_pointers(models / name)  # If they are damaged, say so before the work.
    holdout = Holdout.of(settings)
    read = partial(read_dataset, limits=limits, needs_labels=settings.task != "novelty")
    if not isinstance(data, Dataset):
        data = read(data, keep=[*holdout.keep])
    if data.encoder and holdout.validation and not any(s.is_validation for s in data.samples):
        raise InputError(
            "the table was read without its validation data: give that to read_features"
        )
    data = holdout.applied(data, partial(read, default_split="test"))
    origin = origin_of(data)
    labels = [sample.label for sample in data.samples]
    if settings.task is None and data.encoder is None and 2 * len(set(labels)) > len(labels):
        check_classes("the label", labels, "circuit")  # A table was checked as it was read.
    if (task := settings.task or data.settings.get("task")) in (None, "classify"):
        data = replace(data, samples=as_classes("the label", data.samples, insists=bool(task)))
    with (
        nullcontext() if scheduler is None else cluster.connect(scheduler) as client,
        Workers(jobs, show_progress, client) as workers,
    ):
        kernel = open_kernel(data, settings, workers, limits, models, name)
        compiled = replace(compile_kernel(kernel), origin=origin)
    try:
        folder = compiled.release(models, name, settings.promote)
    except HeldBack:
        kernel.context.checkpoints.discard()
        raise
    kernel.context.checkpoints.discard()
    return folder


def open_kernel(
    dataset: Dataset,
    settings: BuildSettings,
    workers: Workers,
    limits: Limits = DEFAULT_LIMITS,
    models: Path | None = None,
    name: str = "",
    *,
    task: Task | None = None,
) -> Kernel:
    """Simulate the data, for its kernel. With `models`, later stages leave checkpoints.

    Without a `task`, that follows from the settings and the labels.
    """
    settings = resolved(settings, dataset, limits)
    task = task or task_for([sample.label for sample in dataset.samples], asdict(settings))
    check_validation(dataset.samples, task)
    kind = kernel_for(asdict(settings))
    allowed = allowed_pairs(settings.coupling, dataset.num_qubits, dataset.register)
    kind.check(dataset, settings, allowed)
    size = state_size_of(dataset, SIMULATORS[settings.simulator], limits)
    workers.say(announce_memory(dataset, len(task.labels), workers.threads, size))
    if (
        size == 1 << dataset.num_qubits >= _LARGE_STATE
        and replace(settings, simulator="auto").allows_wide
    ):
        workers.say("if the circuits are shallow, --simulator mps is far quicker at this width")
    data = TrainingSet.simulate(dataset, workers, limits, task, settings.simulator)
    is_asked = settings.group is not None or data.times is not None
    if is_asked and data.has_truth and not data.folds(np.random.default_rng(settings.seed)):
        raise InputError(
            f"nothing can be held out by {data.held_out_by}: each such part has labels that the "
            "rest lacks, or one target throughout. Is the data sorted or grouped by its target?"
        )
    if models is not None:
        models.mkdir(parents=True, exist_ok=True)
    identity = (__version__, name, data.digest, replace(settings, promote=False), allowed.tolist())
    checkpoints = Checkpoints(models, repr(identity))
    if checkpoints.has_progress:
        workers.say("resuming an interrupted build")
    return kind(BuildContext(dataset, data, settings, allowed, workers, checkpoints, limits))


def resolved(settings: BuildSettings, dataset: Dataset, limits: Limits) -> BuildSettings:
    """With the simulator for the data's width, and the task that a table was read for."""
    read_for = cast(str | None, dataset.settings.get("task"))
    if read_for and settings.task not in (None, read_for):
        raise InputError(f"the table was read for the task {read_for}, not {settings.task}")
    simulator = simulator_for(settings.simulator, dataset.num_qubits, limits).name
    return replace(settings, task=settings.task or read_for or "classify", simulator=simulator)


def compile_kernel(kernel: Kernel, selection: Selection | None = None) -> CompiledModel:
    """Choose a machine, unless `selection` has one, then distill it and assemble the bundle."""
    selection = selection or kernel.select()
    context, data, settings = kernel.context, kernel.context.data, kernel.context.settings
    distilled, svm, held = kernel.distill(selection), selection.final.svm, selection.held
    warnings = kernel.warnings() + distilled.warnings + selection.warnings
    distilled = replace(distilled, warnings=warnings, has_learned=selection.has_learned)
    if selection.final is selection.validated:  # Neither surrogate has learned more than the other.
        distilled = replace(distilled, validated=distilled.final)
    rank, scores = distilled.history.rank or None, selection.validated.scores[held]
    recorded = asdict(replace(settings, rank=rank)) | selection.machine.settings()
    recorded |= Holdout.of(settings).recorded
    del recorded["promote"]
    if settings.coupling not in SHAPES:  # The edges matter, and not where their file was.
        recorded["coupling"] = context.allowed.tolist()
    temperature = data.task.stated_temperature(scores, data.targets[held])
    assemble = partial(
        Bundle,
        task=data.task.name,
        simulator=data.simulator.name,
        labels=data.labels,
        num_qubits=data.num_qubits,
        eigenvalues=tuple(values[:rank] for values in distilled.history.eigenvalues),
        support_circuits=len(svm.support),
        baseline=kernel.baseline(svm, temperature) if settings.baseline else None,
        settings=recorded | context.source.settings,
        encoder=context.source.encoder,
        register=context.source.register,
    )
    short = "the surrogate falls short of the SVM on {on} data ({ours} against {theirs}): "
    if not data.has_truth:
        short = "the surrogate follows the kernel model loosely on {on} samples ({ours} of 1): "
    references = {"kernel": Reference(scores, short + _REMEDIES[settings.preset])}
    compiled = assess(
        distilled,
        context.source,
        data,
        held,
        references,
        settings,
        context.workers,
        assemble,
        context.limits,
    )
    curve = kernel.under_shots(selection.validated, held)
    diagnosis = compiled.diagnosis._replace(kernel_by_shots=curve)
    return replace(compiled, bundle=kernel.annotate(compiled.bundle), diagnosis=diagnosis)


def compile_trained(
    kernel: Kernel,
    svm: KernelSvm,
    machine: Machine,
    generator: np.random.Generator,
    warnings: list[str],
) -> CompiledModel:
    """Compile a machine that was trained elsewhere. Its own answers become the targets.

    `svm` has coefficients for all of the kernel's samples, and `generator` picks those to hold out.
    """
    data, made_up = kernel.context.data, num_made_up(kernel.context.source)
    real = data.everything[: len(data) - made_up]
    task = data.task.in_units_of(kernel.scores(svm, real))
    teacher = kernel.teacher(svm.rescaled(1 / task.unit, -task.offset / task.unit), data.everything)
    data = replace(data, task=task, targets=task.answers(teacher.scores), has_truth=False)
    kernel.context, (rows, held) = replace(kernel.context, data=data), data.split(generator)
    if len(held) == len(data) or np.ptp(data.targets) == 0:
        raise InputError("the model gives one answer to all of X, or X has too few samples")
    validated = teacher._replace(rows=rows)
    return compile_kernel(kernel, Selection(machine, teacher, validated, held, warnings=warnings))


def assess(
    distilled: Distillation,
    source: Dataset,
    data: TrainingSet,
    held: Indices,
    references: dict[str, Reference],
    settings: BuildSettings,
    workers: Workers,
    assemble: Callable[..., Bundle],
    limits: Limits,
) -> CompiledModel:
    """Measure a surrogate on the samples `held`, warn, choose its shots and make its bundle.

    `assemble` takes the fields that a surrogate gives a bundle, and supplies the others.
    """
    task, targets, final = data.task, data.targets[held], distilled.final
    unseen = probabilities = distilled.validated.probabilities(data.states, workers)
    scores = distilled.validated.scores(probabilities[held])
    error = 1 - task.quality(scores, targets) if data.has_truth and len(held) < len(data) else None
    shots, by_shots = choose_shots(distilled.validated, probabilities, data, held, settings, error)
    if len(held) < len(data):  # That part may lack the close calls that need shots.
        probabilities = final.probabilities(data.states, workers)
        on_all, _ = choose_shots(final, probabilities, data, data.everything, settings, error)
        shots = max(shots, on_all)
    shots = settings.shots or max(shots, distilled.least_shots)
    repeats = -(-_DRAWS // len(held))
    repeated = probabilities[np.tile(held, repeats)]
    noisy = final.shot_scores(repeated, shots, np.random.default_rng(settings.seed))
    if not task.is_supervised:
        noisy[np.tile(_have_excess(source, held), repeats)] = -np.inf
    threshold = task.threshold(noisy, len(held))
    final = replace(final, bias=final.bias - threshold.score)

    found, about_data = Assessment(data, held, scores, settings), list(source.warnings)
    found.measured |= dict(threshold.measured) | data.simulator.describe(data.states)
    about_data += [*task.unused_labels([s.label for s in source.samples]), *threshold.warnings]
    trial = None
    if data.has_truth:
        generator = np.random.default_rng(settings.seed)
        rows = Trial.rows_of(data, held, generator)
        trial = Trial(
            task,
            limits,
            rows,
            [source.samples[row] for row in rows],
            data.targets[rows],
            data.clusters[rows],
            np.isin(rows, held) & (len(held) < len(data)),
            is_unseen=len(data.validation) > 0,
            final=final.shot_scores(probabilities[rows], shots, generator),
            validated=distilled.validated.shot_scores(unseen[rows], shots, generator),
            beats_constant=distilled.has_learned,
        )
        found.measured["has_learned"] = trial.has_learned()
        found.against_truth(final.scores(probabilities), distilled.has_learned)
        found.against_classical(source, workers)
        about_data += data.warnings()
    real = len(data) - num_made_up(source)
    found.measured["training_samples"] = real - len(data.validation)
    is_like_new = like_new(data, held, real) if real < len(data) else np.ones(len(held), np.bool_)
    for name, reference in references.items():
        found.against(name, reference, threshold.score, is_like_new)
    found.measured["warnings"] = found.warnings + about_data + distilled.warnings
    bundle = assemble(
        circuits=final.readout_circuits(data.num_qubits),
        bias=final.bias,
        default_shots=shots,
        temperature=task.stated_temperature(scores, targets),
        class_weights=task.label_weights(data.targets),
        measured=found.measured | distilled.measured,
    )
    diagnosis = Diagnosis(by_shots, task.comparison(scores - threshold.score, targets))
    eigenvalues = [task.unit * values for values in distilled.history.eigenvalues]
    squares = [task.unit**2 * total for total in distilled.history.squares]
    history = distilled.history._replace(eigenvalues=eigenvalues, squares=squares)
    bundle = bundle.rescaled(task.unit, task.offset)
    return CompiledModel(bundle, diagnosis, final.circuits, history, trial)


def _have_excess(source: Dataset, rows: Indices) -> NDArray[np.bool_]:
    """Which of these samples hold a cell that lies outside what the encoder's columns saw."""
    cells = [source.samples[row].features for row in rows]
    if source.encoder is None or any(row is None for row in cells):
        return np.zeros(len(rows), np.bool_)
    return source.encoder.excess_of(cells) > 0
