"""Teaching a surrogate from a kernel model, and judging it on held-out samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.distill.context import BuildContext, Teacher
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.blends import Observable
from eqs_builder.distill.tuning.gates import tune_gates
from eqs_builder.distill.tuning.objective import Objective
from eqs_builder.distill.tuning.weights import refit_weights
from eqs_builder.runtime.checkpoints import Arrays


@dataclass(frozen=True, slots=True)
class Schedule:
    noise_shots: int  # whose noise the tuning sees, unless the settings name the shots
    epochs: int
    # An SVM puts a margin of 2 between a label and the rest. Divided by 0.3, a full margin is a
    # near certainty, and a sample inside the margin keeps its doubt.
    temperature: float = 0.3
    tune: Callable[..., Surrogate] = tune_gates
    may_add_noise: bool = field(default=True, kw_only=True)  # to a chosen surrogate's tuning
    close_calls: float = 0.0  # the share of the tolerance that any surrogate may lose on them


@dataclass(frozen=True, slots=True)
class Distiller:
    """A teacher, and what a surrogate must reach to count as its equal."""

    context: BuildContext
    schedule: Schedule
    teacher: Teacher
    held: Indices
    quality: float  # the teacher's on new samples, over all folds tried

    @property
    def shots(self) -> int:
        expected = self.schedule.noise_shots * self.context.data.task.shot_factor
        return self.context.settings.shots or expected

    def objective(self) -> Objective:
        data, (svm, scores, rows) = self.context.data, self.teacher
        aims = data.task.aims_of_scores(scores[rows], self.schedule.temperature)
        fixed = svm.bias if data.task.intercepts == "fixed" else None
        is_free = fixed is None and bool(svm.bias.any())
        teacher = partial(Observable.of, svm, data.states)
        return Objective(data, rows, aims, is_free, teacher, self.schedule.temperature, fixed)

    def tune(self, name: str, surrogate: Surrogate, effort: int = 1) -> Surrogate:
        """Gates and weights after `effort` times the epochs. `name` is the checkpoint's."""
        context, epochs = self.context, effort * self.schedule.epochs

        def run() -> Arrays:
            start, objective, workers = surrogate, self.objective(), context.workers
            if start.basis is not None:  # Its constant is left to the bias.
                objective = replace(objective, intercepts=True)
            if not start.weights.any():
                probabilities = start.probabilities(context.data.states, workers)
                start = refit_weights(start, probabilities, objective, self.shots)
            generator = np.random.default_rng([context.settings.seed, start.num_gates, effort])
            tuned = self.schedule.tune(start, objective, self.shots, epochs, generator, workers)
            return tuned.to_arrays()

        tuned = surrogate.from_arrays(context.checkpoints.stage(f"tuned-{name}", run))
        return replace(tuned, measured=surrogate.measured, basis=surrogate.basis)

    def held_out_quality(self, scores: Floats) -> float:
        data = self.context.data
        return data.task.quality(scores[self.held], data.targets[self.held])

    def held_out_loss(self, scores: Floats) -> float:
        data = self.context.data
        return data.task.calibrated_loss(scores[self.held], data.targets[self.held])

    def shortfall(self, scores: Floats) -> float:
        """How far the held-out quality of `scores` is below the teacher's."""
        return self.held_out_quality(self.teacher.scores) - self.held_out_quality(scores)

    def is_as_good(self, scores: Floats, others: Floats) -> bool:
        tolerance = self.context.settings.tolerance
        return self.held_out_quality(scores) >= self.held_out_quality(others) - tolerance

    def is_matched_by(self, surrogate: Surrogate, probabilities: Floats) -> bool:
        """Whether the surrogate is within the tolerance of the teacher, on two counts.

        A small held-out part can be passed by luck. So the surrogate must also do as well on all
        samples, under shot noise and by one standard error, as the teacher does on new ones.
        """
        data, settings = self.context.data, self.context.settings
        if self.shortfall(surrogate.scores(probabilities)) > settings.tolerance + 1e-9:
            return False
        shots = settings.shots or 4 * self.shots
        noisy = surrogate.shot_scores(probabilities, shots, np.random.default_rng(settings.seed))
        merits = data.task.merits(noisy, data.targets)
        losses = data.task.weights(data.targets) * (self.quality - merits)
        at_most = losses.mean() + losses.std() / math.sqrt(len(losses))
        return bool(at_most <= settings.tolerance + 1e-9)
