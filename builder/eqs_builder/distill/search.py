"""The smallest circuits that do as well as a kernel model on held-out samples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eqs_builder.arrays import Floats
from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.distill.context import BuildContext, Distillation, Selection
from eqs_builder.distill.distiller import Distiller, Schedule
from eqs_builder.distill.history import BuildHistory, Curve
from eqs_builder.distill.spectrum import Spectrum, joint_vectors, ranks_up_to
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.weights import refit_weights
from eqs_builder.runtime.memory_estimate import MAX_VECTOR_BYTES

_MAX_RANK = 16
_MAX_OUTCOMES_OF_ALL = 1 << 12  # A single circuit with no more outcomes than this weighs them all.
_OUTCOMES, _OUTCOME_AMPLITUDES = 64, 1 << 21  # If it cannot, it weighs as many as both allow.


@dataclass(frozen=True, slots=True)
class _Layout:
    first_gates: int  # a qubit, at the foot of the ladder
    max_gates: int  # a qubit
    patience: int  # steps up the ladder that may bring no gain
    least_gain: float  # the share of the held-out loss that a step must remove to be one
    schedule: Schedule


# A single circuit is short of capacity, so there a larger one wins unless it is clearly worse.
_LAYOUTS = {
    "per-label": _Layout(1, 8, 3, 0.03, Schedule(1024, 14)),
    "single": _Layout(2, 25, 5, -0.1, Schedule(1024, 28, temperature=0.5)),
}
# Where the ladder has not helped. Softer aims tell more of the SVM's scores.
_FALLBACK, _FALLBACK_GATES = Schedule(8192, 14, temperature=0.6), 16
_ALONE = 4  # times the eigenvectors and the gates, for a model with one score and so one circuit
_FALLBACK_WORK = 1 << 26  # amplitudes times gates, over all eigenvectors
_FALLBACK_GAIN = 0.1  # of the loss
_LEAST_SHORTFALL = 5  # held-out samples
_CLEARLY = 2.5  # standard errors. Luck on the held-out part must not double the gates.


class Step(NamedTuple):
    surrogate: Surrogate
    scores: Floats  # on all samples
    is_match: bool


def search(
    context: BuildContext, selection: Selection, kind: Callable[..., Distiller] = Distiller
) -> Distillation:
    """Choose the rank and the gates to match the validated machine on the held-out samples.

    The chosen surrogate then learns once more, from the final machine on all samples.
    """
    data, settings, teacher = context.data, context.settings, selection.validated
    layout = _LAYOUTS[settings.layout]
    distiller = kind(context, layout.schedule, teacher, selection.held, selection.quality)
    affordable = max(MAX_VECTOR_BYTES // (len(data.labels) * data.states[0].nbytes), 1)
    spectra = context.spectra(teacher.svm, settings.rank or min(_MAX_RANK, affordable))
    rank, by_rank = _choose_rank(distiller, spectra)
    if settings.layout == "single":
        vectors = joint_vectors(spectra, max(settings.rank or 1, len(spectra)))
        rank, size = len(vectors), data.states.shape[1]
        # Weights on all outcomes would add up to an intercept.
        some = max(min(_OUTCOMES, _OUTCOME_AMPLITUDES // size, size // 4), rank)
        width = size if size <= _MAX_OUTCOMES_OF_ALL and teacher.svm.bias.any() else some
        plans = [(Aqce(vectors, context.allowed), width)]
    else:
        plans = [_plan(context, spectrum.truncated(rank)) for spectrum in spectra]
    by_gates: list[tuple[int, float]] = []
    first, last = layout.first_gates * data.num_qubits, layout.max_gates * data.num_qubits
    sizes = _ladder(first, settings.max_gates or last, data.num_qubits)
    steps = _climb(distiller, plans, sizes, by_gates)
    chosen = choose_step(distiller, steps, layout.patience, layout.least_gain)
    fallback = replace(distiller, schedule=_FALLBACK)
    if larger := _try_largest(fallback, spectra, chosen, by_gates):
        distiller, chosen, rank = fallback, larger, max(larger.surrogate.widths)
    final = replace(distiller, teacher=selection.final).tune("final", chosen.surrogate, effort=3)
    eigenvalues = [spectrum.values for spectrum in context.spectra(selection.final.svm, 1)]
    history = BuildHistory(eigenvalues, rank, by_rank, by_gates, not data.has_truth)
    return Distillation(final, chosen.surrogate, history)


def _choose_rank(distiller: Distiller, spectra: list[Spectrum]) -> tuple[int, Curve]:
    """The lowest rank at which exact eigenvectors, with refitted weights, match the SVM.

    If none does, it is the lowest that comes within the tolerance of the best.
    """
    context, objective, data = distiller.context, distiller.objective(), distiller.context.data
    overlaps = [np.abs(data.states @ s.vectors.conj().T).astype(np.float64) ** 2 for s in spectra]
    ranks = ranks_up_to(max(len(spectrum.vectors) for spectrum in spectra))

    def attempt(rank: int) -> tuple[bool, Floats]:
        parts = [part[:, :rank] for part in overlaps]
        blank = Surrogate.unweighted([], [part.shape[1] for part in parts], len(spectra))
        probabilities = np.concatenate(parts, axis=1)
        fitted = refit_weights(blank, probabilities, objective, distiller.shots)
        return distiller.is_matched_by(fitted, probabilities), fitted.scores(probabilities)

    matches, scores = zip(*context.workers.map(attempt, ranks), strict=True)
    if not any(matches):
        overall = [data.task.quality(tried, data.targets) for tried in scores]
        matches = tuple(quality >= max(overall) - context.settings.tolerance for quality in overall)
    chosen = ranks[-1] if context.settings.rank else ranks[matches.index(True)]
    return chosen, list(zip(ranks, map(distiller.held_out_quality, scores), strict=True))


def _plan(context: BuildContext, spectrum: Spectrum) -> tuple[Aqce, int]:
    """What grows one label's circuit, and the number of outcomes to read from it."""
    width = len(spectrum.vectors)
    return Aqce(spectrum.vectors, context.allowed, np.abs(spectrum.values[:width])), width


