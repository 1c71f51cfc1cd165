"""A weight on each qubit's bit, and on pairs of them. Every shot tells something.

After the terms' totals, the sums hold two matrices for each circuit. With s for the scores of one
shot, these are the totals of s[a]·s[b] and of s[a]²·s[b]. They give the moments of every lead.
"""

import math
from typing import Any, cast

import numpy as np

from eqs_serve.bundle import Bundle, LocalCircuit
from eqs_serve.engine.contract import Bits, Floats, Integers, Masks, to_masks
from eqs_serve.engine.terms import Scorer
from eqs_serve.inference.readouts.contract import UNSEEN, Leads, each_times
from eqs_serve.inference.readouts.drawn import SECONDS_A_PRODUCT, SECONDS_A_QUBIT, ShotByShot
from eqs_serve.jit import compiled, inline


class LocalTerms(ShotByShot):
    rule = (
        "score[l] = bias[l] + the sum, over circuits, of the mean over the shots of "
        "terms @ weights[:, l]. With z[i] = 1 - 2 * bit[i] - centres[i] and y = sums @ z, a shot's "
        "terms are each z[i], then z[i] * z[j] for each of the pairs, then y[r] * y[s] for each r "
        "and each s from r on."
    )

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self.circuits = circuits = cast(tuple[LocalCircuit, ...], bundle.circuits)
        self._shape = len(circuits), 2, len(self.bias), len(self.bias)
        self.width += math.prod(self._shape)
        self._scorers = [Scorer(circuit.terms, circuit.weights) for circuit in circuits]
        self._imagined = np.array(list(map(self._imagined_shot, range(len(circuits)))))
        weights = self.weights.size + sum(circuit.terms.sums.size for circuit in circuits)
        self.seconds_a_shot = (
            len(circuits) * bundle.num_qubits * SECONDS_A_QUBIT + weights * SECONDS_A_PRODUCT
        )

    def expected(self, circuit: int, bits: Bits) -> Floats:
        return self.circuits[circuit].terms.expectations(*bits.correlations())

    def add_masks(self, sums: Floats, circuit: int, masks: Masks, counts: Floats) -> None:
        totals, scores = self._scorers[circuit](masks, counts)
        sums[self.starts[circuit] : self.starts[circuit + 1]] += totals
        squares, cubes = sums[len(self.weights) :].reshape(self._shape)[circuit]
        counted = scores * counts
        squares += counted @ scores.T
        cubes += (counted * scores) @ scores.T

    def estimate(self, sums: Floats, shots: Integers) -> Floats:
        means, variances = self._each_circuit(sums, shots)
        errors = np.sqrt((variances / shots[..., None]).sum(axis=1))
        return np.array([self.bias + means.sum(axis=1), errors])

    def deviations(self, sums: Floats, shots: Integers) -> Floats:
        return np.sqrt(self._each_circuit(sums, shots)[1][..., 0])

    def leads(self, sums: Floats, shots: Integers) -> Leads:
        means, powers = self._averages(sums, shots)
        return Leads(*_leads(self.bias, self._imagined, means, powers, shots))

    def exported(self, circuit: int) -> dict[str, Any]:
        terms, weights = self.circuits[circuit].terms, self.circuits[circuit].weights
        arrays = {"centres": terms.centres, "pairs": terms.pairs, "sums": terms.sums}
        return {key: array.tolist() for key, array in (arrays | {"weights": weights}).items()}

    def _averages(self, sums: Floats, shots: Integers) -> tuple[Floats, Floats]:
        """For each input and circuit, the means of a shot's scores and of its two matrices."""
        means = np.empty((*shots.shape, len(self.bias)))
        for circuit in range(shots.shape[1]):
            part = slice(self.starts[circuit], self.starts[circuit + 1])
            means[:, circuit] = each_times(sums[:, part], self.weights[part])
        powers = sums[:, len(self.weights) :].reshape(-1, *self._shape)
        return means / shots[..., None], powers / shots[..., None, None, None]

    def _each_circuit(self, sums: Floats, shots: Integers) -> tuple[Floats, Floats]:
        """The mean and the variance of one shot's scores, each (inputs, circuits, scores)."""
        means, powers = self._averages(sums, shots)
        seen = np.maximum(powers[:, :, 0].diagonal(axis1=2, axis2=3) - means**2, 0)
        return means, seen + UNSEEN * self._imagined[:, :-1, -1] ** 2 / shots[..., None]

    def _imagined_shot(self, circuit: int) -> Floats:
        """How far a shot that has not been seen may move each score against each other, or 0.

        That is as far as the heaviest bit moves it, or as all bits do if they are coin tosses.
        """
        usual = self.circuits[circuit].terms.centres < 0
        bits = usual ^ np.eye(len(usual) + 1, len(usual), dtype=bool)
        scores = self._scorers[circuit](to_masks(bits), np.ones(len(bits)))[1]
        moves = np.pad(scores[:, :-1] - scores[:, -1:], ((0, 1), (0, 0)))
        gaps = (np.abs(moves - own) for own in moves)
        return np.array([np.maximum(g.max(axis=1), np.linalg.norm(g, axis=1) / 2) for g in gaps])


@inline
def _entry(matrix: Floats, row: int, column: int) -> float:
    """A single score has a second beside it, which is always 0."""
    return float(matrix[row, column]) if max(row, column) < len(matrix) else 0.0


@compiled
def _leads(
    bias: Floats, imagined: Floats, means: Floats, powers: Floats, shots: Integers
) -> tuple[Floats, Floats]:
    (size, circuits), scores = shots.shape, max(len(bias), 2)
    moments, spreads = np.zeros((size, 3, scores)), np.empty((size, circuits, scores))
    own = np.zeros((circuits, scores))
    for row in range(size):
        leads, a = moments[row, 0], 0
        for b in range(len(bias)):
            leads[b] = bias[b]
            for circuit in range(circuits):
                own[circuit, b] = means[row, circuit, b]
                leads[b] += own[circuit, b]
        for b in range(scores):
            a = b if leads[b] > leads[a] else a
        highest = leads[a]
        for b in range(scores):
            leads[b], cut = math.inf if b == a else highest - leads[b], 0.0
            for circuit in range(circuits):
                two, three = powers[row, circuit, 0], powers[row, circuit, 1]
                mean, share = own[circuit, a] - own[circuit, b], 1 / shots[row, circuit]
                square = _entry(two, a, a) - 2 * _entry(two, a, b) + _entry(two, b, b)
                cube = _entry(three, a, a) - _entry(three, b, b)
                cube += 3 * (_entry(three, b, a) - _entry(three, a, b))
                variance, move = max(square - mean * mean, 0.0), imagined[circuit, a, b]
                moments[row, 1, b] += variance * share
                moments[row, 2, b] += (cube - mean * (3 * variance + mean * mean)) * share * share
                spreads[row, circuit, b] = variance + move * move * share
                cut = max(cut, move * share)
            moments[row, 1, b] += cut * cut
            moments[row, 2, b] -= cut * cut * cut
    return moments, spreads
