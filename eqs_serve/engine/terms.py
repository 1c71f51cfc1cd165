"""The terms of a local readout: functions of the measured bits, of degree one and two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eqs_serve.engine.contract import Floats, Integers, Masks
from eqs_serve.engine.dense.kernels import Four
from eqs_serve.engine.dense.simd import NUM_LANES, Lanes, blend, load, splat, store, total
from eqs_serve.engine.mps.lanes import aligned
from eqs_serve.engine.mps.order import NATURAL, Order
from eqs_serve.jit import compiled, helper, inline

Singles = NDArray[np.float32]
_TILE = 4 * NUM_LANES  # shots that are scored together. Each term has a row of so many floats.


@dataclass(frozen=True)
class Terms:
    """With zᵢ = 1 − 2·bitᵢ − centres[i] and y = sums @ z, the terms are, in this order:

    each zᵢ; zᵢzⱼ for each of the `pairs`; and yᵣyₛ for all r ≤ s, with r changing slowest.

    The last kind weighs every pair of qubits, at a cost that grows only with their number.

    >>> Terms(np.zeros(2), np.array([[0, 1]]), np.ones((1, 2))).values(np.array([1, -1])).tolist()
    [1.0, -1.0, -1.0, 0.0]
    """

    centres: Floats  # (qubits,)
    pairs: Integers  # (pairs, 2), the lower qubit first
    sums: Floats  # (sums, qubits)

    @classmethod
    def of_all_pairs(cls, width: int) -> "Terms":
        return cls(
            np.zeros(width), np.column_stack(np.triu_indices(width, 1)), np.zeros((0, width))
        )

    @classmethod
    def of_neighbours(cls, width: int, order: Order = NATURAL) -> "Terms":
        return cls(np.zeros(width), order.neighbours(width), np.zeros((0, width)))

    def __len__(self) -> int:
        return len(self.centres) + len(self.pairs) + len(self.sums) * (len(self.sums) + 1) // 2

    @cached_property
    def products(self) -> Integers:
        """(2, products): the r and the s of each."""
        return np.array(np.nonzero(np.tri(len(self.sums), dtype=bool).T))

    def values(self, signs: Floats) -> Floats:
        """From (…, qubits) of 1 − 2·bit, to (…, terms)."""
        kind = np.result_type(signs, np.float32)
        z = signs - self.centres.astype(kind)
        y = z @ self.sums.T.astype(kind)
        factors = ((z, self.pairs.T), (y, self.products))
        return np.concatenate([z, *(v.take(a, -1) * v.take(b, -1) for v, (a, b) in factors)], -1)

    def expectations(self, means: Floats, covariances: Floats) -> Floats:
        """From what `Bits.correlations` gives."""
        width, reach = covariances.shape
        (low, high), found = self.pairs.T, self.values(means)
        of_pairs = covariances[low, np.minimum(high - low, reach - 1)] * (high - low < reach)
        padded = np.zeros((width + reach - 1, len(self.sums)))
        padded[:width] = self.sums.T
        onwards = (sliding_window_view(padded, reach, axis=0) @ covariances[..., None])[..., 0]
        half = self.sums @ (onwards - padded[:width] * covariances[:, :1] / 2)
        found[width:] += np.append(of_pairs, (half + half.T)[tuple(self.products)])
        return found


class Scorer:
    """Weighs the terms of many shots. `weights` is (terms, scores)."""

    def __init__(self, terms: Terms, weights: Floats) -> None:
        self._unit = float(np.abs(weights).max()) or 1.0  # Single precision has little range.
        self._shape, self._centres = weights.shape, terms.centres.astype(np.float32)
        self._sums, self._weights = _in_fours(terms.sums), _in_fours(weights.T / self._unit)
        self._factors = np.concatenate([terms.pairs, len(terms) + terms.products.T])

    def __call__(self, masks: Masks, counts: Floats) -> tuple[Floats, Floats]:
        """Each term's total over outcomes with these `counts`, and the (scores, outcomes)."""
        padded = np.zeros(-(-len(counts) // _TILE) * _TILE, np.float32)
        padded[: len(counts)] = counts
        totals, scores = np.empty(self._shape[0]), np.empty((self._shape[1], len(padded)))
        constants = self._centres, self._sums, self._factors, self._weights, self._unit
        _score(*constants, masks, padded, totals, scores)
        return totals, scores[:, : len(counts)]


def _in_fours(rows: Floats) -> Singles:
    return np.ascontiguousarray(np.pad(rows, ((0, -len(rows) % 4), (0, 0))), np.float32)


@inline
def _row(work: Singles, row: int) -> Four:
    at = row * _TILE
    return load(work, at), load(work, at + 16), load(work, at + 32), load(work, at + 48)


@inline
def _set_row(work: Singles, row: int, values: Four) -> None:
    for part in range(4):
        store(work, row * _TILE + part * NUM_LANES, values[part])


@inline
def _add(sums: Four, factor: Lanes, row: Four) -> Four:
    a, b, c, d = sums
    return a + factor * row[0], b + factor * row[1], c + factor * row[2], d + factor * row[3]


@helper
def _multiply(matrix: Singles, work: Singles, to: int) -> None:
    """Write the product of `matrix` with the first rows of `work`, four of its rows at a time."""
    for first in range(0, len(matrix), 4):
        a = b = c = d = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for inner in range(matrix.shape[1]):
            row = _row(work, inner)
            a = _add(a, splat(matrix[first, inner]), row)
            b = _add(b, splat(matrix[first + 1, inner]), row)
            c = _add(c, splat(matrix[first + 2, inner]), row)
            d = _add(d, splat(matrix[first + 3, inner]), row)
        _set_row(work, to + first, a)
        _set_row(work, to + first + 1, b)
        _set_row(work, to + first + 2, c)
        _set_row(work, to + first + 3, d)


@compiled
def _score(
    centres: Singles,
    sums: Singles,
    factors: Integers,
    weights: Singles,
    unit: float,
    masks: Masks,
    counts: Singles,
    totals: Floats,
    scores: Floats,
) -> None:
    """The rows of `work` are the terms, then the sums, and then the scores."""
    width, size, last = len(centres), len(totals), masks.shape[1] - 1
    work, running = aligned(_TILE * (size + len(sums) + len(weights))), aligned(NUM_LANES * size)
    running[:] = 0
    for tile in range(len(counts) // _TILE):
        for qubit in range(width):
            zero, one = splat(1 - centres[qubit]), splat(-1 - centres[qubit])
            for part in range(4):
                mask = np.int64(masks[qubit, min(4 * tile + part, last)])
                store(work, qubit * _TILE + part * NUM_LANES, blend(mask, zero, one))
        _multiply(sums, work, size)
        for index in range(len(factors)):
            x, y = _row(work, factors[index, 0]), _row(work, factors[index, 1])
            _set_row(work, width + index, (x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3]))
        _multiply(weights, work, size + len(sums))
        a, b, c, d = _row(counts, tile)
        for term in range(size):
            x, at = _row(work, term), term * NUM_LANES
            store(running, at, load(running, at) + a * x[0] + b * x[1] + c * x[2] + d * x[3])
        for score in range(len(scores)):
            at = (size + len(sums) + score) * _TILE
            for shot in range(_TILE):
                scores[score, tile * _TILE + shot] = unit * work[at + shot]
    for term in range(size):
        totals[term] = total(load(running, term * NUM_LANES))
