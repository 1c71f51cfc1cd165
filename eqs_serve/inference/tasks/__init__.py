"""What a model's scores mean. The builder's `tasks` holds the other half: what to fit."""

from collections.abc import Sequence
from typing import Any, Protocol

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Floats
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.readouts import Readout
from eqs_serve.inference.shots import Estimates, Goal, Tally
from eqs_serve.inference.tasks.classification import Classification
from eqs_serve.inference.tasks.novelty import Novelty
from eqs_serve.inference.tasks.regression import Regression


class Task(Protocol):
    """From scores to an answer.

    Attributes:
        labels: Those that an answer may have.
        outputs: The fields of a `Prediction` that hold the answer.
        measure: The one among those of `evaluate` that the model's build aimed at.
        rejects_excess: Whether a cell unlike any in training makes its row an outlier.
    """

    labels: tuple[str, ...]
    outputs: tuple[str, ...]
    measure: str
    rejects_excess: bool

    def __init__(self, bundle: Bundle, readout: Readout) -> None: ...

    def check(self, options: Options) -> None:
        """Refuse a way to stop drawing shots that means nothing here."""

    def goal(self, shots: int, options: Options) -> Goal:
        """What to draw shots for, with at most `shots` of a circuit."""

    def estimate(self, tally: Tally) -> Estimates:
        """The scores that the counts give."""

    def kernel_scores(self, decisions: Floats) -> Floats:
        """The scores that the kernel model's decision values give, (inputs, scores)."""

    def probabilities(self, estimates: Estimates) -> Floats:
        """(inputs, labels), or no column for a task without calibrated probabilities."""

    def answers(self, estimates: Estimates) -> list[Prediction]:
        """One for each input."""

    def regrets(self, scores: Floats, exact: Floats) -> Floats:
        """The quality that each input is expected to lose, if `scores` stand in for `exact`."""

    def agree(self, first: Prediction, second: Prediction) -> bool:
        """Whether two answers to one input say the same."""

    def agreement(self, ours: Sequence[Prediction], theirs: Sequence[Prediction]) -> float | None:
        """The share of the same labels or, without labels, the R² of one model for the other."""

    def review(self, truth: Sequence[str], inlier: str | None) -> list[str]:
        """Refuse labels that answers cannot be measured against, and warn of doubtful ones."""

    def evaluate(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> dict[str, Any]:
        """The measures of quality, by name. `inlier` is the label of normal samples."""

    def merits(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> Floats:
        """What each answer adds to the `measure`, which is their mean wherever it is defined."""

    def by_chance(self, truth: Sequence[str]) -> float:
        """The `measure` of the constant answer that a model has to beat."""


TASKS: dict[str, type[Task]] = {
    "classify": Classification,
    "regress": Regression,
    "novelty": Novelty,
}


def task_of(bundle: Bundle, readout: Readout) -> Task:
    return TASKS[bundle.task](bundle, readout)
