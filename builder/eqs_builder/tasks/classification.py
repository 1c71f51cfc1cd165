"""One score a label, and the highest wins. A sample's target is 1 for its label, and else 0."""

import contextlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, log_softmax, softmax

from eqs_builder.arrays import Floats, Indices
from eqs_builder.tasks.contract import Calibration, Findings, Task
from eqs_builder.tasks.machines import Machine, SupportVectorClassifier
from eqs_serve.bundle import Bundle
from eqs_serve.encoders.words import Vocabulary
from eqs_serve.errors import InputError, listed, quote
from eqs_serve.sources.samples import natural_order

_ENOUGH_TO_MISS = 5  # held-out samples of a label
_MAX_LISTED = 10
_CLOSE_CALL = 0.15  # of the mean lead


def weights_by_label(class_weight: str) -> dict[str, float]:
    """Those that the setting gives one by one."""
    if class_weight in ("none", "balanced"):
        return {}
    with contextlib.suppress(ValueError, AttributeError, TypeError):
        weights: dict[str, float] = json.loads(class_weight)
        if all(1e-9 <= weight <= 1e9 for weight in weights.values()):
            return weights
    raise InputError(
        "--class-weight must be one of none, balanced, or positive weights by label such as "
        f'{{"rare": 5}}, not {quote(class_weight)}'
    )


