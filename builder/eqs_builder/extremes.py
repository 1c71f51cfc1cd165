"""Numbers that lie far from all the others, as a code for "unknown" or a typing error does."""

import numpy as np

from eqs_builder.arrays import Floats

_FEW, _FEW_AMONG = 3, 50  # Extremes are this many different values at most, or one in so many.


def without_extremes(values: Floats, gap: float) -> Floats:
    """The different values in rising order, less the few that an empty stretch parts from them.

    That stretch is at least `gap` times as long as the range of the values that remain.
    """
    distinct = np.unique(values)
    halves = distinct / 2  # The difference of two values may overflow.
    order = np.argsort(np.abs(halves - np.median(halves)), kind="stable")
    lows, highs = np.minimum.accumulate(halves[order]), np.maximum.accumulate(halves[order])
    least = max(len(distinct) - max(_FEW, len(distinct) // _FEW_AMONG), len(distinct) // 2 + 1)
    for kept in range(least, len(distinct)):
        low, high, rest = lows[kept - 1], highs[kept - 1], halves[order[kept:]]
        if np.maximum(low - rest, rest - high).min() / gap >= high - low:
            return np.sort(distinct[order[:kept]])
    return distinct
