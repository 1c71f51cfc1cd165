"""A weight on each of some listed outcomes. The sums are their counts."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np

from eqs_serve.bundle import Bundle, ReadoutCircuit
from eqs_serve.engine.contract import Distribution, Floats, Integers, Measurement, Measuring
from eqs_serve.inference.readouts.contract import UNSEEN, Leads, Outcomes, Readout
from eqs_serve.jit import compiled, helper


class ListedOutcomes(Readout):
    rule = (
        "score[l] = bias[l] + the sum, over circuits and their listed bit strings, of "
        "weights[bits][l] * counts[bits] / shots. Other bit strings weigh nothing."
    )

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self._circuits = cast(tuple[ReadoutCircuit, ...], bundle.circuits)
        self._num_qubits, zero = bundle.num_qubits, (0, int(len(self.bias) == 1))
        self._racing = np.pad(self.weights, ((0, 0), zero)), np.pad(self.bias, zero)

    @cached_property
    def _members(self) -> list[list[list[int]]]:
        return [circuit.members(self._num_qubits) for circuit in self._circuits]

    def on(self, engine: Measuring) -> Callable[[Any], Distribution]:
        return engine.listed(
            [
                Measurement(c.read(self._num_qubits), c.outcomes.tolist(), c.measured, c.flips)
                for c in self._circuits
            ]
        )

    def add(self, sums: Floats, circuit: int, outcomes: Outcomes) -> None:
        listed = [sum(outcomes.get(k, 0) for k in exact) for exact in self._members[circuit]]
        sums[self.starts[circuit] : self.starts[circuit + 1]] += listed

    def estimate(self, sums: Floats, shots: Integers) -> Floats:
        """The imagined outcome is the one, of those not seen, that would move a score most."""
        table = np.zeros((2, len(sums), len(self.bias)))
        _estimate(self.starts, self.weights, self.bias, sums, shots, table)
        return table

    def deviations(self, sums: Floats, shots: Integers) -> Floats:
        weights, starts = self.weights[:, 0], self.starts[:-1]
        means = np.add.reduceat(sums * weights, starts, axis=1) / shots
        squares = np.add.reduceat(sums * weights**2, starts, axis=1)
        squares += UNSEEN * np.maximum.reduceat(weights**2, starts)
        return np.asarray(np.sqrt(np.maximum(squares / shots - means**2, 0)))

    def leads(self, sums: Floats, shots: Integers) -> Leads:
        return Leads(*_leads(self.starts, *self._racing, sums, shots))

    def exported(self, circuit: int) -> dict[str, Any]:
        own = self._circuits[circuit]
        spelling = f"0{len(own.qubits(self._num_qubits))}b"
        rows = zip(self._members[circuit], own.weights.tolist(), strict=True)
        return {"weights": {format(k, spelling): row for exact, row in rows for k in exact}}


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


@helper
def _weigh_leads(
    starts: Integers,
    weights: Floats,
    bias: Floats,
    counts: Floats,
    shots: Integers,
    means: Floats,
    spreads: Floats,
    table: Floats,
) -> None:
    """Those of one input. `means` is (circuits, scores), and `table` has two spare rows."""
    leads, variances, skews, worst, cuts = table[0], table[1], table[2], table[3], table[4]
    num_scores, winner = len(bias), 0
    for score in range(num_scores):
        leads[score] = bias[score]
        variances[score] = skews[score] = cuts[score] = 0
    for circuit in range(len(shots)):
        for score in range(num_scores):
            means[circuit, score] = spreads[circuit, score] = 0
        for outcome in range(starts[circuit], starts[circuit + 1]):
            frequency = counts[outcome] / shots[circuit]
            for score in range(num_scores):
                means[circuit, score] += frequency * weights[outcome, score]
        for score in range(num_scores):
            leads[score] += means[circuit, score]
    for score in range(num_scores):
        winner = score if leads[score] > leads[winner] else winner
    highest = leads[winner]
    for circuit in range(len(shots)):
        share, unlisted, end = 1 / shots[circuit], float(shots[circuit]), starts[circuit + 1]
        for score in range(num_scores):
            worst[score] = 0
        for outcome in range(starts[circuit], end + 1):  # The last is "anything else".
            is_listed, place = outcome < end, min(outcome, end - 1)
            count = counts[place] if is_listed else max(unlisted, 0.0)
            unlisted -= count
            own = is_listed * weights[place, winner] - means[circuit, winner]
            for score in range(num_scores):
                move = share * (own - is_listed * weights[place, score] + means[circuit, score])
                spreads[circuit, score] += count * move * move
                skews[score] += count * move * move * move
                worst[score] = min(worst[score], move)
        for score in range(num_scores):
            variances[score] += spreads[circuit, score]
            spreads[circuit, score] = (
                spreads[circuit, score] + worst[score] * worst[score]
            ) * shots[circuit]
            cuts[score] = min(cuts[score], worst[score])
    for score in range(num_scores):
        leads[score] = math.inf if score == winner else highest - leads[score]
        variances[score] += cuts[score] * cuts[score]
        skews[score] += cuts[score] * cuts[score] * cuts[score]


@compiled
def _leads(
    starts: Integers, weights: Floats, bias: Floats, counts: Floats, shots: Integers
) -> tuple[Floats, Floats]:
    shape = len(counts), shots.shape[1], len(bias)
    moments, spreads = np.empty((len(counts), 3, len(bias))), np.empty(shape)
    means, table = np.empty(shape[1:]), np.empty((5, len(bias)))
    for row in range(len(counts)):
        _weigh_leads(starts, weights, bias, counts[row], shots[row], means, spreads[row], table)
        for moment in range(3):
            for score in range(len(bias)):
                moments[row, moment, score] = table[moment, score]
    return moments, spreads
