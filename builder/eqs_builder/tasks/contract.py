"""All that the pipeline knows of a task. Scores are (samples, labels) throughout."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from eqs_builder.arrays import Floats, Indices, Targets
from eqs_builder.tasks.machines import Machine
from eqs_serve.inference.chance import standard_error

AS_GOOD = 0.005  # Cross-validation cannot tell apart smooth qualities that are closer than this.


class Threshold(NamedTuple):
    """Where a score turns from one answer to the other, and what the manifest says of that."""

    score: float = 0.0
    measured: tuple[tuple[str, float], ...] = ()
    warnings: tuple[str, ...] = ()


class Task(Protocol):
    """What to fit, the loss to lower, and how to judge the result.

    Attributes:
        name: As ``--task`` gives it.
        labels: The name of each score.
        measure: What `quality` is called in the manifest.
        measure_title: The same for a reader, with its kind.
        is_supervised: Whether samples come with targets. If not, a machine's own answers take
            their place, and some samples are kept from all learning to set the `threshold`.
        offset, unit: A bundle's score is ``offset + unit * score``, so that the pipeline works on
            scores of about 1, whatever the target's units.
        curvature: A typical second derivative of the loss, which says what shot noise costs.
        shot_factor: How many times the shots of a classifier the tuning should expect.
        rate_factor: How many times a classifier's steps it may take without overshooting.
        intercepts: ``free``; ``optional`` if a machine may do better without; or ``fixed`` if a
            surrogate must keep its teacher's, as the score of an input unlike all samples.
    """

    name: str
    labels: tuple[str, ...]
    measure: str
    measure_title: str
    is_supervised: bool = True
    offset: float = 0.0
    unit: float = 1.0
    curvature: float
    shot_factor: int = 1
    rate_factor: float = 1.0
    intercepts: str

    def machines(self, penalty: float) -> list[Machine]:
        """Those to choose among at C = `penalty`, the preferred one first."""

    def targets(self, names: list[str]) -> Targets:
        """The targets of samples whose labels are written as `names`."""

    def problems(self, targets: Targets) -> Targets:
        """(samples, labels): what the machine of each score is fitted to."""

    def weights(self, targets: Targets) -> Floats:
        """How much each sample counts. The mean is 1."""

    def strata(self, targets: Targets) -> Indices:
        """The group of each sample. Every fold gets its share of every group."""

    def label_weights(self, targets: Targets) -> Floats | None:
        """(labels,): the `weights` of each label's samples, unless all count equally."""
        return None

    def can_judge(self, targets: Targets) -> bool:
        """Whether `quality` means anything on samples with these targets."""
        return len(targets) > 0

    def answers(self, scores: Floats) -> Targets:
        """The targets that `scores` predict."""

    def merits(self, scores: Floats, targets: Targets) -> Floats:
        """How good each answer is, at most 1."""

    def smooth_quality(self, scores: Floats, targets: Targets) -> float:
        """`quality` with close calls counted in part, which is steadier to choose settings by."""

    def disagreement(self, scores: Floats, others: Floats) -> float:
        """How far two models' answers are apart, from 0 to 1."""

    def allowed_changes(self, scores: Floats, constant: Floats, tolerance: float) -> float:
        """The `disagreement` with `scores` that costs about `tolerance` in quality."""

    def regret(self, scores: Floats, aims: Floats) -> float:
        """The quality that `scores` are expected to lose, if `aims` are calibrated."""

    def aims_of_targets(self, targets: Targets) -> Floats:
        """What `loss` aims at, to learn the targets."""

    def aims_of_scores(self, scores: Floats, temperature: float) -> Floats:
        """What `loss` aims at, to imitate a model. A higher `temperature` softens its scores."""

    def loss(self, scores: Floats, aims: Floats, weights: Floats) -> tuple[float, Floats]:
        """The weighted mean loss, and its gradient with respect to `scores`."""

    def temperature(self, scores: Floats, targets: Targets) -> float:
        """The divisor that gives `scores` the confidence that they deserve."""

    def comparison(self, scores: Floats, targets: Targets) -> Targets:
        """The answers beside the targets, as the report draws them."""

    def warnings(self, targets: Targets, originals: Indices, noun: str) -> list[str]:
        """What is wrong with the targets. `originals` is the first sample with the same input."""

    def blind_spots(self, final_scores: Floats, scores: Floats, targets: Targets) -> list[str]:
        """What a model never answers. `final_scores` are on all samples, `scores` on `targets`'."""
        return []

    def details(self, scores: Floats, targets: Targets, all_targets: Targets) -> dict[str, Any]:
        """What the manifest says of `scores`, beside their quality."""

    def describe_constant(self, targets: Targets) -> str:
        """The best constant, as a clause for a message."""

    def absent(self, names: list[str]) -> set[str]:
        """The answers that a model would unlearn on samples with only these labels."""
        return set()

    def unused_labels(self, names: list[str]) -> list[str]:
        """A warning, if samples have labels that tell them apart and the task reads none."""
        return []

    def drift(self, scores: Floats) -> list[str]:
        """A warning, if a model's `scores` on new samples show more than adapting can mend."""
        return []

    def classical(self, penalty: float) -> Machine:
        """The support vector machine that a table's user would try first."""
        return self.machines(penalty)[0]

    def centroids(self, targets: Targets) -> Targets | None:
        """(samples, labels): whose mean each sample is part of, if the nearest mean is a rival."""
        return None

    def in_units_of(self, scores: Floats) -> "Task":
        """The task with the `offset` and `unit` that suit a trained model's scores."""
        return self

    def threshold(self, scores: Floats, num_samples: int) -> Threshold:
        """What to take off all scores. These are repeated answers to samples never learned.

        That of a sample which is an outlier whatever its score is minus infinity.
        """
        return Threshold()

    def agreement(self, scores: Floats, others: Floats) -> float:
        """How alike two models' answers are, for a reader. It is 1 at most."""
        return 1 - self.disagreement(scores, others)

    def weighted_merits(self, scores: Floats, targets: Targets) -> Floats:
        return self.weights(targets) * self.merits(scores, targets)

    def quality(self, scores: Floats, targets: Targets) -> float:
        """The weighted mean of the merits."""
        return float(np.mean(self.weighted_merits(scores, targets)))

    def leads(
        self,
        scores: Floats,
        others: Floats,
        targets: Targets,
        errors: float,
        groups: Indices | None = None,
    ) -> bool:
        """Whether `scores` have the higher quality, by more than so many standard errors."""
        gains = self.merits(scores, targets) - self.merits(others, targets)
        gains *= self.weights(targets)
        return bool(gains.mean() > errors * standard_error(gains, groups) + 1e-12)

    def stated_temperature(self, scores: Floats, targets: Targets) -> float:
        """The one behind the probabilities that users see."""
        return self.temperature(scores, targets)

    def calibrated_loss(self, scores: Floats, targets: Targets) -> float:
        """The loss at the best temperature, which is steadier than `quality`."""
        scaled = scores / self.temperature(scores, targets)
        return self.loss(scaled, self.aims_of_targets(targets), self.weights(targets))[0]
