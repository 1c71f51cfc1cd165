"""One score a label: the highest wins, and their softmax gives the class probabilities."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from statistics import fmean
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.encoders.words import Vocabulary
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError, count, quote
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.race import Race
from eqs_serve.inference.readouts import Readout
from eqs_serve.inference.shots import Estimates, Goal, Tally
from eqs_serve.inference.tasks.measures import area_under_curve, refuse_inlier
from eqs_serve.inference.tasks.votes import pairwise_scores
from eqs_serve.jit import compiled


class Classification:
    """A `Task` whose labels race for the highest score."""

    outputs: tuple[str, ...] = ("label", "scores")
    rejects_excess = False

    def __init__(self, bundle: Bundle, readout: Readout) -> None:
        self._bundle, self._readout, self.labels = bundle, readout, bundle.labels
        weights, self.measure = bundle.class_weights, measure_of(bundle.measured)
        self._offsets = np.zeros(len(self.labels)) if weights is None else -np.log(weights)

    def check(self, options: Options) -> None:
        if options.standard_error is not None:
            raise InputError("a classifier gives no value with a standard_error: use confidence")

    def goal(self, shots: int, options: Options) -> Goal:
        return Race(self._readout, shots, options.confidence)

    def estimate(self, tally: Tally) -> Estimates:
        table = self._readout.estimate(tally.sums, tally.shots)
        return Estimates(table[0], table[1], tally)

    def kernel_scores(self, decisions: Floats) -> Floats:
        ties = self._bundle.baseline and self._bundle.baseline.ties
        return pairwise_scores(decisions, ties) if ties else decisions

    def probabilities(self, estimates: Estimates) -> Floats:
        scores, result = estimates.scores, np.empty(estimates.scores.shape)
        errors = np.zeros(scores.shape) if estimates.errors is None else estimates.errors
        source = (estimates.is_kernel and self._bundle.baseline) or self._bundle
        _softmax(scores, errors, float(source.temperature), self._offsets, result)
        return result

    def answers(self, estimates: Estimates) -> list[Prediction]:
        labels, circuits = self.labels, estimates.circuits_of(self._bundle)
        rows = zip(
            estimates.scores.argmax(axis=1).tolist(),
            self._by_label(estimates.scores),
            self._by_label(self.probabilities(estimates)),
            repeat(None) if estimates.errors is None else self._by_label(estimates.errors),
            estimates.bills(),
            estimates.familiarity or repeat(None),
            strict=False,
        )
        return [
            Prediction(
                labels[winner],
                scores,
                chances,
                shots,
                circuits,
                errors,
                resolved,
                total_shots=total,
                rounds=rounds,
                familiarity=usual,
            )
            for winner, scores, chances, errors, (shots, total, rounds, resolved), usual in rows
        ]

    def regrets(self, scores: Floats, exact: Floats) -> Floats:
        odds = np.exp((exact - exact.max(axis=1, keepdims=True)) / self._bundle.temperature)
        return np.asarray((1 - odds[range(len(odds)), scores.argmax(axis=1)]) / odds.sum(axis=1))

    def agree(self, first: Prediction, second: Prediction) -> bool:
        return first.label == second.label

    def agreement(self, ours: Sequence[Prediction], theirs: Sequence[Prediction]) -> float | None:
        return fmean(map(self.agree, ours, theirs))

    def review(self, truth: Sequence[str], inlier: str | None) -> list[str]:
        refuse_inlier(inlier)
        truth = Vocabulary(self.labels).respell(truth)
        if not (unknown := [label for label in truth if label not in self.labels]):
            return []
        example = f"such as {quote(unknown[0])} (the model has {quote(self.labels[0])})"
        if len(unknown) == len(truth):
            raise InputError(f"the data has only labels that the model lacks, {example}")
        return [f"labels that the model lacks, {example}, make {count(len(unknown), 'error')}"]

    def evaluate(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> dict[str, Any]:
        truth = Vocabulary(self.labels).respell(truth)
        samples, predicted = Counter(truth), Counter(p.label for p in predictions)
        right = Counter(t for p, t in zip(predictions, truth, strict=True) if p.label == t)
        return {
            self.measure: float(self.merits(predictions, truth).mean()),
            f"constant_{self.measure}": self.by_chance(truth),
            "accuracy": right.total() / len(truth),
            "balanced_accuracy": fmean(right[label] / samples[label] for label in samples),
            "constant_accuracy": samples[self._commonest(truth)] / len(truth),
            "auc": self._auc(predictions, truth),
            "per_label": {
                label: {
                    "samples": samples[label],
                    "accuracy": right[label] / samples[label] if samples[label] else None,
                    "predicted": predicted[label],
                    "precision": right[label] / predicted[label] if predicted[label] else None,
                }
                for label in dict.fromkeys([*self.labels, *samples])
            },
        }

    def merits(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> Floats:
        truth = Vocabulary(self.labels).respell(truth)
        is_right = [p.label == label for p, label in zip(predictions, truth, strict=True)]
        return self._weights(truth) * is_right

    def by_chance(self, truth: Sequence[str]) -> float:
        """Plain accuracy's constant is the commonest label of training, where that is known."""
        truth = Vocabulary(self.labels).respell(truth)
        labels = [self._commonest(truth)] if self.measure == "accuracy" else self.labels
        weights, cells = self._weights(truth), np.array(truth, object)
        return max(float(np.mean(weights * (cells == label))) for label in labels)

    def _commonest(self, truth: Sequence[str]) -> str:
        return str(
            self._bundle.measured.get("commonest_label", Counter(truth).most_common(1)[0][0])
        )

    def _weights(self, truth: Sequence[str]) -> Floats:
        """How much each sample counts in the `measure`. The mean is 1."""
        by_label: dict[str, float] = {}
        if self.measure == "balanced_accuracy":
            by_label = {label: 1 / size for label, size in Counter(truth).items()}
        elif self.measure == "weighted_accuracy":
            given = json.loads(self._bundle.settings["class_weight"])
            by_label = dict(
                zip(Vocabulary(self.labels).respell([*given]), given.values(), strict=True)
            )
        weights = np.array([by_label.get(label, 1.0) for label in truth], np.float64)
        return weights / float(weights.mean())

    def _auc(self, predictions: Sequence[Prediction], truth: Sequence[str]) -> float | None:
        """The mean over the labels of how well each one's probability tells it from the rest."""
        areas = []
        for label in self.labels:
            chances = np.array([prediction.probabilities[label] for prediction in predictions])
            if 0 < (is_label := np.array(truth, object) == label).sum() < len(truth):
                areas.append(area_under_curve(chances[is_label], chances[~is_label]))
        return fmean(areas) if areas else None

    def _by_label(self, table: Floats) -> Iterator[dict[str, float]]:
        return map(dict, map(zip, repeat(self.labels), table.tolist()))


def measure_of(measured: Mapping[str, Any]) -> str:
    """The accuracy that a build aimed at. One that has a figure and names no kind was balanced."""
    kind = measured.get("accuracy_kind", "balanced" if "accuracy" in measured else "plain")
    return f"{kind}_accuracy" if kind in ("balanced", "weighted") else "accuracy"


@compiled
def _softmax(
    scores: Floats, errors: Floats, temperature: float, offsets: Floats, result: Floats
) -> None:
    """At the calibrated temperature, and flattened by shot noise (the probit approximation).

    The `offsets` undo the class weights of training, so that the probabilities are the real rates.
    """
    num_labels = scores.shape[1]
    for row in range(len(scores)):
        noise, highest, whole = 0.0, -math.inf, 0.0
        for label in range(num_labels):
            noise += errors[row, label] * errors[row, label] / num_labels
            highest = max(highest, scores[row, label])
        scale = math.sqrt(temperature * temperature + math.pi / 4 * noise)
        for label in range(num_labels):
            result[row, label] = math.exp((scores[row, label] - highest) / scale + offsets[label])
            whole += result[row, label]
        for label in range(num_labels):
            result[row, label] /= whole