class Classification(Task):
    """Each label against the rest, under softmax cross-entropy.

    Args:
        labels: The classes, in the order of their scores.
        class_weight: ``none`` counts each sample equally, and ``balanced`` each label. A JSON
            object gives a weight by label, which is 1 for those that it leaves out.

    >>> task = Classification(("no", "yes"))
    >>> task.merits(np.array([[1.0, 0.0], [1.0, 0.0]]), task.targets(["no", "yes"])).tolist()
    [1.0, 0.0]
    """

    name, measure, curvature = "classify", "accuracy", 0.02
    most_shots = 2048  # Noise widens the margins, and keeps the weights modest.
    flags = ("class_weight", "svm_c", "readout_error")

    def __init__(self, labels: tuple[str, ...], class_weight: str = "none") -> None:
        self.labels, self._known = labels, Vocabulary(labels)
        given = weights_by_label(class_weight).items()
        self._given = {self._known.find(name) or name: weight for name, weight in given}
        self._kind = {"none": "plain", "balanced": "balanced"}.get(class_weight, "weighted")
        self.measure_title = f"{self._kind} accuracy".removeprefix("plain ")
        if unknown := self._given.keys() - set(labels):
            raise InputError(f"--class-weight names {quote(min(unknown))}, which is no label")

    @classmethod
    def of(cls, names: list[str], settings: Mapping[str, Any], parent: Bundle | None) -> Task:
        labels = parent.labels if parent else tuple(sorted(set(names), key=natural_order))
        if len(labels) < 2:
            raise InputError(f"every sample has the label {quote(names[0])}: two labels are needed")
        task = cls(labels, settings.get("class_weight", "none"))
        if parent and not (sizes := task.targets(names).sum(axis=0)).all():
            raise InputError(
                f"the data has no {'row' if parent.encoder else 'circuit'} labelled "
                f"{quote(labels[sizes.argmin()])}, which would be unlearned"
            )
        return task

    def machines(self, penalty: float) -> list[Machine]:
        return [SupportVectorClassifier(penalty)]

    def targets(self, names: list[str]) -> Floats:
        numbers = {label: number for number, label in enumerate(self.labels)}
        names = self._known.respell(names)
        if unknown := set(names) - set(numbers):
            first = min(unknown, key=natural_order)
            raise InputError(f"the model has no label {quote(first)}: build a new model for it")
        return np.eye(len(self.labels))[[numbers[name] for name in names]]

    def soft_targets(self, scores: Floats, temperature: float) -> Floats:
        if not temperature:
            return np.asarray(np.eye(len(self.labels))[scores.argmax(axis=1)])
        return np.asarray(softmax(scores / temperature, axis=1))

    def weights(self, targets: Floats) -> Floats:
        by_label = np.array([self._given.get(label, 1.0) for label in self.labels])
        if self._kind == "balanced":
            by_label /= np.maximum(targets.sum(axis=0), 1)
        weights: Floats = targets @ by_label
        return weights / float(weights.mean())

    def strata(self, targets: Floats) -> Indices:
        return np.asarray(targets.argmax(axis=1))

    def loss(self, scores: Floats, targets: Floats, weights: Floats) -> tuple[float, Floats]:
        logs, shares = log_softmax(scores, axis=1), weights[:, None] / len(scores)
        return -float((shares * targets * logs).sum()), shares * (np.exp(logs) - targets)

    def calibrate(self, scores: Floats, targets: Floats) -> Calibration:
        """Platt's: n samples of one of two labels justify a confidence of (n + 1) / (n + 2), not 1.

        With more labels, two errors are still imagined in all.
        """
        num_labels, weights = len(self.labels), self.weights(targets)
        doubt = 1 / (targets @ targets.sum(axis=0) * num_labels / 2 + 2)[:, None]
        softened = np.where(targets, 1 - doubt, doubt / (num_labels - 1))
        best = minimize_scalar(
            lambda log: self.loss(scores / np.exp(log), softened, weights)[0], bounds=(-7, 7)
        )
        return Calibration(float(np.exp(best.x)), float(best.fun))

    def merits(self, scores: Floats, targets: Floats, *, smooth: bool = False) -> Floats:
        """Unlike a cross-entropy, the smooth ones are not ruled by labels that no model learns."""
        if not smooth:
            return np.asarray(targets[np.arange(len(scores)), scores.argmax(axis=1)])
        leads = scores[targets > 0] - np.where(targets, -np.inf, scores).max(axis=1)
        return np.asarray(expit(leads / (_CLOSE_CALL * np.abs(leads).mean() + 1e-12)))

    def regret(self, scores: Floats, soft_targets: Floats) -> Floats:
        return np.asarray(soft_targets.max(axis=1) - self.merits(scores, soft_targets))

    def agreement(self, scores: Floats, others: Floats) -> float:
        return float(np.mean(scores.argmax(axis=1) == others.argmax(axis=1)))

    def review(
        self, scores: Floats, final: Floats, targets: Floats, held: Indices, noun: str
    ) -> Findings:
        counts, totals = confusion(scores, targets[held]), targets.sum(axis=0)
        sizes, predicted = counts.sum(axis=1), counts.sum(axis=0)
        shares = counts.diagonal() / np.maximum(sizes, 1)
        measured = {
            "accuracy_kind": self._kind,
            "balanced_accuracy": round(float(shares[sizes > 0].mean()), 6),
            "commonest_label": self.labels[totals.argmax()],
            "per_label": {
                label: {
                    "samples": int(sizes[index]),
                    "accuracy": round(float(shares[index]), 6) if sizes[index] else None,
                    "predicted": int(predicted[index]),
                }
                for index, label in enumerate(self.labels)
            },
        }
        # A label may be learned by heart, and so be predicted for training samples alone.
        is_unused = ~self.soft_targets(final, 0).any(axis=0)
        is_missed = (predicted == 0) & (sizes >= _ENOUGH_TO_MISS) & ~is_unused
        advice = "add samples, or merge rare labels"
        if self._kind != "balanced":
            advice = f"try --class-weight balanced, {advice}"
        warnings = [
            f"the model never predicts label{'s' if len(names) > 1 else ''} "
            f"{listed(names, _MAX_LISTED)}{where}: {advice}"
            for mask, where in ((is_unused, ""), (is_missed, " on held-out data"))
            if (names := [self.labels[index] for index in np.flatnonzero(mask)])
        ]
        warnings += [
            f"label {quote(self.labels[index])} has one {noun}, so its accuracy is unknown"
            for index in np.flatnonzero(totals == 1)
        ]
        return Findings(measured, tuple(warnings))


def confusion(scores: Floats, targets: Floats) -> Indices:
    """How many samples have each target (the row) and each answer (the column)."""
    counts = np.zeros((scores.shape[1],) * 2, np.int64)
    np.add.at(counts, (targets.argmax(axis=1), scores.argmax(axis=1)), 1)
    return counts
