"""The pipeline: states, kernel, teacher, search, assessment, release.

`build` runs all of it. A machine that was trained elsewhere enters at `compile_trained`, and a
published surrogate through `adapting`.
"""

import os
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from eqs_builder import paper
from eqs_builder.assessment import Reference, assess
from eqs_builder.circuits.coupling import SHAPES
from eqs_builder.compiled import CompiledModel
from eqs_builder.context import BuildContext, open_context
from eqs_builder.familiarity import with_familiarity
from eqs_builder.features.labels import as_classes, check_classes
from eqs_builder.gate import origin_of
from eqs_builder.holdout import Holdout
from eqs_builder.kernels import KERNELS, Kernel, Teacher
from eqs_builder.kernels.selection import (
    Selection,
    cross_validate,
    fit_all,
    fit_unlabelled,
    without_truth,
)
from eqs_builder.runtime.workers import Workers
from eqs_builder.search.policy import search
from eqs_builder.settings import BuildSettings
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks.machines import Machine
from eqs_serve.batch import cluster
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.pointers import read_pointers
from eqs_serve.bundle.store import check_name
from eqs_serve.errors import HeldBack, InputError
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.sources import Dataset, read_dataset
from eqs_serve.task_kinds import kind_of

# By the preset: how a machine is chosen, what compiles it, and what to try if that falls short.
_PRESETS = {
    "auto": (cross_validate, search, "a higher --max-gates may help"),
    "paper": (fit_all, paper.compile_teacher, "try --preset auto"),
}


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
    if scheduler is not None and (settings.build_shots or settings.kernel == "projected"):
        flag = "--build-shots" if settings.build_shots else "--kernel projected"
        raise InputError(f"{flag} does not combine with --scheduler: it builds on this machine")
    read_pointers(models / name)  # If they are damaged, say so before the work.
    holdout = Holdout.of(settings)
    read = partial(read_dataset, limits=limits, needs_labels=kind_of(settings.task).is_supervised)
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
    if kind_of(task := settings.task or str(data.settings.get("task", ""))).has_classes:
        data = replace(data, samples=as_classes("the label", data.samples, insists=bool(task)))
    with (
        nullcontext() if scheduler is None else cluster.connect(scheduler) as client,
        Workers(jobs, show_progress, client) as workers,
    ):
        context = open_context(data, settings, workers, limits, models, name)
        compiled = replace(compile_kernel(kernel_of(context)), origin=origin)
    try:
        folder = compiled.release(models, name, settings.promote)
    except HeldBack:
        context.checkpoints.discard()
        raise
    context.checkpoints.discard()
    return folder


def kernel_of(context: BuildContext) -> Kernel:
    settings = context.settings
    return (paper.MeasuredKernel if settings.build_shots else KERNELS[settings.kernel])(context)


def compile_kernel(kernel: Kernel) -> CompiledModel:
    """Choose a machine, and compile it."""
    context, data = kernel.context, kernel.context.data
    is_asked = context.settings.group is not None or data.times is not None
    if is_asked and data.has_truth and not data.folds(context.generator()):
        raise InputError(
            f"nothing can be held out by {data.held_out_by}: each such part has labels that the "
            "rest lacks, or one target throughout. Is the data sorted or grouped by its target?"
        )
    select = _PRESETS[context.settings.preset][0] if data.has_truth else fit_unlabelled
    return _compile(select(kernel))


def compile_trained(
    kernel: Kernel, svm: KernelSvm, machine: Machine, warnings: list[str]
) -> CompiledModel:
    """Compile a machine that was trained elsewhere, with coefficients for all of the samples."""
    context, data = kernel.context, kernel.context.data
    task = data.task.in_units_of(kernel.scores(svm, data.everything[: context.num_real]))
    kernel.context = replace(context, data=replace(data, task=task))
    svm = svm.rescaled(1 / task.unit, -task.offset / task.unit)
    teacher = without_truth(Teacher(kernel, svm, data.everything))
    rows, held = kernel.context.data.split(context.generator())
    if len(held) == len(data) or not kernel.context.data.targets.std(axis=0).any():
        raise InputError("the model gives one answer to all of X, or X has too few samples")
    teacher = replace(teacher, rows=rows)
    return _compile(Selection(machine, teacher, teacher, held, warnings=warnings))


def _compile(selection: Selection) -> CompiledModel:
    kernel, svm, held = selection.final.kernel, selection.final.svm, selection.held
    context, data, settings = kernel.context, kernel.context.data, kernel.context.settings
    _, method, remedy = _PRESETS[settings.preset]
    remedy = kernel.remedy or remedy
    result = method(selection)
    result = result._replace(warnings=kernel.warnings() + result.warnings + selection.warnings)
    recorded = asdict(settings) | result.settings | kernel.settings() | selection.machine.settings()
    recorded |= Holdout.of(settings).recorded
    for name in ("promote", "max_total_shots", "measurements"):  # They change no model.
        del recorded[name]
    if (
        settings.device or settings.coupling not in SHAPES
    ):  # The edges matter, and not where their file was.
        recorded["coupling"] = context.hardware.pairs.tolist()
    scores = selection.validated.scores[held]
    temperature = data.task.calibrate(scores, data.targets[held]).temperature
    assemble = partial(
        Bundle,
        task=data.task.name,
        simulator=settings.simulator,
        labels=data.task.labels,
        num_qubits=context.source.num_qubits,
        eigenvalues=tuple(
            s.values[: recorded["rank"] or len(s.vectors) or None] for s in result.spectra
        )
        or (np.empty(0),) * len(data.task.labels),
        support_circuits=len(svm.support),
        baseline=kernel.baseline(svm, temperature) if settings.baseline else None,
        settings=recorded | context.source.settings | {"simulator": settings.simulator},
        encoder=context.source.encoder,
        register=context.source.register,
        order=data.states.order,
    )
    short = "the surrogate falls short of the SVM on {on} data ({ours} against {theirs}): "
    if not data.has_truth:
        short = "the surrogate follows the kernel model loosely on {on} samples ({ours} of 1): "
    references = {"kernel": Reference(scores, short + remedy)}
    compiled = assess(context, result, held, references, assemble, selection.has_learned)
    curve = kernel.under_shots(selection.validated.svm, held)
    diagnosis = compiled.diagnosis._replace(kernel_by_shots=curve)
    bundle = with_familiarity(context, compiled.bundle, context.hardware.chip)
    return replace(compiled, bundle=bundle, diagnosis=diagnosis)
