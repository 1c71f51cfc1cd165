"""Whether an input is like those of training."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.bundle import Bundle
from eqs_serve.encoders.words import Vocabulary, usual_spellings
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError, quote
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.race import Race
from eqs_serve.inference.readouts import Readout
from eqs_serve.inference.shots import Goal
from eqs_serve.inference.tasks.measures import area_under_curve, shares_below
from eqs_serve.inference.tasks.values import ValueTask, values_of

INLIER, OUTLIER = "inlier", "outlier"


class Novelty(ValueTask):
    """A `Task` whose score is positive for an input like those of its training."""

    labels: tuple[str, ...] = (INLIER, OUTLIER)
    outputs = ("label", *ValueTask.outputs)
    measure = "auc"

    def __init__(self, bundle: Bundle, readout: Readout) -> None:
        super().__init__(bundle, readout)
        self.rejects_excess = "imported" not in bundle.settings  # That answers as its original.

    def check(self, options: Options) -> None:
        """Either way to stop will do."""

    def goal(self, shots: int, options: Options) -> Goal:
        if options.standard_error is not None:
            return super().goal(shots, options)
        return Race(self._readout, shots, options.confidence)

    def regrets(self, scores: Floats, exact: Floats) -> Floats:
        """A changed label counts less, the nearer the input is to the threshold."""
        sureness = np.minimum(np.abs(exact) / self._bundle.spread, 1)
        return np.asarray(sureness * ((scores > 0) != (exact > 0)))[:, 0]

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
        merits[is_normal] = area + (shares_below(normal, novel) - area) / share
        merits[~is_normal] = area + (shares_below(-novel, -normal) - area) / (1 - share)
        return merits

    def by_chance(self, truth: Sequence[str]) -> float:
        return 0.5

    def _label(self, value: float) -> str:
        return INLIER if value > 0 else OUTLIER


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
