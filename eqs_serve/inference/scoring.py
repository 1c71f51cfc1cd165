"""The one scoring rule, for every model, task and back end. Nothing here sees a state.

    score = bias + Σ over circuits and their listed outcomes of weight · frequency

The listed outcomes of all circuits stand in one row, circuit after circuit: those of circuit c
are ``starts[c]:starts[c + 1]``. Counts, probabilities and weights all follow that order. Counts and
probabilities are (inputs, listed outcomes), and shots are (inputs, circuits).
"""

import math
from dataclasses import dataclass

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Floats, Integers
from eqs_serve.jit import compiled

UNSEEN = 0.5  # of a shot, in a standard error: see `ScoringRule.estimate`


@dataclass(frozen=True, slots=True)
class ScoringRule:
    starts: Integers
    weights: Floats  # (listed outcomes, scores)
    bias: Floats

    @classmethod
    def of(cls, bundle: Bundle) -> "ScoringRule":
        starts = np.cumsum([0, *(len(circuit.outcomes) for circuit in bundle.circuits)])
        weights = np.concatenate([circuit.weights for circuit in bundle.circuits])
        return cls(starts, np.array(weights, np.float64, order="C"), np.array(bundle.bias, float))

    def exact(self, probabilities: Floats) -> Floats:
        return self.bias + each_times(probabilities, self.weights)

    def estimate(self, counts: Floats, shots: Integers) -> Floats:
        """The scores and their standard errors, (2, inputs, scores).

        Shots cannot show the variance that an outcome adds until it has been seen. So of those not
        seen, the one that would move a score most counts as the share `UNSEEN` of a shot.
        """
        table = np.zeros((2, len(counts), len(self.bias)))
        _estimate(self.starts, self.weights, self.bias, counts, shots, table)
        return table


def each_times(rows: Floats, matrix: Floats) -> Floats:
    """``rows @ matrix``, a row at a time, so that no last bit depends on the rest of the batch."""
    return (rows[:, None] @ matrix)[:, 0]


@compiled
def _estimate(
    starts: Integers,
    weights: Floats,
    bias: Floats,
    counts: Floats,
    shots: Integers,
    table: Floats,
) -> None:
    for row in range(len(counts)):
        for column in range(len(bias)):
            score, variance, heaviest = bias[column], 0.0, 0.0
            for circuit in range(len(starts) - 1):
                share, mean, unlisted = 1 / shots[row, circuit], 0.0, float(shots[row, circuit])
                for outcome in range(starts[circuit], starts[circuit + 1]):
                    mean += counts[row, outcome] * weights[outcome, column]
                    unlisted -= counts[row, outcome]
                mean *= share
                score, square = score + mean, mean * share * mean * share
                variance += unlisted * square
                heaviest = max(heaviest, square * (unlisted == 0))
                for outcome in range(starts[circuit], starts[circuit + 1]):
                    move = (weights[outcome, column] - mean) * share
                    variance += counts[row, outcome] * move * move
                    heaviest = max(heaviest, move * move * (counts[row, outcome] == 0))
            table[0, row, column] = score
            table[1, row, column] = math.sqrt(max(variance + UNSEEN * heaviest, 0.0))
