"""The smallest circuits that do as well as a kernel model on held-out samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from eqs_builder.arrays import Floats
from eqs_builder.distill import fallback
from eqs_builder.distill.context import BuildContext, Distillation, Selection
from eqs_builder.distill.distiller import Distiller, Schedule
from eqs_builder.distill.history import BuildHistory, Curve
from eqs_builder.distill.ladder import (
    Stopping,
    choose_step,
    climb,
    plan_for,
    recorded,
    sizes_between,
)
from eqs_builder.distill.margins import widen_margins
from eqs_builder.distill.single import climb_single
from eqs_builder.distill.spectrum import Spectrum, joint_vectors, ranks_up_to
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.weights import refit_weights
from eqs_builder.distill.tutor import try_tutor
from eqs_builder.runtime.memory_estimate import MAX_VECTOR_BYTES

_MAX_RANK = 16


@dataclass(frozen=True, slots=True)
class _Layout:
    first_gates: int  # a qubit, at the foot of the ladder
    max_gates: int  # a qubit
    stopping: Stopping
    schedule: Schedule

    def sizes(self, context: BuildContext) -> list[int]:
        qubits = context.data.num_qubits
        last = context.settings.max_gates or self.max_gates * qubits
        return sizes_between(self.first_gates * qubits, last, qubits)


# A single circuit is short of capacity, so there a larger one wins unless it is clearly worse.
_LAYOUTS = {
    "per-label": _Layout(1, 8, Stopping(3, 0.03), Schedule(1024, 14)),
    "single": _Layout(2, 25, Stopping(5, -0.1), Schedule(1024, 28, temperature=0.5)),
}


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
    sizes, stopping = layout.sizes(context), layout.stopping
    if settings.layout == "single":
        vectors = joint_vectors(spectra, max(settings.rank or 1, len(spectra)))
        rank, (steps, stopping) = len(vectors), climb_single(distiller, vectors, sizes, stopping)
    else:
        steps = climb(distiller, [plan_for(context, s.truncated(rank)) for s in spectra], sizes)
    by_gates: list[tuple[int, float]] = []
    chosen = choose_step(distiller, recorded(distiller, steps, by_gates), stopping)
    if settings.layout != "single" and not chosen.is_match:
        patient, single = replace(distiller, schedule=fallback.SCHEDULE), _LAYOUTS["single"]
        of_one = replace(distiller, schedule=single.schedule)
        if larger := fallback.try_largest(patient, spectra, chosen, by_gates):
            distiller, chosen, rank = patient, larger, max(larger.surrogate.widths)
        elif layered := fallback.try_layers(of_one, single.sizes(context)):
            distiller, chosen = of_one, layered
    distiller, chosen = try_tutor(distiller, spectra, chosen) or widen_margins(distiller, chosen)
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
