"""One circuit for all labels learns from a circuit for each, where the SVM is too hard to follow.

Such a tutor is about as accurate as the SVM. But short circuits make its scores, and it has learned
to win by margins that shots can see.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eqs_builder.distill.distiller import Distiller, Schedule
from eqs_builder.distill.ladder import Step, climb, judged, plan_for
from eqs_builder.distill.margins import shots_needed
from eqs_builder.distill.spectrum import Spectrum
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.blends import Observable
from eqs_builder.distill.tuning.gates import tune_gates
from eqs_builder.distill.tuning.objective import Objective

_RANK, _GATES = 8, 6  # of the tutor; the latter a qubit
_TUTOR, _TUTOR_EFFORT = Schedule(256, 14), 4
# A tutor's scores are log-odds already, so this temperature softens them.
_PUPIL, _PUPIL_EFFORT = Schedule(400, 28, temperature=1.6, tune=partial(tune_gates, pace=2)), 2
_PREDICTIONS = 8000  # simulated, to compare two surrogates under shots


@dataclass(frozen=True, slots=True)
class _Tutored(Distiller):
    """The tutor is tuned to whichever machine is the teacher, and then scores the blends."""

    tutor: Surrogate

    def objective(self) -> Objective:
        plain = Distiller(self.context, _TUTOR, self.teacher, self.held, self.quality)
        tutor = plain.tune(f"tutor-{len(self.teacher.rows)}", self.tutor, _TUTOR_EFFORT)
        rows = tutor.rows(self.context.data.states, self.context.workers)
        observable = Observable(rows, tutor.weights, lambda products: tutor.bias + products)
        temperature = self.schedule.temperature
        return replace(plain.objective(), teacher=lambda: observable, temperature=temperature)


def try_tutor(
    distiller: Distiller, spectra: list[Spectrum], step: Step
) -> tuple[Distiller, Step] | None:
    """The distiller that teaches so and the step after its teaching, unless that does not help."""
    context, data = distiller.context, distiller.context.data
    # Without true labels, the SVM's own answers are the aim.
    if not (data.has_truth and len(spectra) > 2 and step.surrogate.learns_from_blends(data.states)):
        return None
    if step.is_match and shots_needed(distiller, step) <= distiller.shots:
        return None
    context.workers.say("a circuit for each label is made, to teach the single one")
    plans = [plan_for(context, spectrum.truncated(_RANK)) for spectrum in spectra]
    plain = replace(distiller, schedule=_TUTOR)
    (tutor,) = climb(plain, plans, [_GATES * data.num_qubits], first_index=1)
    tutored = _Tutored(
        context, _PUPIL, distiller.teacher, distiller.held, distiller.quality, tutor.surrogate
    )
    surrogate = tutored.tune("tutored", step.surrogate, _PUPIL_EFFORT)
    taught = judged(distiller, surrogate, "taught by those")
    gain = _quality_under_shots(distiller, taught) - _quality_under_shots(distiller, step)
    if gain < -context.settings.tolerance / 2:
        context.workers.say("that does not help, so it is undone")
        return None
    return tutored, taught


def _quality_under_shots(distiller: Distiller, step: Step) -> float:
    context, data = distiller.context, distiller.context.data
    generator = np.random.default_rng(context.settings.seed)
    drawn = np.resize(generator.permutation(distiller.held), _PREDICTIONS)
    probabilities = step.surrogate.probabilities(data.states, context.workers)[drawn]
    scores = step.surrogate.shot_scores(probabilities, distiller.shots, generator)
    return data.task.quality(scores, data.targets[drawn])
