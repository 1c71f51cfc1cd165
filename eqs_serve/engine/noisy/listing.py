"""The counts of listed outcomes, from the `Bits` of noisy circuits."""

from collections.abc import Sequence
from itertools import chain
from typing import cast

import numpy as np

from eqs_serve.engine.contract import (
    Bits,
    Distribution,
    Floats,
    Integers,
    Measurement,
    bits_of,
    from_masks,
)
from eqs_serve.engine.dense.sampling import VectorBits
from eqs_serve.engine.multinomial import Multinomial
from eqs_serve.engine.noisy.circuit import not_exact
from eqs_serve.engine.streams import Streams

_AT_A_TIME = 1 << 10  # shots


def listed_in(bits: list[list[Bits]], measurements: Sequence[Measurement]) -> Distribution:
    """`bits` are by input, then by measurement, and hold only the qubits that it reads."""
    starts = np.cumsum([0, *(len(m.outcomes) for m in measurements)])
    has_flips = any(any(m.flips) for m in measurements)
    if has_flips or not all(isinstance(each, VectorBits) for each in chain(*bits)):
        return _Counted(bits, measurements, starts)
    rows = (zip(cast(list[VectorBits], row), measurements, strict=True) for row in bits)
    chances = [np.hstack([each.chances[m.outcomes] for each, m in row]) for row in rows]
    return Multinomial(np.array(chances, np.float64), starts)


class _Counted:
    """A `Distribution` that looks at each shot."""

    def __init__(
        self, bits: list[list[Bits]], measurements: Sequence[Measurement], starts: Integers
    ) -> None:
        self._bits, self._measurements, self._starts = bits, measurements, starts

    @property
    def expectations(self) -> Floats:
        raise not_exact()

    def draw(self, wanted: Integers, streams: Streams, sums: Floats, shots: Integers) -> None:
        for (row, column), number in np.ndenumerate(wanted):
            for first in range(0, number, _AT_A_TIME):
                size = min(int(number) - first, _AT_A_TIME)
                drawn = from_masks(self._bits[row][column].draw(size, streams.states[row]), size)
                part = slice(self._starts[column], self._starts[column + 1])
                sums[row, part] += _counts(drawn, self._measurements[column])
        shots += wanted


def _counts(drawn: np.ndarray, measurement: Measurement) -> Integers:
    """A shot counts for a listed outcome if it is as many bits from it as that has flips."""
    width, flips = drawn.shape[1], measurement.flips or 0
    listed = 1 - 2 * bits_of(measurement.outcomes, width).astype(np.float32)
    distances = (width - (1 - 2 * drawn.astype(np.float32)) @ listed.T) / 2
    return np.asarray((distances == flips).sum(axis=0))
