"""How much of a figure may be chance, where samples come in groups that are alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Floats

BY_CHANCE = 0.05  # A difference with a higher p-value may well be chance.
_DRAWS, _BLOCK = 20_000, 1 << 22


def standard_error(values: Floats, groups: NDArray[Any] | None = None) -> float:
    """Of the mean of `values`. Those with the same number in `groups` count as one sample."""
    return float(np.linalg.norm(_sums(values - values.mean(), groups)) / len(values))


def p_value(gains: Floats, groups: NDArray[Any] | None = None) -> float:
    """How often the sum would be as far from zero if each group's sign were a coin toss.

    For gains in right answers, that is McNemar's test.
    """
    sums, generator = _sums(gains, groups), np.random.default_rng(0)
    sums = sums[sums != 0]
    block, as_far = max(_BLOCK // max(len(sums), 1), 1), 0
    for done in range(0, _DRAWS, block):
        signs = (
            2.0 * generator.integers(2, size=(min(block, _DRAWS - done), len(sums)), dtype=bool) - 1
        )
        as_far += int((abs(signs @ sums) >= abs(sums.sum()) * (1 - 1e-9)).sum())
    return (as_far + 1) / (_DRAWS + 1)


def _sums(values: Floats, groups: NDArray[Any] | None) -> Floats:
    return values if groups is None else np.bincount(groups, values).astype(np.float64)
