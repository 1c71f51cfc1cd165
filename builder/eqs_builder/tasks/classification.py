"""One score a label, and the highest wins. A target is the number of a label."""

import contextlib
import json
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, log_softmax, softmax

from eqs_builder.arrays import Floats, Indices, Targets
from eqs_builder.tasks.contract import Task
from eqs_builder.tasks.machines import Machine, SupportVectorClassifier
from eqs_serve.encoders.words import Vocabulary
from eqs_serve.errors import InputError, count, listed, quote
from eqs_serve.sources.samples import natural_order

_ENOUGH_TO_MISS = 5  # held-out samples of a label
_MAX_LISTED = 10

_CLOSE_CALL = 0.15  # of the mean lead


def labels_among(names: list[str]) -> tuple[str, ...]:
    if len(labels := tuple(sorted(set(names), key=natural_order))) < 2:
        raise InputError(f"every sample has the label {quote(names[0])}: two labels are needed")
    return labels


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
    >>> task.quality(np.array([[1.0, 0.0], [1.0, 0.0]]), task.targets(["no", "yes"]))
    0.5
    """

    name, measure, curvature, intercepts = "classify", "accuracy", 0.02, "optional"

    def __init__(self, labels: tuple[str, ...], class_weight: str = "none") -> None:
        self.labels, self._known = labels, Vocabulary(labels)
        given = weights_by_label(class_weight).items()
        self._given = {self._known.find(name) or name: weight for name, weight in given}
        self._kind = {"none": "plain", "balanced": "balanced"}.get(class_weight, "weighted")
        self.measure_title = f"{self._kind} accuracy".removeprefix("plain ")
        if unknown := self._given.keys() - set(labels):
            raise InputError(f"--class-weight names {quote(min(unknown))}, which is no label")

    def machines(self, penalty: float) -> list[Machine]:
        return [SupportVectorClassifier(penalty)]

    def targets(self, names: list[str]) -> Targets:
        numbers = {label: number for number, label in enumerate(self.labels)}
        names = self._known.respell(names)
        if unknown := set(names) - set(numbers):
            first = min(unknown, key=natural_order)
            raise InputError(f"the model has no label {quote(first)}: build a new model for it")
        return np.array([numbers[name] for name in names])

    def problems(self, targets: Targets) -> Targets:
        return np.eye(len(self.labels), dtype=bool)[targets]

    def weights(self, targets: Targets) -> Floats:
        weights: Floats = np.array([self._given.get(label, 1.0) for label in self.labels])[targets]
        if self._kind == "balanced":
            weights /= np.bincount(targets)[targets]
        return weights / float(weights.mean())

    def label_weights(self, targets: Targets) -> Floats | None:
        weights = np.ones(len(self.labels))
        weights[targets] = self.weights(targets)
        return weights if np.ptp(weights) > 1e-9 else None

    def strata(self, targets: Targets) -> Indices:
        return targets

    def answers(self, scores: Floats) -> Targets:
        return np.asarray(scores.argmax(axis=1))

    def merits(self, scores: Floats, targets: Targets) -> Floats:
        return np.asarray(self.answers(scores) == targets, np.float64)

    def smooth_quality(self, scores: Floats, targets: Targets) -> float:
        """Unlike a cross-entropy, it is not ruled by rare labels that no model gets right."""
        is_right = self.problems(targets)
        leads = scores[is_right] - np.where(is_right, -np.inf, scores).max(axis=1)
        close = _CLOSE_CALL * np.abs(leads).mean() + 1e-12
        return float(np.mean(self.weights(targets) * expit(leads / close)))

    def disagreement(self, scores: Floats, others: Floats) -> float:
        return float(np.mean(self.answers(scores) != self.answers(others)))

    def allowed_changes(self, scores: Floats, constant: Floats, tolerance: float) -> float:
        """Close calls are nearly as often wrong as right, so changing them costs little.

        But where nearly all answers are the same, the few others are all that the model is for.
        """
        return tolerance * min(4, 20 * self.disagreement(scores, constant))

    def regret(self, scores: Floats, aims: Floats) -> float:
        return float(np.mean(aims.max(axis=1) - aims[self.problems(self.answers(scores))]))

    def aims_of_targets(self, targets: Targets, evidence: float = 1.0) -> Floats:
        """Platt's: n samples of a label justify a confidence of (n + 1) / (n + 2), not 1."""
        doubt = 1 / (evidence * np.bincount(targets)[targets, None] + 2)
        return np.where(self.problems(targets), 1 - doubt, doubt / (len(self.labels) - 1))

    def aims_of_scores(self, scores: Floats, temperature: float) -> Floats:
        return np.asarray(softmax(scores / temperature, axis=1))

    def loss(self, scores: Floats, aims: Floats, weights: Floats) -> tuple[float, Floats]:
        logs, shares = log_softmax(scores, axis=1), weights[:, None] / len(scores)
        return -float((shares * aims * logs).sum()), shares * (np.exp(logs) - aims)

    def temperature(self, scores: Floats, targets: Targets) -> float:
        return self._fitted_temperature(scores, self.aims_of_targets(targets), targets)

    def stated_temperature(self, scores: Floats, targets: Targets) -> float:
        """Platt imagines one error for each of two labels. One for each of ten is too cautious."""
        aims = self.aims_of_targets(targets, evidence=len(self.labels) / 2)
        return self._fitted_temperature(scores, aims, targets)

    def _fitted_temperature(self, scores: Floats, aims: Floats, targets: Targets) -> float:
        weights = self.weights(targets)
        best = minimize_scalar(
            lambda log: self.loss(scores / np.exp(log), aims, weights)[0], bounds=(-7, 7)
        )
        return float(np.exp(best.x))

    def comparison(self, scores: Floats, targets: Targets) -> Indices:
        """How many samples have each target (the row) and each answer (the column)."""
        counts = np.zeros((len(self.labels),) * 2, np.int64)
        np.add.at(counts, (targets, self.answers(scores)), 1)
        return counts

    def warnings(self, targets: Targets, originals: Indices, noun: str) -> list[str]:
        found = []
        if clashes := int((targets[originals] != targets).sum()):
            found.append(
                f"{count(clashes, f'repeated {noun}')} changed label, so no model can get all "
                "right: check the labels"
            )
        for label, size in zip(self.labels, np.bincount(targets), strict=False):
            if size == 1:
                found.append(f"label {quote(label)} has one {noun}, so its accuracy is unknown")
        return found

    def blind_spots(self, final_scores: Floats, scores: Floats, targets: Targets) -> list[str]:
        """A label may be learned by heart, and so be predicted for training samples alone."""
        confusion = self.comparison(scores, targets)
        is_missed = (confusion.sum(axis=0) == 0) & (confusion.sum(axis=1) >= _ENOUGH_TO_MISS)
        is_unused = np.bincount(self.answers(final_scores), minlength=len(self.labels)) == 0
        advice = "add samples, or merge rare labels"
        advice = advice if self._kind == "balanced" else f"try --class-weight balanced, {advice}"
        return [
            f"the model never predicts {self._listed(mask)}{where}: {advice}"
            for mask, where in ((is_unused, ""), (is_missed & ~is_unused, " on held-out data"))
            if mask.any()
        ]

    def details(self, scores: Floats, targets: Targets, all_targets: Targets) -> dict[str, Any]:
        confusion = self.comparison(scores, targets)
        sizes, predicted = confusion.sum(axis=1), confusion.sum(axis=0)
        shares = confusion.diagonal() / np.maximum(sizes, 1)
        return {
            "accuracy_kind": self._kind,
            "balanced_accuracy": round(float(shares[sizes > 0].mean()), 6),
            "commonest_label": self._commonest(all_targets),
            "per_label": {
                label: {
                    "samples": int(sizes[index]),
                    "accuracy": round(float(shares[index]), 6) if sizes[index] else None,
                    "predicted": int(predicted[index]),
                }
                for index, label in enumerate(self.labels)
            },
        }

    def describe_constant(self, targets: Targets) -> str:
        return f"which always answers {quote(self._commonest(targets))}"

    def absent(self, names: list[str]) -> set[str]:
        return set(self.labels) - set(self._known.respell(names))

    def centroids(self, targets: Targets) -> Targets:
        return self.problems(targets)

    def _commonest(self, targets: Targets) -> str:
        return self.labels[np.bincount(targets).argmax()]

    def _listed(self, mask: Targets) -> str:
        names = [self.labels[index] for index in np.flatnonzero(mask)]
        return f"label{'s' * (len(names) > 1)} {listed(names, _MAX_LISTED)}"
