"""The tasks whose answer is one score, with its standard error: regression and novelty."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import repeat
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.bundle import Bundle
from eqs_serve.bundle.contents import VALUE
from eqs_serve.encoders.words import Vocabulary, usual_spellings
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError, quote
from eqs_serve.inference.precision import Precision
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.race import Race
from eqs_serve.inference.scoring import ScoringRule
from eqs_serve.inference.shots import Estimates, Goal, Tally
from eqs_serve.sources.tables.numerals import numbers_of

INLIER, OUTLIER = "inlier", "outlier"
CLOSE = 0.25  # of the target's spread: two values that differ by less say the same


class _ValueTask:
    outputs: tuple[str, ...] = (VALUE, "standard_error")
    rejects_excess = False

    def __init__(self, bundle: Bundle, rule: ScoringRule) -> None:
        self._bundle, self._rule = bundle, rule

    def goal(self, shots: int, options: Options) -> Goal:
        return Precision(self._rule, shots, options.standard_error)

    def estimate(self, tally: Tally) -> Estimates:
        table = self._rule.estimate(tally.counts, tally.shots)
        return Estimates(table[0], table[1], tally)

    def kernel_scores(self, decisions: Floats) -> Floats:
        return decisions

    def probabilities(self, estimates: Estimates) -> Floats:
        return estimates.scores[:, :0]

    def answers(self, estimates: Estimates) -> list[Prediction]:
        values, circuits = estimates.scores[:, 0].tolist(), estimates.circuits_of(self._bundle)
        errors = repeat(0.0) if estimates.errors is None else estimates.errors[:, 0].tolist()
        rows = zip(values, errors, estimates.bills(), strict=False)
        return [
            Prediction(
                self._label(value),
                {VALUE: value},
                {},
                shots,
                circuits,
                resolved=resolved,
                value=value,
                standard_error=error,
                total_shots=total,
                rounds=rounds,
            )
            for value, error, (shots, total, rounds, resolved) in rows
        ]

    def _label(self, value: float) -> str | None:
        return None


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

    def merits(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> Floats:
        targets = numbers_of(truth)
        variance = float(np.var(targets - targets[0])) or self._bundle.spread**2
        return 1 - (values_of(predictions) - targets) ** 2 / variance

    def by_chance(self, truth: Sequence[str]) -> float:
        return 0.0


class Novelty(_ValueTask):
    """A `Task` whose score is positive for an input like those of its training."""

    labels: tuple[str, ...] = (INLIER, OUTLIER)
    outputs = ("label", *_ValueTask.outputs)
    measure = "auc"

    def __init__(self, bundle: Bundle, rule: ScoringRule) -> None:
        super().__init__(bundle, rule)
        self.rejects_excess = "imported" not in bundle.settings  # That answers as its original.

    def check(self, options: Options) -> None:
        """Either way to stop will do."""

    def goal(self, shots: int, options: Options) -> Goal:
        if options.standard_error is not None:
            return super().goal(shots, options)
        return Race(self._against_zero, shots, options.confidence)

    @cached_property
    def _against_zero(self) -> ScoringRule:
        """The label is that of a race between the score and a second one, which is always 0."""
        rule = self._rule
        weights = np.pad(rule.weights, ((0, 0), (0, 1)))
        return ScoringRule(rule.starts, weights, np.append(rule.bias, 0))

    def agree(self, first: Prediction, second: Prediction) -> bool:
        return first.label == second.label

    def agreement(self, ours: Sequence[Prediction], theirs: Sequence[Prediction]) -> float | None:
        return fmean(map(self.agree, ours, theirs))

    def review(self, truth: Sequence[str], inlier: str | None) -> list[str]:
        if are_normal(truth, inlier).all():
            advice = " (with labels, pass --inlier LABEL)" * (inlier is None)
            return [f"all of the data counts as normal, so only false alarms are measured{advice}"]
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

    def merits(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> Floats:
        """DeLong's: each sample's share of the AUC. Without one, whether the label is right."""
        values, is_normal = values_of(predictions), are_normal(truth, inlier)
        if not 0 < (share := is_normal.mean()) < 1:
            return np.asarray((values > 0) == is_normal, np.float64)
        normal, novel, merits = values[is_normal], values[~is_normal], np.empty(len(values))
        area = area_under_curve(normal, novel)
        merits[is_normal] = area + (_shares_below(normal, novel) - area) / share
        merits[~is_normal] = area + (_shares_below(-novel, -normal) - area) / (1 - share)
        return merits

    def by_chance(self, truth: Sequence[str]) -> float:
        return 0.5

    def _label(self, value: float) -> str:
        return INLIER if value > 0 else OUTLIER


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
    return float(_shares_below(high, low).mean())


def _shares_below(high: Floats, low: Floats) -> Floats:
    ordered = np.sort(low)
    twice = np.searchsorted(ordered, high, "left") + np.searchsorted(ordered, high, "right")
    return np.asarray(twice / (2 * len(low)))


def are_normal(truth: Sequence[str], inlier: str | None) -> NDArray[np.bool_]:
    """Without `inlier`, the labels must be the model's own, or all the same."""
    usual = usual_spellings(Counter(truth))
    truth = Vocabulary((INLIER, OUTLIER)).respell([usual[label] for label in truth])
    known = Vocabulary(names := sorted(set(truth)))
    listed = ", ".join(map(quote, names[:5])) + ", …" * (len(names) > 5)
    if inlier is None:
        if len(names) > 1 and INLIER not in names:
            raise InputError(f"say with --inlier which label is the normal one: {listed}")
        normal: str | None = INLIER if {INLIER, OUTLIER} & set(names) else names[0]
    elif (normal := known.find(inlier)) is None:
        raise InputError(f"--inlier is {quote(inlier)}, and the data's labels are {listed}")
    return np.array([label == normal for label in truth])
