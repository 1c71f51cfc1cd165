"""What a model's scores mean. The builder's `tasks` holds the other half: what to fit."""

from collections.abc import Sequence
from typing import Any, Protocol

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Floats
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.scoring import ScoringRule
from eqs_serve.inference.tasks.classification import Classification
from eqs_serve.inference.tasks.values import Novelty, Regression


class Task(Protocol):
    """From scores to an answer.

    Attributes:
        labels: Those that an answer may have.
        outputs: The fields of a `Prediction` that hold the answer.
        measure: The chief one among those of `evaluate`.
    """

    labels: tuple[str, ...]
    outputs: tuple[str, ...]
    measure: str

    def __init__(self, bundle: Bundle, rule: ScoringRule) -> None: ...

    def check(self, options: Options) -> None:
        """Refuse a way to stop drawing shots that means nothing here."""

    def estimate(self, counts: Floats, shots: Floats) -> tuple[Any, float]:
        """What the counts say so far, and the risk that exact probabilities would say otherwise."""

    def error(self, estimate: Any) -> float:
        """The standard error, which a request may bound."""

    def answer(self, estimate: Any, shots: int, resolved: bool) -> Prediction:
        """The surrogate's answer, once no more shots are drawn."""

    def exact_answer(self, scores: Floats) -> Prediction:
        """The surrogate's answer from scores without shot noise."""

    def kernel_answer(self, decisions: Floats) -> Prediction:
        """The kernel model's answer."""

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


TASKS: dict[str, type[Task]] = {
    "classify": Classification,
    "regress": Regression,
    "novelty": Novelty,
}


def task_of(bundle: Bundle, rule: ScoringRule) -> Task:
    return TASKS[bundle.task](bundle, rule)
