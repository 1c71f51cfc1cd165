"""Ever larger surrogates, each tuned and judged, and the choice of one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqs_builder.arrays import Floats
from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.distill.context import BuildContext
from eqs_builder.distill.distiller import Distiller
from eqs_builder.distill.spectrum import Spectrum
from eqs_builder.distill.surrogate import Surrogate

Plan = tuple[Aqce, int]  # what grows a circuit, and the number of outcomes to read from it


class Step(NamedTuple):
    surrogate: Surrogate
    scores: Floats  # on all samples
    is_match: bool


class Stopping(NamedTuple):
    patience: int  # steps that may bring no gain
    least_gain: float  # the share of the held-out loss that a step must remove to be one
    confirms: bool = True  # a match on few held-out samples, by the next step


def plan_for(context: BuildContext, spectrum: Spectrum) -> Plan:
    width = len(spectrum.vectors)
    return Aqce(spectrum.vectors, context.allowed, np.abs(spectrum.values[:width])), width


def choose_step(distiller: Distiller, steps: Iterator[Step], stopping: Stopping) -> Step:
    """The first step that matches the SVM; failing that, the last that was a gain."""
    patience, least_gain, confirms = stopping
    settings, held = distiller.context.settings, distiller.held
    best_loss, has_passed = math.inf, False
    for height, step in enumerate(steps):
        if step.is_match:
            # With no error in n samples, the error rate may still be 3/n. Then two steps in a row
            # have to pass on them.
            is_sure = has_passed or not confirms or len(held) * settings.tolerance >= 3
            above = step if is_sure else next(steps, step)
            return above if above.is_match else step
        has_passed = distiller.is_as_good(step.scores, distiller.teacher.scores)
        loss = distiller.held_out_loss(step.scores)
        if loss < (1 - least_gain) * best_loss:
            best, best_loss, best_height = step, loss, height
        elif height - best_height >= patience:
            break
    return best


def climb(
    distiller: Distiller, plans: list[Plan], sizes: list[int], first_index: int = 0
) -> Iterator[Step]:
    """A tuned surrogate of each size, by AQCE. Checkpoints count from `first_index`."""
    context, data = distiller.context, distiller.context.data
    circuits = [GateSequence.empty()] * len(plans)
    for size in sizes:
        rounds = [(first_index + i, plans[i][0], c, size) for i, c in enumerate(circuits)]
        circuits = context.workers.map(lambda arguments: context.grow(*arguments), rounds)
        start = Surrogate.unweighted(circuits, [width for _, width in plans], len(data.labels))
        surrogate = distiller.tune(f"{first_index}-{size}", start)
        yield judged(distiller, surrogate, f"{size} gates a circuit")


def recorded(
    distiller: Distiller, steps: Iterator[Step], curve: list[tuple[int, float]]
) -> Iterator[Step]:
    """The same steps. Each adds its gates and its held-out quality to `curve`."""
    for step in steps:
        curve.append((len(step.surrogate.circuits[0]), distiller.held_out_quality(step.scores)))
        yield step


def judged(distiller: Distiller, surrogate: Surrogate, title: str) -> Step:
    data, workers = distiller.context.data, distiller.context.workers
    probabilities = surrogate.probabilities(data.states, workers)
    scores = surrogate.scores(probabilities)
    svm = f" (SVM {distiller.held_out_quality(distiller.teacher.scores):.4f})" * data.has_truth
    measure = data.task.measure_title if data.has_truth else "agreement with the SVM"
    workers.say(f"{title}: held-out {measure} {distiller.held_out_quality(scores):.4f}{svm}")
    return Step(surrogate, scores, distiller.is_matched_by(surrogate, probabilities))


def sizes_between(first: int, last: int, qubits: int) -> list[int]:
    if qubits <= 2:  # One gate is already any unitary.
        return [1]
    size, sizes = float(first), []
    while size * 1.15 < last:
        sizes.append(round(size))
        size *= math.sqrt(2)
    return [*sizes, last]