def choose_step(
    distiller: Distiller, steps: Iterator[Step], patience: int, least_gain: float
) -> Step:
    """The first step that matches the SVM; failing that, the best, as `_Layout` explains."""
    data, settings, held = distiller.context.data, distiller.context.settings, distiller.held
    best_loss, has_passed = math.inf, False
    for height, step in enumerate(steps):
        if step.is_match:
            # With no error in n samples, the error rate may still be 3/n. Then two steps in a row
            # have to pass on them.
            is_sure = has_passed or len(held) * settings.tolerance >= 3
            above = step if is_sure else next(steps, step)
            return above if above.is_match else step
        has_passed = distiller.is_as_good(step.scores, distiller.teacher.scores)
        loss = data.task.calibrated_loss(step.scores[held], data.targets[held])
        if loss < (1 - least_gain) * best_loss:
            best, best_loss, best_height = step, loss, height
        elif height - best_height >= patience:
            break
    return best


def _try_largest(
    distiller: Distiller, spectra: list[Spectrum], best: Step, curve: list[tuple[int, float]]
) -> Step | None:
    """All eigenvectors, more gates and more shots, if `best` is clearly short and that helps."""
    context, held, shortfall = distiller.context, distiller.held, distiller.shortfall(best.scores)
    settings, task, qubits = context.settings, context.data.task, context.data.num_qubits
    teacher = distiller.teacher.scores
    if (
        best.is_match
        or settings.layout == "single"
        or shortfall <= max(settings.tolerance, (_LEAST_SHORTFALL - 0.5) / len(held))
        or not task.leads(teacher[held], best.scores[held], context.data.targets[held], _CLEARLY)
    ):
        return None
    first = last = settings.max_gates or _FALLBACK_GATES * qubits
    room = _FALLBACK_WORK // context.data.state_size  # gates times eigenvectors
    if len(spectra) == 1 and room // first > _MAX_RANK:
        rank = settings.rank or min(_ALONE * _MAX_RANK, room // first)
        spectra, last = (
            context.spectra(distiller.teacher.svm, rank),
            settings.max_gates or _ALONE * first,
        )
    most = room // sum(len(spectrum.vectors) for spectrum in spectra)
    if first > most:
        return None
    plans = [_plan(context, spectrum) for spectrum in spectra]
    steps = _climb(distiller, plans, _ladder(first, min(last, most), qubits), curve, len(spectra))
    step = choose_step(distiller, steps, 1, _FALLBACK_GAIN)
    # Quality on the held-out part is too noisy to decide alone, and likeness to the SVM is not.
    answers = task.answers(teacher[held])
    before, after = (task.calibrated_loss(s.scores[held], answers) for s in (best, step))
    is_no_worse = distiller.is_as_good(step.scores, best.scores)
    return (
        step if step.is_match or (after < (1 - _FALLBACK_GAIN) * before and is_no_worse) else None
    )


def _climb(
    distiller: Distiller,
    plans: list[tuple[Aqce, int]],
    sizes: list[int],
    curve: list[tuple[int, float]],
    first_index: int = 0,
) -> Iterator[Step]:
    """A tuned surrogate of each size. Extends `curve`. Checkpoints count from `first_index`."""
    context, data = distiller.context, distiller.context.data
    circuits = [GateSequence.empty()] * len(plans)
    for size in sizes:
        rounds = [(first_index + i, plans[i][0], c, size) for i, c in enumerate(circuits)]
        circuits = context.workers.map(lambda arguments: context.grow(*arguments), rounds)
        start = Surrogate.unweighted(circuits, [width for _, width in plans], len(data.labels))
        surrogate = distiller.tune(f"{first_index}-{size}", start)
        step = judged(distiller, surrogate, f"{size} gates a circuit")
        curve.append((size, distiller.held_out_quality(step.scores)))
        yield step


def judged(distiller: Distiller, surrogate: Surrogate, title: str) -> Step:
    data, workers = distiller.context.data, distiller.context.workers
    probabilities = surrogate.probabilities(data.states, workers)
    scores = surrogate.scores(probabilities)
    svm = f" (SVM {distiller.held_out_quality(distiller.teacher.scores):.4f})" * data.has_truth
    measure = data.task.measure_title if data.has_truth else "agreement with the SVM"
    workers.say(f"{title}: held-out {measure} {distiller.held_out_quality(scores):.4f}{svm}")
    return Step(surrogate, scores, distiller.is_matched_by(surrogate, probabilities))


def _ladder(first: int, last: int, qubits: int) -> list[int]:
    if qubits <= 2:  # One gate is already any unitary.
        return [1]
    size, sizes = float(first), []
    while size * 1.15 < last:
        sizes.append(round(size))
        size *= math.sqrt(2)
    return [*sizes, last]
