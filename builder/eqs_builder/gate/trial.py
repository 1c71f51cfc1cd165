"""Whether a new version is clearly worse than the one in service, on the new version's data.

The version in service may have learned those very samples, and then looks better on them than it
is. So it must be clearly ahead both on them and by the figure of its own held-out samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from eqs_builder.arrays import Floats, Indices
from eqs_builder.gate.clients import OTHER_UNIT, headings_of
from eqs_builder.tasks import Task
from eqs_builder.tasks.measures import can_judge, weighted_merits
from eqs_builder.training_set import TrainingSet
from eqs_serve.bundle import Bundle
from eqs_serve.errors import InputError
from eqs_serve.inference import Model, Options, Prediction
from eqs_serve.inference.chance import BY_CHANCE, p_value, standard_error
from eqs_serve.inference.readouts import readout_of
from eqs_serve.inference.shots import Estimates
from eqs_serve.limits import Limits
from eqs_serve.sources import Sample

_MAX_SAMPLES = 2000  # that were held out, and as many that were not
_PROBES = 3  # inputs, which show whether a simulator can hold a model's map
_CLEARLY, _SURELY = 2.0, 3.5  # standard errors
_NOTABLE = 0.01  # in quality
_STRONG = 0.5  # of a perfect order, as at an AUC of 0.75. It counts however few the samples are.
_BEYOND_DOUBT = 0.01  # a p-value


@dataclass(frozen=True, slots=True)
class Trial:
    """Some samples, and what a new version answers to them at its default shots."""

    task: Task
    limits: Limits
    rows: Indices  # their places in the training set
    samples: list[Sample]
    targets: Floats
    clusters: Indices
    is_held: NDArray[np.bool_]
    is_unseen: bool  # whether the user keeps the held-out samples from every version
    final: Floats  # the scores of the new version
    validated: Floats  # of its twin that has not learned the held-out samples
    beats_constant: bool  # whether the build found that on samples that it had not learned
    measured: tuple[str, Floats] | None = None  # on a device: the version to beat, and its scores
    points: Floats | None = None  # what a device has shown of the samples in the three bases

    @staticmethod
    def rows_of(data: TrainingSet, held: Indices, generator: np.random.Generator) -> Indices:
        parts = (held, data.without(held))
        return np.sort(np.concatenate([generator.permutation(p)[:_MAX_SAMPLES] for p in parts]))

    def reordered(self, order: list[int | None]) -> "Trial":
        """With the cells of each row in that order, and a missing one for None."""
        places = [-1 if place is None else place for place in order]
        rows = [
            s if s.features is None else replace(s, features=np.append(s.features, np.nan)[places])
            for s in self.samples
        ]
        return replace(self, samples=rows)

    def has_learned(self) -> bool:
        """Whether it follows its own targets, with fair evidence that it will follow new ones."""
        held = np.flatnonzero(self.is_held)
        is_likely = self.beats_constant or (
            len(held) > 0 and self._follows(self.validated, held, _CLEARLY)
        )
        return is_likely and self._follows(self.final, np.arange(len(self.samples)), _SURELY)

    def objection(self, serving: Bundle, title: str, is_adapted: bool) -> str | None:
        """Why `serving`, which is called `title`, should stay. A refit or a tuning `is_adapted`."""
        theirs = self._scores_of(serving)
        is_read = ~np.isnan(theirs).any(axis=1)
        everything, held = np.flatnonzero(is_read), np.flatnonzero(is_read & self.is_held)
        if not can_judge(self.task, self.targets[everything]):
            return None
        # A refit keeps its parent's spread, so only its targets show a change of unit.
        if serving.kind.has_numbers and (
            self.task.unit > OTHER_UNIT * serving.spread or theirs[everything].std() > OTHER_UNIT
        ):
            return f"its target may be in other units than the answers of {title}"
        has_held = can_judge(self.task, self.targets[held])
        is_new_law = has_held and (
            (self.beats_constant and self._surely_beats_constant(held))
            # Labels that run against the old answers are no accident, so less proof will do.
            or (
                self._follows(-theirs, everything, _SURELY)
                and self._follows(self.validated, held, _CLEARLY)
            )
        )
        if has_learned(serving) and not (is_new_law or self._follows(theirs, everything, _SURELY)):
            return (
                f"neither it nor {title} can predict the target of this data, so the labels may be "
                "mixed up"
            )
        is_positional = serving.encoder is not None and not headings_of(serving.encoder)
        may_be_reordered = has_held and is_positional and not is_adapted
        if may_be_reordered and self._shortfall(theirs, self.validated, held, serving.measured):
            return (
                f"its columns may be in another order: they have no names, and {title} does "
                "clearly worse on them than on its own"
            )
        title, theirs = self.measured or (title, theirs)
        if has_held and (self.is_unseen or serving.measured.get("on") == "held-out"):
            known = {} if self.is_unseen else serving.measured
            if figures := self._shortfall(self.validated, theirs, held, known):
                return f"it is clearly worse than {title} on the held-out samples ({figures})"
        if figures := self._shortfall(self.final, theirs, everything, serving.measured):
            return f"it is clearly worse than {title}, even on its own data ({figures})"
        return None

    def _shortfall(
        self, ours: Floats, theirs: Floats, rows: Indices, measured: dict[str, Any]
    ) -> str | None:
        """The two figures, if ours is clearly below theirs and below the one in `measured`."""
        task, targets, clusters = self.task, self.targets[rows], self.clusters[rows]
        merits, others = (weighted_merits(task, scores[rows], targets) for scores in (ours, theirs))
        quality, rival = merits.mean(), others.mean()
        if quality > rival - _NOTABLE or p_value(others - merits, clusters) > BY_CHANCE:
            return None
        if (recorded := measured.get(task.measure)) is not None:
            error = standard_error(merits, clusters)
            guess = error * math.sqrt(len(rows) / measured.get("samples", 1))
            errors = math.hypot(error, measured.get("standard_error", guess))
            if quality > recorded - _CLEARLY * errors:
                return None
        return f"{task.measure_title} {quality:.3f} against {rival:.3f}"

    def _surely_beats_constant(self, held: Indices) -> bool:
        task, targets = self.task, self.targets[held]
        weights = task.weights(targets)
        constant = np.tile(np.average(targets, 0, weights), (len(held), 1))
        gains = weights * (
            task.merits(self.validated[held], targets) - task.merits(constant, targets)
        )
        return bool(gains.sum() > 0 and p_value(gains, self.clusters[held]) <= _BEYOND_DOUBT)

    def _follows(self, scores: Floats, rows: Indices, errors: float) -> bool:
        """Whether the scores rise with the targets, strongly or by so many standard errors.

        Unlike a lead over a constant, that shows even where one label is nearly always right.
        """
        tables = scores[rows], self.targets[rows]
        ours, truth = (rankdata(table, axis=0) - (len(rows) + 1) / 2 for table in tables)
        spread = np.linalg.norm(ours) * np.linalg.norm(truth)
        by_chance = spread / math.sqrt(len(np.unique(self.clusters[rows])))
        perfect = np.vdot(np.sort(ours, axis=0), np.sort(truth, axis=0))
        return bool(np.vdot(ours, truth) > min(errors * by_chance, _STRONG * perfect))

    def _scores_of(self, bundle: Bundle) -> Floats:
        """In the task's units and order of labels. NaN for a sample that it refuses."""
        task, model = self.task, Model(replace(bundle, baseline=None), limits=self.limits)
        scores = np.full((len(self.samples), len(task.labels)), np.nan)
        for row, answer in zip(scores, self._answers_of(model), strict=False):
            if isinstance(answer, Prediction):
                row[:] = [answer.scores.get(label, -np.inf) for label in task.labels]
        return np.asarray((scores - task.offset) / task.unit)

    def _answers_of(self, model: Model) -> Sequence[Prediction | InputError]:
        """There are none if it needs a device, and its circuits were not those measured now."""
        bundle, inputs = model.bundle, [sample.input for sample in self.samples]
        if self.points is not None and bundle.has_three_bases:
            return model.task.answers(Estimates(readout_of(bundle).exact(self.points)))
        first = model.score_batch(inputs[:_PROBES], Options(seed=0)) if bundle.trained_on else []
        if first and not any(isinstance(answer, Prediction) for answer in first):
            return []
        return model.score_batch(inputs, Options(seed=0))


def has_learned(bundle: Bundle) -> bool:
    """Whether its build found that. One without figures, as after an import, is taken to."""
    measured = bundle.measured
    pairs = ((measured.get(key), measured.get(f"constant_{key}")) for key in ("accuracy", "r2"))
    by_figures = all(ours > constant for ours, constant in pairs if constant is not None)
    return bool(measured.get("has_learned", by_figures))
