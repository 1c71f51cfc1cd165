"""From counts to scores, their noise and class probabilities. Nothing here sees a state.

The listed outcomes of all circuits stand in one row, circuit after circuit: those of circuit c
are ``starts[c]:starts[c + 1]``. Counts, probabilities and weights all follow that order.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eqs_serve.jit import compiled

Floats = NDArray[np.float64]
DEFAULT_CONFIDENCE = 0.99  # what `resolved` means when a request names no confidence
_FIRST_ROUND = 32


def rounds(shots: int) -> list[int]:
    """The shot totals at which to look at the counts: doubling, and ending at `shots`."""
    totals = [shots]
    while totals[-1] >= 2 * _FIRST_ROUND:
        totals.append((totals[-1] + 1) // 2)
    return totals[::-1]


@compiled
def estimate(
    counts: Floats, shots: Floats, starts: NDArray[np.int64], weights: Floats, bias: Floats
) -> tuple[Floats, Floats, float]:
    """Scores, their standard errors, and the risk that exact scores would have another winner.

    The risk sums, over the other labels, the normal tail of the winner's lead. Each lead's variance
    includes one imagined shot of its heaviest outcome, so that a few shots that happen to agree
    do not pass for certainty.
    """
    num_labels = len(bias)
    means = np.zeros((len(shots), num_labels))
    scores = bias.copy()
    for circuit in range(len(shots)):
        for outcome in range(starts[circuit], starts[circuit + 1]):
            frequency = counts[outcome] / shots[circuit]
            for label in range(num_labels):
                means[circuit, label] += frequency * weights[outcome, label]
        for label in range(num_labels):
            scores[label] += means[circuit, label]
    winner = 0
    for label in range(num_labels):
        if scores[label] > scores[winner]:
            winner = label
    variances, lead_variances, heaviest = (
        np.zeros(num_labels),
        np.zeros(num_labels),
        np.zeros(num_labels),
    )
    for circuit in range(len(shots)):
        share = 1 / shots[circuit]
        for outcome in range(starts[circuit], starts[circuit + 1]):
            scale = counts[outcome] * share * share
            for label in range(num_labels):
                lead = weights[outcome, winner] - weights[outcome, label]
                variances[label] += scale * weights[outcome, label] ** 2
                lead_variances[label] += scale * lead**2
                heaviest[label] = max(heaviest[label], (lead * share) ** 2)
        for label in range(num_labels):
            variances[label] -= share * means[circuit, label] ** 2
            lead_variances[label] -= share * (means[circuit, winner] - means[circuit, label]) ** 2
    risk = 0.0
    for label in range(num_labels):
        variances[label] = math.sqrt(max(variances[label], 0.0))
        if label != winner:
            spread = math.sqrt(2 * max(lead_variances[label] + heaviest[label], 1e-300))
            risk += 0.5 * math.erfc((scores[winner] - scores[label]) / spread)
    return scores, variances, risk


@compiled
def softmax(scores: Floats, errors: Floats, temperature: float, result: Floats) -> None:
    """At the calibrated temperature, and flattened by shot noise (the probit approximation)."""
    noise, highest, whole = 0.0, -math.inf, 0.0
    for error in errors:
        noise += error * error / len(scores)
    for score in scores:
        highest = max(highest, score)
    scale = math.sqrt(temperature**2 + math.pi / 4 * noise)
    for label in range(len(scores)):
        result[label] = math.exp((scores[label] - highest) / scale)
        whole += result[label]
    for label in range(len(scores)):
        result[label] /= whole


def class_probabilities(
    scores: list[float], errors: list[float], temperature: float
) -> list[float]:
    result = np.empty(len(scores))
    softmax(np.array(scores, float), np.array(errors, float), float(temperature), result)
    probabilities: list[float] = result.tolist()
    return probabilities
