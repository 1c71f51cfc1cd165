"""A table's numbers to mean 0 and variance 1."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats
from eqs_serve.encoders import Column


def indicators_among(columns: Sequence[Column]) -> NDArray[np.bool_]:
    """Which of the numbers that `expand` makes of these columns stand for a category."""
    return np.repeat([bool(c.categories) for c in columns], [c.width for c in columns])


def standardizing(rows: Floats, is_indicator: NDArray[np.bool_]) -> tuple[Floats, Floats, float]:
    """Each column's factor and offset, and the usual length of a row after them.

    A constant column gets no weight. Indicators are only centred: divided by its small spread, a
    rare category would outweigh all the other columns.
    """
    largest = np.maximum(np.abs(rows).max(axis=0), 1e-300)  # Squares of raw values may overflow.
    shrunk = rows / largest
    means, spreads = shrunk.mean(axis=0), shrunk.std(axis=0)
    divisors = np.where(is_indicator, 1, spreads)
    factors = np.divide(1, divisors, np.zeros_like(spreads), where=spreads > 1e-13)
    return factors / largest, -means * factors, float(np.linalg.norm(spreads * factors)) or 1.0
