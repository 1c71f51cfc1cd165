"""A number for each input, judged by R²."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from eqs_serve.bundle.contents import VALUE
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.tasks.measures import r_squared, refuse_inlier
from eqs_serve.inference.tasks.values import ValueTask, values_of
from eqs_serve.sources.tables.numerals import numbers_of

CLOSE = 0.25  # of the target's spread: two values that differ by less say the same


class Regression(ValueTask):
    """A `Task` whose score is the answer, in the target's own units."""

    labels: tuple[str, ...] = ()
    measure = "r2"

    def check(self, options: Options) -> None:
        if options.confidence is not None:
            raise InputError(
                "a regression has no label to be confident of: ask for a standard_error instead"
            )

    def regrets(self, scores: Floats, exact: Floats) -> Floats:
        """Inputs that spread more widely than the target do not count for more."""
        return np.asarray((scores - exact)[:, 0] ** 2 / max(self._bundle.spread**2, exact.var()))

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
