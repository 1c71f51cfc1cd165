"""Gaussians of the distances between each qubit's ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ and those of some centres.

After the totals of each qubit's sign, the sums hold a matrix for each circuit: the totals of the
products of two signs. A score is no mean over shots, so its noise is that of its tangent plane.
"""

import math
from typing import Any, cast

import numpy as np

from eqs_serve.bundle import BasisCircuit, Bundle
from eqs_serve.engine.contract import Bits, Floats, Integers, Masks, from_masks
from eqs_serve.engine.gaussians import gaussians
from eqs_serve.inference.readouts.contract import UNSEEN, Leads, each_times
from eqs_serve.inference.readouts.drawn import SECONDS_A_PRODUCT, SECONDS_A_QUBIT, ShotByShot


class NearnessToCentres(ShotByShot):
    rule = (
        "score[l] = bias[l] + the sum, over centres k, of weights[k][l] * exp(-gamma / 2 * d[k]). "
        "With z[i] the mean of 1 - 2 * bit[i] over a circuit's shots, d[k] is the sum, over "
        "circuits and their bits, of (z[i] - centres[k][i])^2 - (1 - z[i]^2) / (shots - 1), or 0 "
        "if that sum is negative."
    )

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        assert bundle.gaussians is not None
        self._circuits = circuits = cast(tuple[BasisCircuit, ...], bundle.circuits)
        self._gamma, self._centres = (
            bundle.gaussians.gamma,
            np.hstack([c.centres for c in circuits]),
        )
        self._shape = len(circuits), bundle.num_qubits, bundle.num_qubits
        self.seconds_a_shot = self.width * (SECONDS_A_QUBIT + self._shape[1] * SECONDS_A_PRODUCT)
        self.width += math.prod(self._shape)

    def expected(self, circuit: int, bits: Bits) -> Floats:
        return bits.correlations()[0]

    def add_masks(self, sums: Floats, circuit: int, masks: Masks, counts: Floats) -> None:
        signs = 1 - 2 * from_masks(masks, len(counts)).astype(np.float32)
        counted = signs * counts.astype(np.float32)[:, None]
        sums[self.starts[circuit] : self.starts[circuit + 1]] += counted.sum(axis=0)
        sums[self.starts[-1] :].reshape(self._shape)[circuit] += counted.T @ signs

    def exact(self, expectations: Floats) -> Floats:
        return self.bias + each_times(self._terms(expectations), self.weights)

    def estimate(self, sums: Floats, shots: Integers) -> Floats:
        scores, slopes = self._tangent(sums, shots)
        seen, moves = self._one_shot(sums, shots, slopes)
        variances = (seen + UNSEEN * moves**2 / shots[..., None]) / shots[..., None]
        return np.array([scores, np.sqrt(variances.sum(axis=1))])

    def deviations(self, sums: Floats, shots: Integers) -> Floats:
        seen, moves = self._one_shot(sums, shots, self._tangent(sums, shots)[1])
        return np.asarray(np.sqrt(seen[..., 0] + UNSEEN * moves[..., 0] ** 2 / shots))

    def leads(self, sums: Floats, shots: Integers) -> Leads:
        """Of the third moment, only the imagined shot's is known."""
        scores, slopes = self._tangent(sums, shots)
        if len(self.bias) == 1:
            scores, slopes = (np.concatenate([a, 0 * a], axis=1) for a in (scores, slopes))
        winners, shares = (np.arange(len(sums)), scores.argmax(axis=1)), 1 / shots[..., None]
        leads = scores[winners][:, None] - scores
        leads[winners] = np.inf
        seen, moves = self._one_shot(sums, shots, slopes[winners][:, None] - slopes)
        cuts = (moves * shares).max(axis=1)
        moments = leads, (seen * shares).sum(axis=1) + cuts**2, -(cuts**3)
        return Leads(np.stack(moments, axis=1), np.ascontiguousarray(seen + moves**2 * shares))

    def exported(self, circuit: int) -> dict[str, Any]:
        return {"centres": self._circuits[circuit].centres.tolist()}

    def exported_once(self) -> dict[str, Any]:
        return {"gamma": self._gamma, "weights": self.weights.tolist()}

    def _terms(self, means: Floats, excess: Floats | float = 0) -> Floats:
        """An input at a time, so that no last bit depends on the rest of the batch."""
        return gaussians(means[:, None], self._centres, self._gamma, excess)[:, 0]

    def _tangent(self, sums: Floats, shots: Integers) -> tuple[Floats, Floats]:
        """The scores, and their slopes in the means: (inputs, scores, means)."""
        means = self.means(sums, shots)
        variances = (1 - means**2) / np.repeat(np.maximum(shots - 1, 1), self._shape[1], axis=1)
        terms = self._terms(means, variances.sum(axis=1)[:, None, None])
        weighed = terms[:, None] * self.weights.T
        totals = weighed.sum(axis=2)
        slopes = self._gamma * (weighed @ self._centres - totals[..., None] * means[:, None])
        return self.bias + totals, slopes

    def _one_shot(self, sums: Floats, shots: Integers, slopes: Floats) -> tuple[Floats, Floats]:
        """The variance that a shot has given planes with these slopes, and an imagined shot's move.

        That is as far as the heaviest bit moves one, or as all bits do if they are coin tosses.
        Both are (inputs, circuits, planes).
        """
        size, (circuits, qubits, _) = len(sums), self._shape
        slopes = slopes.reshape(size, -1, circuits, qubits).swapaxes(1, 2)
        means = self.means(sums, shots).reshape(size, circuits, 1, qubits)
        products = sums[:, self.starts[-1] :].reshape(size, *self._shape)
        squares = np.vecdot(slopes @ products, slopes) / shots[..., None]
        moves = np.maximum(2 * np.abs(slopes).max(axis=3), np.linalg.norm(slopes, axis=3))
        return np.maximum(squares - np.vecdot(slopes, means) ** 2, 0), moves
