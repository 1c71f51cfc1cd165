"""Choosing the machine that a surrogate will learn from."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.kernels.contract import Kernel, Teacher
from eqs_builder.runtime.memory_estimate import WORKING_SET, is_dense
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks.contract import Calibration
from eqs_builder.tasks.machines import Machine
from eqs_builder.tasks.measures import AS_GOOD, leads, quality
from eqs_serve.errors import InputError, count

Split = tuple[Indices, Indices]  # the samples to fit on, and those to judge on
SVM_C = 1.0  # where none is chosen
_PENALTIES = (1.0, 10.0, 100.0)
_ENOUGH_HELD_OUT = 1000  # Smaller data sets try C on further folds, until so many were held out.
_SAME_LOSS = 1.03  # Other folds change a loss by more than this factor.
_LEAST_SPREAD = 1e-3  # of scores, over their bias. No number of shots would resolve less.
_FLAT = 1.01  # times the overlap of any state with the even mixture of all


@dataclass(frozen=True, slots=True)
class Selection:
    """The machine that a build has chosen, fitted with and without the samples to judge on."""

    machine: Machine
    final: Teacher
    validated: Teacher  # has not seen `held`, unless that is all samples
    held: Indices
    quality: float = 1.0  # on new samples, over all folds tried
    temperature: float = 0.0  # that calibrates it. At 0, its answers are taken for the truth.
    warnings: list[str] = field(default_factory=list)
    has_learned: bool = True  # False if those folds show no lead over a constant
    unseen_scores: Floats | None = None  # of the samples that those folds held out


class _Trial(NamedTuple):
    machine: Machine
    svm: KernelSvm  # on the first split
    scores: Floats  # on the held-out samples of all splits
    smooth_quality: float
    calibration: Calibration


def fit_all(kernel: Kernel) -> Selection:
    """The machine of all samples, with nothing chosen and only a validation set held out."""
    data = kernel.context.data
    machine, rows = data.task.machines(kernel.context.settings.svm_c or SVM_C)[0], data.learnable
    teacher = Teacher(kernel, kernel.fit(machine, rows), rows)
    return Selection(machine, teacher, teacher, data.validation if len(data.validation) else rows)


def fit_unlabelled(kernel: Kernel) -> Selection:
    """The machine of all but the reserved samples, on which its threshold is then set."""
    data, task = kernel.context.data, kernel.context.data.task
    rows, held = data.split(kernel.context.generator())
    if len(held) == len(data):
        few = count(len(np.unique(data.originals)), "sample")
        raise InputError(f"only {few} to learn from: none is left to set the threshold on")
    svm = kernel.fit(machine := task.machines(SVM_C)[0], rows)
    # The machine is a mixture of states, and no sample within it overlaps less than its bias.
    if -svm.bias[0] / svm.coefficients.sum() < _FLAT * kernel.by_chance:
        encoder = kernel.context.source.encoder
        more = f"more than its {encoder.num_features} feature(s)" if encoder else "more qubits"
        raise InputError(
            "the data points in all directions, so a one-class SVM would give every input "
            f"about the same score: use smaller angles (--feature-scale), or {more}"
        )
    scores = kernel.scores(svm, data.everything)
    unit = max(float(scores.std()), _LEAST_SPREAD * float(np.abs(svm.bias).max()))
    threshold, _ = task.threshold(scores[held] / unit, len(held))
    teacher = without_truth(Teacher(kernel, svm.rescaled(1 / unit, -threshold), rows))
    return Selection(machine, teacher, teacher, held)


def without_truth(teacher: Teacher) -> Teacher:
    """From here on, the teacher's own answers are the targets of its kernel's samples."""
    context = teacher.kernel.context
    answers = context.data.task.soft_targets(teacher.scores, 0)
    data = replace(context.data, targets=answers, has_truth=False)
    teacher.kernel.context = replace(context, data=data)
    return teacher


def cross_validate(kernel: Kernel) -> Selection:
    """The machine that does best on held-out samples."""
    data, task, generator = (
        kernel.context.data,
        kernel.context.data.task,
        kernel.context.generator(),
    )
    everything, folds = data.everything, data.folds(generator)
    needed = math.ceil(_ENOUGH_HELD_OUT / len(folds[0])) if folds else 0
    splits = [(data.without(held), held) for held in folds[:needed]] or [(everything,) * 2]
    rows, held = splits[0]
    is_large = not is_dense(len(data), data.states.size) and len(rows) > WORKING_SET
    if is_large:
        splits = [(data.subsample(rows, WORKING_SET, generator), held)]
    judged = np.concatenate([held for _, held in splits])
    targets, groups = data.targets[judged], None if data.groups is None else data.groups[judged]
    best = _best_machine(kernel, splits, targets)

    def refitted(rows: Indices) -> Teacher:
        svm = kernel.fit(best.machine, rows)
        return Teacher(kernel, svm if best.svm.bias.any() else svm.without_intercepts(), rows)

    validated = refitted(rows) if is_large else Teacher(kernel, best.svm, rows)
    scores = validated.scores[held] if is_large else best.scores
    reached = quality(task, scores, targets)
    warnings = _centroid_warnings(kernel, splits, targets, reached)
    if not folds:
        unknown = f"so nothing was held out: the {task.measure_title} is unknown"
        warnings = [f"there are too few different {data.noun}s, {unknown}"]
    return Selection(
        best.machine,
        validated if len(data.validation) else refitted(everything),
        validated,
        held,
        reached,
        task.calibrate(scores, targets).temperature,
        warnings,
        leads(task, scores, data.constant_scores(len(targets)), targets, 1, groups),
        scores if folds else None,
    )


def _best_machine(kernel: Kernel, splits: list[Split], targets: Floats) -> _Trial:
    """Of the machines with about the best held-out quality, that with the lowest loss.

    A smaller C that does about as well wins, as its machine takes fewer gates and shots. A
    classifier loses its intercepts where that is better by a standard error. With them, an input
    that overlaps little with any support state gets the label with the largest one.
    """
    task, given, tried = kernel.context.data.task, kernel.context.settings.svm_c, []
    may_lose_intercepts = kernel.may_lose_intercepts and task.kind.has_classes

    def held_out_scores(svms: list[KernelSvm]) -> Floats:
        return np.concatenate(list(map(kernel.scores, svms, (held for _, held in splits))))

    for machine in (m for c in ((given,) if given else _PENALTIES) for m in task.machines(c)):
        fitted = [kernel.fit(machine, rows) for rows, _ in splits]
        if not all(len(svm.support) for svm in fitted):
            continue
        svm, scores, title = fitted[0], held_out_scores(fitted), str(machine)
        others = held_out_scores([svm.without_intercepts() for svm in fitted])
        if may_lose_intercepts and leads(task, others, scores, targets, 1):
            svm, scores, title = svm.without_intercepts(), others, f"{title}, without intercepts"
        reached, smooth = (quality(task, scores, targets, smooth) for smooth in (False, True))
        kernel.context.workers.say(f"{title}: held-out {task.measure_title} {reached:.4f}")
        tried.append(_Trial(machine, svm, scores, smooth, task.calibrate(scores, targets)))
    if not tried:
        raise InputError(
            "the target hardly varies, but for a few samples, so the machine has no support "
            "vectors: check those samples, or lower --epsilon"
        )
    least = max(trial.smooth_quality for trial in tried) - AS_GOOD
    best = min((t for t in tried if t.smooth_quality >= least), key=lambda t: t.calibration.loss)
    return next(
        trial
        for trial in tried
        if trial.calibration.loss <= _SAME_LOSS * best.calibration.loss
        and not leads(task, best.scores, trial.scores, targets, 1)
    )


def _centroid_warnings(
    kernel: Kernel, splits: list[Split], targets: Floats, reached: float
) -> list[str]:
    """The rule scores a state by its fidelity with each label's mean density matrix."""
    data, scores = kernel.context.data, []
    if not data.task.kind.has_classes:
        return []
    for rows, held in splits:
        members = data.targets * np.isin(data.everything, rows)[:, None]
        means = KernelSvm(members / members.sum(axis=0), np.zeros(members.shape[1]))
        scores.append(kernel.scores(means, held))
    simple = quality(data.task, np.concatenate(scores), targets)
    if simple < reached - kernel.context.settings.tolerance:
        return []
    return [
        f"a nearest-centroid rule does as well as the SVM on held-out data ({simple:.3f} "
        f"against {reached:.3f}), so this task may not need a kernel SVM"
    ]
