"""All that the pipeline knows of a task. Scores and targets are (samples, labels) throughout."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from eqs_builder.arrays import Floats, Indices
from eqs_builder.tasks.machines import Machine
from eqs_serve.bundle import Bundle
from eqs_serve.task_kinds import TaskKind, kind_of


class Calibration(NamedTuple):
    temperature: float  # the divisor that gives scores the confidence that they deserve
    loss: float  # at that temperature


class Findings(NamedTuple):
    measured: Mapping[str, Any] = {}  # for the manifest
    warnings: tuple[str, ...] = ()


class Task(Protocol):
    """What to fit, the loss to lower, and how to judge the result.

    Attributes:
        name: As ``--task`` gives it.
        labels: The name of each score.
        flags: The build settings that it takes, of those that some task does not.
        measure: What the mean of the `merits` is called in the manifest.
        measure_title: The same for a reader, with its kind.
        offset, unit: A bundle's score is ``offset + unit * score``, so that the pipeline works on
            scores of about 1, whatever the target's units.
        curvature: A typical second derivative of the loss, which says what shot noise costs.
        rate_factor: How many times a classifier's steps it may take without overshooting.
        most_shots: Tuning assumes no more, if their noise does the task good.
    """

    name: str
    labels: tuple[str, ...]
    flags: tuple[str, ...]
    measure: str
    measure_title: str
    offset: float = 0.0
    unit: float = 1.0
    curvature: float
    rate_factor: float = 1.0
    most_shots: float = math.inf

    @property
    def kind(self) -> TaskKind:
        return kind_of(self.name)

    @classmethod
    def of(cls, names: list[str], settings: Mapping[str, Any], parent: Bundle | None) -> "Task":
        """For samples with these labels, from which a new model learns or a `parent` adapts."""

    def in_units_of(self, scores: Floats) -> "Task":
        """The task with the `offset` and `unit` that suit a trained model's scores."""
        return self

    def machines(self, penalty: float) -> list[Machine]:
        """Those to choose among at C = `penalty`, the preferred one first."""

    def targets(self, names: list[str]) -> Floats:
        """What the machine of each score is fitted to, for samples with these labels."""

    def soft_targets(self, scores: Floats, temperature: float) -> Floats:
        """The targets that a model with these scores expects. At 0, they are its answers."""

    def weights(self, targets: Floats) -> Floats:
        """How much each sample counts. The mean is 1."""

    def strata(self, targets: Floats) -> Indices:
        """The group of each sample. Every fold gets its share of every group."""

    def loss(self, scores: Floats, targets: Floats, weights: Floats) -> tuple[float, Floats]:
        """The weighted mean loss, and its gradient with respect to `scores`."""

    def calibrate(self, scores: Floats, targets: Floats) -> Calibration:
        """The temperature at which `scores` have the lowest loss."""

    def merits(self, scores: Floats, targets: Floats, *, smooth: bool = False) -> Floats:
        """How good each answer is, at most 1. If `smooth`, close calls count in part."""

    def regret(self, scores: Floats, soft_targets: Floats) -> Floats:
        """The merit that each answer is expected to lose, against the best one."""

    def agreement(self, scores: Floats, others: Floats) -> float:
        """How alike two models' answers are, for a reader. It is 1 at most."""

    def threshold(self, scores: Floats, num_samples: int) -> tuple[float, Findings]:
        """What to take off all scores. These are repeated answers to samples never learned.

        That of a sample which is an outlier whatever its score is minus infinity.
        """
        return 0.0, Findings()

    def review(
        self, scores: Floats, final: Floats, targets: Floats, held: Indices, noun: str
    ) -> Findings:
        """What the mean merit does not show. `scores` are on `held`, and `final` on all samples."""
        return Findings()
