"""Distilling a table's SVM by its own answers, on its rows and on many made-up ones.

A few dozen held-out rows cannot tell a surrogate that follows the SVM from one that is lucky.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.distill.context import BuildContext, Distillation, Selection, Teacher
from eqs_builder.distill.distiller import Distiller
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.shots import allowed_changes, choose_shots
from eqs_builder.svm.gram import StreamedGram
from eqs_serve.sources import Sample

_COSTLY = 1 << 22  # amplitudes times gates, over all outcomes


@dataclass(frozen=True, slots=True)
class _Imitator(Distiller):
    """Its targets are the teacher's answers, and its tolerance the share that may differ."""

    temperature: float  # that calibrates the teacher
    tolerance: float  # the expected quality that differing answers may cost
    unsteadiness: float  # what the teacher's own cost, if it learns from other rows

    def is_matched_by(self, surrogate: Surrogate, probabilities: Floats) -> bool:
        """It also matches if the answers that differ are close calls: more so if it is costly."""
        data, scores = self.context.data, surrogate.scores(probabilities)
        if self.shortfall(scores) <= self.context.settings.tolerance:
            return True
        harmless = self.schedule.close_calls * self.tolerance
        if surrogate.num_gates * max(surrogate.widths) * data.state_size >= _COSTLY:
            harmless = max(self.tolerance, self.unsteadiness)
        aims = data.task.aims_of_scores(self.teacher.scores[self.held], self.temperature)
        return data.task.regret(scores[self.held], aims) < harmless


def imitate(
    context: BuildContext,
    selection: Selection,
    made_up: Callable[..., list[Sample]],
    search: Callable[..., Distillation],
) -> Distillation:
    """As `search`, but a surrogate matches when it gives the SVM's answers."""
    real, task, settings = context.data, context.data.task, context.settings
    source, workers, limits = context.source, context.workers, context.limits
    samples = made_up(source, np.random.default_rng(settings.seed), workers, task, limits)
    states = real.states_with(replace(source, samples=samples), workers, limits)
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
    aims = task.aims_of_scores(validated.scores[probes], temperature)
    unsteadiness = task.regret(final.scores[probes], aims) if len(probes) else 0
    found = search(
        replace(context, data=data, settings=replace(settings, tolerance=tolerance)),
        Selection(selection.machine, final, validated, np.append(held, probes)),
        partial(
            _Imitator,
            temperature=temperature,
            tolerance=settings.tolerance,
            unsteadiness=unsteadiness,
        ),
    )
    data = replace(data, targets=task.answers(final.scores))
    probabilities = found.final.probabilities(states, workers)
    shots, _ = choose_shots(found.final, probabilities, data, data.everything, settings)
    return replace(found, least_shots=shots)
