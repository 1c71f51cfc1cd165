"""Fewer shots for the same circuits. Tuning under more noise makes answers win by more."""

from dataclasses import replace

from eqs_builder.distill.distiller import Distiller
from eqs_builder.distill.ladder import Step, judged
from eqs_builder.distill.tuning.shots import choose_shots

_FEWER = 8  # times the shots that a surrogate needs
_FEWEST = 128  # With fewer, Gaussian noise is no longer like that of shots.
_EFFORT = 5


def widen_margins(distiller: Distiller, step: Step) -> tuple[Distiller, Step]:
    """The step after such tuning and the distiller that did it, unless that cost quality."""
    context, schedule = distiller.context, distiller.schedule
    # Named shots have been tuned for already, and a lone score has no other to win against.
    if context.settings.shots or len(context.data.labels) == 1 or not schedule.may_add_noise:
        return distiller, step
    if (shots := max(shots_needed(distiller, step) // _FEWER, _FEWEST)) >= schedule.noise_shots:
        return distiller, step
    noisier = replace(distiller, schedule=replace(schedule, noise_shots=shots))
    tuned = noisier.tune("margins", step.surrogate, _EFFORT)
    wider = judged(distiller, tuned, "tuned for fewer shots")
    lost = distiller.shortfall(wider.scores) - distiller.shortfall(step.scores)
    is_tolerable = wider.is_match or (not step.is_match and lost <= context.settings.tolerance)
    # Agreement with the SVM is measured on many made-up samples, so a loss there is no bad luck.
    is_kept = lost <= 0 or (context.data.has_truth and is_tolerable)
    if not is_kept:
        context.workers.say("that costs too much, so it is undone")
    return (noisier, wider) if is_kept else (distiller, step)


def shots_needed(distiller: Distiller, step: Step) -> int:
    context, data = distiller.context, distiller.context.data
    probabilities = step.surrogate.probabilities(data.states, context.workers)
    return choose_shots(step.surrogate, probabilities, data, distiller.held, context.settings)[0]
