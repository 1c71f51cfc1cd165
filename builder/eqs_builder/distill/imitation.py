"""Distilling a table's SVM by its own answers, on its rows and on many made-up ones.

A few dozen held-out rows cannot tell a surrogate that follows the SVM from one that is lucky.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eqs_builder.arrays import Floats, Indices, States
from eqs_builder.distill.context import BuildContext, Distillation, Selection, Teacher
from eqs_builder.distill.distiller import Distiller
from eqs_builder.distill.neighbours import made_up
from eqs_builder.distill.search import search
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.shots import allowed_changes, choose_shots
from eqs_builder.svm.gram import StreamedGram
from eqs_builder.training_set import TrainingSet

_COSTLY = 1 << 22  # amplitudes times gates, over all outcomes


@dataclass(frozen=True, slots=True)
class _Imitator(Distiller):
    """Its targets are the teacher's answers, and its tolerance the share that may differ."""

    temperature: float  # that calibrates the teacher
    harmless: float  # the expected quality that differing answers may cost

    def is_matched_by(self, surrogate: Surrogate, probabilities: Floats) -> bool:
        """A costly surrogate also matches if the answers that differ are mere close calls."""
        data, scores = self.context.data, surrogate.scores(probabilities)
        if self.shortfall(scores) <= self.context.settings.tolerance:
            return True
        if surrogate.num_gates * max(surrogate.widths) * data.states.shape[1] < _COSTLY:
            return False
        aims = data.task.aims_of_scores(self.teacher.scores[self.held], self.temperature)
        return data.task.regret(scores[self.held], aims) <= self.harmless


def imitate(context: BuildContext, selection: Selection) -> Distillation:
    """As `search`, but a surrogate matches when it gives the SVM's answers."""
    real, task, settings = context.data, context.data.task, context.settings
    states = _with_made_up(context)
    added = np.arange(len(real), len(states))
    gram, probes = StreamedGram.of(states)[added], added[::3]

    def extended(teacher: Teacher, rows: Indices) -> Teacher:
        padded = np.pad(teacher.svm.coefficients, ((0, len(added)), (0, 0)))
        svm = replace(teacher.svm, coefficients=padded)
        scores = np.vstack([teacher.scores, svm.scores(gram)])
        return Teacher(svm, scores, np.append(teacher.rows, rows))

    validated = extended(selection.validated, np.setdiff1d(added, probes))
    final, held = extended(selection.final, added), selection.held
    data = replace(
        real,
        states=states,
        targets=task.answers(validated.scores),
        originals=np.append(real.originals, added),
        has_truth=False,
    )
    # The other half is for the shots.
    tolerance = allowed_changes(data, validated.scores, settings.tolerance) / 2
    temperature = task.temperature(validated.scores[held], real.targets[held])
    # The SVM itself changes by so much when it learns from the held-out rows too.
    aims = task.aims_of_scores(validated.scores[probes], temperature)
    unsteadiness = task.regret(final.scores[probes], aims) if len(probes) else 0
    found = search(
        replace(context, data=data, settings=replace(settings, tolerance=tolerance)),
        Selection(selection.machine, final, validated, np.append(held, probes)),
        partial(_Imitator, temperature=temperature, harmless=max(settings.tolerance, unsteadiness)),
    )
    data = replace(data, targets=task.answers(final.scores))
    probabilities = found.final.probabilities(states, context.workers)
    shots, _ = choose_shots(found.final, probabilities, data, data.everything, settings)
    return replace(found, least_shots=shots)


def _with_made_up(context: BuildContext) -> States:
    data, generator = context.data, np.random.default_rng(context.settings.seed)
    if rows := made_up(context.source, generator, context.workers, data.task):
        source, workers = replace(context.source, samples=rows), context.workers.quietly()
        added = TrainingSet.simulate(source, workers, task=data.task).states
        if np.can_cast(added.dtype, data.states.dtype):  # Real states need real gates.
            return np.concatenate([data.states, added])
    return data.states
