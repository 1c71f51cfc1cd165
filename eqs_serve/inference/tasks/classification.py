"""One score a label: the highest wins, and their softmax gives the class probabilities."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError, count, quote
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.scoring import ScoringRule, score_counts
from eqs_serve.inference.tasks.values import refuse_inlier
from eqs_serve.inference.tasks.votes import pairwise_scores
from eqs_serve.jit import compiled


class Classification:
    """A `Task`. Its estimate has three rows: scores, standard errors and class probabilities."""

    outputs: tuple[str, ...] = ("label", "scores")
    measure = "accuracy"

    def __init__(self, bundle: Bundle, rule: ScoringRule) -> None:
        self._bundle, self.labels, self._circuits = bundle, bundle.labels, len(bundle.circuits)
        self._constants = rule.starts, rule.weights, rule.bias, float(bundle.temperature)

    def check(self, options: Options) -> None:
        if options.standard_error is not None:
            raise InputError("a classifier gives no value with a standard_error: use confidence")

    def estimate(self, counts: Floats, shots: Floats) -> tuple[Floats, float]:
        table = np.zeros((3, len(self.labels)))
        return table, _estimate(counts, shots, table, *self._constants)

    def error(self, estimate: Floats) -> float:
        return float(estimate[1].max())

    def answer(self, estimate: Floats, shots: int, resolved: bool) -> Prediction:
        return self._prediction(estimate, self._circuits, shots, resolved)

    def exact_answer(self, scores: Floats) -> Prediction:
        return self._prediction(_noiseless(scores, self._bundle.temperature), self._circuits)

    def kernel_answer(self, decisions: Floats) -> Prediction:
        baseline = self._bundle.baseline
        assert baseline is not None
        scores = decisions if baseline.ties is None else pairwise_scores(decisions, baseline.ties)
        table = _noiseless(scores, baseline.temperature)
        return self._prediction(table, self._bundle.support_circuits)

    def agree(self, first: Prediction, second: Prediction) -> bool:
        return first.label == second.label

    def agreement(self, ours: Sequence[Prediction], theirs: Sequence[Prediction]) -> float | None:
        return fmean(map(self.agree, ours, theirs))

    def review(self, truth: Sequence[str], inlier: str | None) -> list[str]:
        refuse_inlier(inlier)
        if not (unknown := [label for label in truth if label not in self.labels]):
            return []
        example = f"such as {quote(unknown[0])} (the model has {quote(self.labels[0])})"
        if len(unknown) == len(truth):
            raise InputError(f"the data has only labels that the model lacks, {example}")
        return [f"labels that the model lacks, {example}, make {count(len(unknown), 'error')}"]

    def evaluate(
        self, predictions: Sequence[Prediction], truth: Sequence[str], inlier: str | None = None
    ) -> dict[str, Any]:
        """The constant always answers the training set's commonest label, where that is known."""
        samples, predicted = Counter(truth), Counter(p.label for p in predictions)
        right = Counter(t for p, t in zip(predictions, truth, strict=True) if p.label == t)
        constant = self._bundle.measured.get("commonest_label", samples.most_common(1)[0][0])
        return {
            "accuracy": right.total() / len(truth),
            "balanced_accuracy": fmean(right[label] / samples[label] for label in samples),
            "constant_accuracy": samples[constant] / len(truth),
            "per_label": {
                label: {
                    "samples": samples[label],
                    "accuracy": right[label] / samples[label] if samples[label] else None,
                    "predicted": predicted[label],
                }
                for label in dict.fromkeys([*self.labels, *samples])
            },
        }

    def _prediction(
        self, table: Floats, circuits: int, shots: int = 0, resolved: bool | None = None
    ) -> Prediction:
        labels, (scores, errors, probabilities) = self.labels, table.tolist()
        return Prediction(
            labels[scores.index(max(scores))],
            dict(zip(labels, scores, strict=True)),
            dict(zip(labels, probabilities, strict=True)),
            shots,
            circuits,
            None if resolved is None else dict(zip(labels, errors, strict=True)),
            resolved,
        )


def _noiseless(scores: Floats, temperature: float) -> Floats:
    table = np.zeros((3, len(scores)))
    table[0] = scores
    _softmax(table, float(temperature))
    return table


@compiled
def _softmax(table: Floats, temperature: float) -> None:
    """At the calibrated temperature, and flattened by shot noise (the probit approximation)."""
    scores, errors, result = table[0], table[1], table[2]
    noise, highest, whole = 0.0, -math.inf, 0.0
    for label in range(len(scores)):
        noise, highest = noise + errors[label] ** 2 / len(scores), max(highest, scores[label])
    scale = math.sqrt(temperature**2 + math.pi / 4 * noise)
    for label in range(len(scores)):
        result[label] = math.exp((scores[label] - highest) / scale)
        whole += result[label]
    for label in range(len(scores)):
        result[label] /= whole


@compiled
def _estimate(
    counts: Floats,
    shots: Floats,
    table: Floats,
    starts: NDArray[np.int64],
    weights: Floats,
    bias: Floats,
    temperature: float,
) -> float:
    """Fill `table`, and return the risk that exact scores would have another winner.

    The risk sums, over the other labels, the normal tail of the winner's lead. Each lead's variance
    includes one imagined shot of its heaviest outcome, so that a few shots that happen to agree
    do not pass for certainty.
    """
    scores, means, winner, risk = table[0], np.zeros((len(shots), len(bias))), 0, 0.0
    for label in range(len(bias)):
        scores[label] = bias[label]
    score_counts(counts, shots, starts, weights, means, scores, table[1])
    _softmax(table, temperature)
    for label in range(len(bias)):
        winner = label if scores[label] > scores[winner] else winner
    for label in range(len(bias)):
        variance = heaviest = 0.0
        for circuit in range(len(shots)):
            share = 1 / shots[circuit]
            for outcome in range(starts[circuit], starts[circuit + 1]):
                square = ((weights[outcome, winner] - weights[outcome, label]) * share) ** 2
                variance, heaviest = variance + counts[outcome] * square, max(heaviest, square)
            variance -= share * (means[circuit, winner] - means[circuit, label]) ** 2
        spread = math.sqrt(2 * max(variance + heaviest, 1e-300))
        risk += (label != winner) * 0.5 * math.erfc((scores[winner] - scores[label]) / spread)
    return risk
