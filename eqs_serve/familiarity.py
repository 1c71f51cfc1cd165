"""How ordinary an input looks: the share of held-out inputs that lie at least as far out.

An input is a vector here: a row's numbers, or the means of the terms in a circuit's counts. Each
number is standardized and flattened, so that heavy tails do not set the scale. Whatever lies past
its training range counts in full. Of the result z, the distance is the largest of three:

- |z|², which sees many numbers move;
- what is left of that off the usual directions, which sees them part ways;
- how far z has gone towards the counts of coin tosses. If a model lists few outcomes, an input that
  gives none of them is not far out in any one, and only this sees it.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Floats, Integers
from eqs_serve.engine.dense.simd import NUM_LANES, load, splat, store
from eqs_serve.errors import BundleError
from eqs_serve.jit import compiled, helper

UNFAMILIAR = 0.05  # The alert, the dashboard and the page flag what is under this.
_FLATTEST, _FARTHEST = 2.0, 1e6  # spreads: within the training range, and past it
_NO_SHOTS = np.empty((0, 0), np.int64)
_SAME = 1e-5  # Distances that differ by this share are equal but for rounding.


@dataclass(frozen=True)
class Familiarity:
    """It holds no input, but only these statistics of many.

    Args:
        scaling: (4, numbers): the centre of each, one over its spread, and its least and most.
        directions: (up to 15, numbers): the second distance is |z|² − |directions @ z|².
        towards: (numbers,): the third is the square of towards @ z, where that is positive.
        factors: (3,): by which the distances are multiplied.
        noises: (levels,): one over the shots of a circuit, rising from 0.
        quantiles: (levels, steps): of the distance of held-out inputs, at even steps from 0 to 1.

    >>> scaling, quantiles = np.array([[0.0], [1], [-3], [3]]), np.array([[0.0, 0.4, 2.8]])
    >>> parts = np.zeros((0, 1)), np.zeros(1), np.ones(3), np.zeros(1)
    >>> usual = Familiarity(scaling, *parts, quantiles)
    >>> usual.of_rows(np.array([[0.0], [2 / 3], [9]])).tolist()
    [1.0, 0.5, 0.0]
    """

    scaling: Floats
    directions: Floats
    towards: Floats
    factors: Floats
    noises: Floats
    quantiles: Floats
    _constants: Any = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        arrays = (
            self.scaling,
            self.directions,
            self.towards,
            self.factors,
            self.noises,
            self.quantiles,
        )
        if not (
            [array.ndim for array in arrays] == [2, 2, 1, 1, 1, 2]
            and (len(self.scaling), len(self.factors)) == (4, 3)
            and self.directions.shape[1] == len(self.towards) == self.size
            and len(self.directions) < NUM_LANES
            and 0 < len(self.noises) == len(self.quantiles)
            and self.quantiles.shape[1] > 1
            and all(np.isfinite(array).all() for array in arrays)
            and (np.diff(self.noises) > 0).all()
        ):
            raise BundleError("the arrays of its familiarity do not fit together")
        lanes = np.zeros((self.size, NUM_LANES), np.float32)
        lanes[:, : len(self.directions) + 1] = np.vstack([self.towards, self.directions]).T
        scaling, _, _, *rest = (np.array(array, np.float64, order="C") for array in arrays)
        whole = np.array([0, self.size])
        object.__setattr__(self, "_constants", (whole, (scaling, lanes.ravel(), *rest)))

    @property
    def size(self) -> int:
        return int(self.scaling.shape[1])

    def of_rows(self, numbers: Floats) -> Floats:
        """For exact vectors, (inputs, numbers)."""
        whole, constants = self._constants
        return _shares(np.array(numbers, np.float64, order="C"), _NO_SHOTS, whole, *constants)

    def of_counts(self, sums: Floats, shots: Integers, starts: Integers) -> Floats:
        """From a readout's sums."""
        return _shares(sums, shots, starts, *self._constants[1])

    def reordered(self, places: Integers) -> "Familiarity":
        """For vectors that have the numbers from these places."""
        names = "scaling", "directions", "towards"
        return replace(self, **{name: getattr(self, name)[..., places] for name in names})

    def distances(self, numbers: Floats) -> Floats:
        """(inputs, 3), before the `factors`."""
        z = standardized(numbers, self.scaling)
        whole = np.square(z).sum(axis=1)
        rest = whole - np.square(z @ self.directions.T).sum(axis=1)
        return np.column_stack([whole, rest, np.square(np.maximum(z @ self.towards, 0))])


def standardized(numbers: Floats, scaling: Floats) -> Floats:
    """The z of each, (inputs, numbers)."""
    return _all_standardized(*(np.array(a, np.float64, order="C") for a in (numbers, scaling)))


@helper
def _standardize(row: Floats, share: float, scaling: Floats, first: int, last: int, z: Any) -> None:
    centres, factors, lows, highs = (
        scaling[0, first:last],
        scaling[1, first:last],
        scaling[2, first:last],
        scaling[3, first:last],
    )
    given, found = row[first:last], z[first:last]
    for at in range(len(found)):
        value = given[at] * share
        inside = min(max(value, lows[at]), highs[at])
        usual, past = (inside - centres[at]) * factors[at], (value - inside) * factors[at]
        flattened = usual / math.sqrt(1 + usual * usual * _FLATTEST**-2)
        found[at] = flattened + min(max(past, -_FARTHEST), _FARTHEST)


@compiled
def _all_standardized(numbers: Floats, scaling: Floats) -> Floats:
    found = np.empty(numbers.shape)
    for row in range(len(numbers)):
        _standardize(numbers[row], 1.0, scaling, 0, numbers.shape[1], found[row])
    return found


@compiled
def _shares(
    sums: Floats,
    shots: Integers,
    starts: Integers,
    scaling: Floats,
    lanes: NDArray[np.float32],
    factors: Floats,
    noises: Floats,
    quantiles: Floats,
) -> Floats:
    """Without shots, the sums are exact means."""
    found, z, steps = np.empty(len(sums)), np.empty(starts[-1]), quantiles.shape[1] - 1
    parts = np.empty(NUM_LANES, np.float32)
    for row in range(len(sums)):
        noise = 0.0
        for circuit in range(len(starts) - 1):
            share = 1 / shots[row, circuit] if len(shots) else 1.0
            noise += share / (len(starts) - 1) if len(shots) else 0.0
            _standardize(sums[row], share, scaling, starts[circuit], starts[circuit + 1], z)
        whole, along = 0.0, splat(0.0)
        for at in range(len(z)):
            whole += z[at] * z[at]
            along = along + splat(z[at]) * load(lanes, at * NUM_LANES)
        store(parts, 0, along)
        rest = whole
        for lane in range(1, NUM_LANES):
            rest -= parts[lane] * parts[lane]
        distance = max(factors[0] * whole, factors[1] * rest, factors[2] * max(parts[0], 0) ** 2)
        # Shot noise adds to a distance about in proportion, so levels are mixed linearly.
        low = 0
        while low + 2 < len(noises) and noises[low + 1] < noise:
            low += 1
        high = min(low + 1, len(noises) - 1)
        mix = (noise - noises[low]) / (noises[high] - noises[low]) if high > low else 0.0
        found[row], below = 0.0, 0.0
        for step in range(steps + 1):
            level = (1 - mix) * quantiles[low, step] + mix * quantiles[high, step]
            if distance <= level * (1 + _SAME):
                back = max(level - distance, 0.0) / (level - below) if step else 0.0
                found[row] = np.rint(1e4 * (1 - (step - back) / steps)) / 1e4
                break
            below = level
    return found
