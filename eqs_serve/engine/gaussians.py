"""The terms of a Gaussian readout: how near a point lies to each of some centres."""

import numpy as np

from eqs_serve.engine.contract import Floats


def gaussians(points: Floats, centres: Floats, gamma: float, excess: Floats | float = 0) -> Floats:
    """exp(−gamma / 2 · |point − centre|²), from (…, numbers) to (…, centres).

    Noise in a point adds its variance to every squared distance. That `excess` is taken off.

    >>> gaussians(np.zeros(2), np.eye(2), 2 * np.log(2)).tolist()
    [0.5, 0.5]
    """
    squares = np.vecdot(points, points)[..., None] - excess + np.vecdot(centres, centres)
    squares -= 2 * (points @ centres.T)
    return np.asarray(np.exp(-gamma / 2 * np.maximum(squares, 0)))
