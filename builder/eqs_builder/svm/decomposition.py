"""The SVM of a set too large for its kernel matrix, solved a few thousand samples at a time.

libsvm needs the whole matrix, or computes its rows one by one without BLAS. Here each round takes
the samples that most violate the optimum, solves for them with the rest held fixed, and updates
every residual by one product. The stopping rule is libsvm's, and `Dual` states the problem.
"""

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices
from eqs_builder.runtime.memory_estimate import WORKING_SET
from eqs_builder.svm.gram import StreamedGram
from eqs_builder.tasks.machines import Dual
from eqs_serve.errors import InputError
from eqs_serve.jit import compiled

_TOLERANCE = 1e-3
_MAX_ROUNDS, _STEPS_A_SAMPLE = 10_000, 20


def solve(kernel: StreamedGram, rows: Indices, dual: Dual) -> tuple[Floats, float]:
    """The coefficient of each of `rows`, and the bias."""
    own, low, high, tube = kernel[rows], dual.low, dual.high, dual.tube
    beta, ridge = dual.start.copy(), np.broadcast_to(dual.ridge, len(rows))

    def product(vector: Floats) -> Floats:
        spread = np.zeros(len(kernel))
        spread[rows] = vector
        return np.asarray(own @ spread + ridge * vector)

    residual = dual.aims - product(beta)
    order = np.random.default_rng(0).permutation(len(rows))  # breaks ties
    chosen = np.empty(0, np.int64)
    for _ in range(_MAX_ROUNDS):
        rising = np.where(beta < high, residual + np.where(beta < 0, tube, -tube), -np.inf)
        falling = np.where(beta > low, residual + np.where(beta > 0, -tube, tube), np.inf)
        gap, is_free = rising.max() - falling.min(), (low < beta) & (beta < high) & (beta != 0)
        if gap < _TOLERANCE:
            middle = (rising.max() + falling.min()) / 2
            return beta, float(rising[is_free].mean() if is_free.any() else middle)
        chosen = _working_set(rising, falling, order, chosen[is_free[chosen]])
        moved, part, before = beta[chosen], kernel.among(rows[chosen]), beta.copy()
        part.flat[:: len(part) + 1] += ridge[chosen].astype(part.dtype)
        tolerance = max(0.02 * gap, 0.5 * _TOLERANCE)
        _descend(part, moved, residual[chosen], low[chosen], high[chosen], tube, tolerance)
        beta[chosen] = moved
        residual -= product(beta - before)
    raise InputError(f"the SVM did not converge in {_MAX_ROUNDS:,} rounds: lower --svm-c")


def _working_set(rising: Floats, falling: Floats, order: Indices, free: Indices) -> Indices:
    """The worst violators in both directions, in turns.

    Last round's free samples fill up to half, or the rounds would undo each other.
    """
    ups, downs = (order[np.argsort(key[order], kind="stable")] for key in (-rising, falling))
    ranked = np.concatenate([free[-WORKING_SET // 2 :], np.column_stack([ups, downs]).ravel()])
    return ranked[np.sort(np.unique(ranked, return_index=True)[1])[:WORKING_SET]]


@compiled
def _descend(
    kernel: NDArray[np.float32],
    beta: Floats,
    residual: Floats,
    low: Floats,
    high: Floats,
    tube: float,
    tolerance: float,
) -> None:
    """Sequential minimal optimization with second-order choice of pairs, in place."""
    size = len(beta)
    diagonal = np.empty(size)
    for index in range(size):
        diagonal[index] = kernel[index, index]
    for _ in range(_STEPS_A_SAMPLE * size):
        up, top = 0, -np.inf
        for index in range(size):
            value = residual[index] + (tube if beta[index] < 0 else -tube)
            value = value if beta[index] < high[index] else -np.inf
            if value > top:
                up, top = index, value
        down, best, widest, step = 0, 0.0, 0.0, 0.0
        for index in range(size):
            value = residual[index] + (-tube if beta[index] > 0 else tube)
            gap = max(top - value, 0.0) if beta[index] > low[index] else 0.0
            curvature = max(diagonal[up] + diagonal[index] - 2 * kernel[up, index], 1e-9)
            widest = max(widest, gap)
            if gap * gap > best * curvature:
                down, best, step = index, gap * gap / curvature, gap / curvature
        if widest < tolerance:
            return
        # The tube makes a kink at zero, so a step ends there.
        ceiling = 0.0 if tube > 0 and beta[up] < 0 else high[up]
        floor = 0.0 if tube > 0 and beta[down] > 0 else low[down]
        room_up, room_down = ceiling - beta[up], beta[down] - floor
        step = min(step, room_up, room_down)
        beta[up] = ceiling if step == room_up else beta[up] + step
        beta[down] = floor if step == room_down else beta[down] - step
        for index in range(size):
            residual[index] -= step * (kernel[up, index] - kernel[down, index])
