"""The tasks whose answer is one score, with its standard error: regression and novelty."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.bundle import Bundle
from eqs_serve.bundle.contents import VALUE
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError, quote
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.scoring import ScoringRule
from eqs_serve.jit import compiled
from eqs_serve.sources.tables.cells import Vocabulary
from eqs_serve.sources.tables.numerals import numbers_of

INLIER, OUTLIER = "inlier", "outlier"
CLOSE = 0.25  # of the target's spread: two values that differ by less say the same
Estimate = tuple[float, float]  # a value and its standard error


class _ValueTask:
    outputs: tuple[str, ...] = (VALUE, "standard_error")

    def __init__(self, bundle: Bundle, rule: ScoringRule) -> None:
        self._bundle, self._bias = bundle, float(rule.bias[0])
        self._constants = rule.starts, np.ascontiguousarray(rule.weights[:, 0])

    def estimate(self, counts: Floats, shots: Floats) -> tuple[Estimate, float]:
        total, error = _mean_and_error(counts, shots, *self._constants)
        return (self._bias + total, error), self._risk(self._bias + total, error)

    def error(self, estimate: Estimate) -> float:
        return estimate[1]

    def answer(self, estimate: Estimate, shots: int, resolved: bool) -> Prediction:
        return self._prediction(*estimate, len(self._bundle.circuits), shots, resolved)

    def exact_answer(self, scores: Floats) -> Prediction:
        return self._prediction(float(scores[0]), 0.0, len(self._bundle.circuits))

    def kernel_answer(self, decisions: Floats) -> Prediction:
        return self._prediction(float(decisions[0]), 0.0, self._bundle.support_circuits)

    def _prediction(
        self,
        value: float,
        error: float,
        circuits: int,
        shots: int = 0,
        resolved: bool | None = None,
    ) -> Prediction:
        return Prediction(
            self._label(value),
            {VALUE: value},
            {},
            shots,
            circuits,
            resolved=resolved,
            value=value,
            standard_error=error,
        )

    def _label(self, value: float) -> str | None:
        return None

    def _risk(self, value: float, error: float) -> float:
        return 0.0


class Regression(_ValueTask):
    """A `Task` whose score is the answer, in the target's own units."""

    labels: tuple[str, ...] = ()
    measure = "r2"

    def check(self, options: Options) -> None:
        if options.confidence is not None:
            raise InputError(
                "a regression has no label to be confident of: ask for a standard_error instead"
            )

    def agree(self, first: Prediction, second: Prediction) -> bool:
        return abs(first.scores[VALUE] - second.scores[VALUE]) <= CLOSE * self._bundle.spread

    def agreement(self, ours: Sequence[Prediction], theirs: Sequence[Prediction]) -> float | None:
        return r_squared(values_of(ours), values_of(theirs))

    def review(self, truth: Sequence[str], inlier: str | None) -> list[str]:
        refuse_inlier(inlier)
        if np.ptp(numbers_of(truth)) > 0:
            return []
        return ["the target is the same throughout the data, so R² is not defined"]

    def evaluate(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> dict[str, Any]:
        values, targets = values_of(predictions), numbers_of(truth)
        return {
            "r2": r_squared(values, targets),
            "rmse": math.sqrt(np.mean((values - targets) ** 2)),
            "mean_standard_error": fmean(p.standard_error or 0 for p in predictions),
        }


class Novelty(_ValueTask):
    """A `Task` whose score is positive for an input like those of its training."""

    labels: tuple[str, ...] = (INLIER, OUTLIER)
    outputs = ("label", *_ValueTask.outputs)
    measure = "auc"

    def check(self, options: Options) -> None:
        """Either way to stop will do."""

    def agree(self, first: Prediction, second: Prediction) -> bool:
        return first.label == second.label

    def agreement(self, ours: Sequence[Prediction], theirs: Sequence[Prediction]) -> float | None:
        return fmean(map(self.agree, ours, theirs))

    def review(self, truth: Sequence[str], inlier: str | None) -> list[str]:
        if are_normal(truth, inlier).all():
            return ["all of the data counts as normal, so only false alarms are measured"]
        return []

    def evaluate(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> dict[str, Any]:
        values, is_normal = values_of(predictions), are_normal(truth, inlier)
        normal, novel = values[is_normal], values[~is_normal]
        return {
            "auc": area_under_curve(normal, novel) if len(normal) and len(novel) else None,
            "false_alarms": float(np.mean(normal <= 0)) if len(normal) else None,
            "detected": float(np.mean(novel <= 0)) if len(novel) else None,
            "inliers": len(normal),
            "outliers": len(novel),
        }

    def _label(self, value: float) -> str:
        return INLIER if value > 0 else OUTLIER

    def _risk(self, value: float, error: float) -> float:
        return 0.5 * math.erfc(abs(value) / (math.sqrt(2) * error)) if error else 0.0


def refuse_inlier(inlier: str | None) -> None:
    if inlier is not None:
        raise InputError("--inlier is for a model that was built with --task novelty")


def values_of(predictions: Sequence[Prediction]) -> Floats:
    return np.array([prediction.value for prediction in predictions], np.float64)


def r_squared(values: Floats, targets: Floats) -> float | None:
    """The share of the targets' variance that `values` explain. None if there is none."""
    if not len(targets) or not np.ptp(targets):
        return None
    return float(1 - np.mean((values - targets) ** 2) / np.var(targets - targets[0]))


def area_under_curve(high: Floats, low: Floats) -> float:
    """The chance that one of `high` is above one of `low`. A tie counts half."""
    ordered = np.sort(low)
    twice = np.searchsorted(ordered, high, "left") + np.searchsorted(ordered, high, "right")
    return float(twice.sum() / (2 * len(high) * len(low)))


def are_normal(truth: Sequence[str], inlier: str | None) -> NDArray[np.bool_]:
    """Without `inlier`, the labels must be the model's own, or all the same."""
    known = Vocabulary(names := sorted(set(truth)))
    listed = ", ".join(map(quote, names[:5])) + ", …" * (len(names) > 5)
    if inlier is None:
        if len(names) > 1 and INLIER not in names:
            raise InputError(f"say with --inlier which label is the normal one: {listed}")
        normal: str | None = INLIER if {INLIER, OUTLIER} & set(names) else names[0]
    elif (normal := known.find(inlier)) is None:
        raise InputError(f"--inlier is {quote(inlier)}, and the data's labels are {listed}")
    return np.array([label == normal for label in truth])


@compiled
def _mean_and_error(
    counts: Floats, shots: Floats, starts: NDArray[np.int64], weights: Floats
) -> tuple[float, float]:
    """Σ weight · frequency, and its standard error.

    The shots cannot show the variance that an outcome adds until it has been seen. So of those not
    seen, the one that would move the value most counts as half a shot.
    """
    total = variance = unseen = 0.0
    for circuit in range(len(shots)):
        share, mean, unlisted = 1 / shots[circuit], 0.0, shots[circuit]
        for outcome in range(starts[circuit], starts[circuit + 1]):
            mean += counts[outcome] * share * weights[outcome]
            unlisted -= counts[outcome]
        total, square = total + mean, (mean * share) ** 2
        variance, unseen = variance + unlisted * square, max(unseen, square * (unlisted == 0))
        for outcome in range(starts[circuit], starts[circuit + 1]):
            square = ((weights[outcome] - mean) * share) ** 2
            variance += counts[outcome] * square
            unseen = max(unseen, square * (counts[outcome] == 0))
    return total, math.sqrt(max(variance + unseen / 2, 0.0))
