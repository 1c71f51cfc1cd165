"""A machine on a Gaussian kernel, with other and fewer centres than its support vectors.

The centres lower its distance from the machine in the kernel's own space, which bounds the error
of a score on every input.
"""

import numpy as np
from scipy.optimize import minimize
from sklearn.cluster import kmeans_plusplus
from sklearn.neighbors import NearestNeighbors

from eqs_builder.arrays import Floats, Vectors
from eqs_serve.engine.gaussians import gaussians

# How near a centre may come to a sample, as a share of the way from that sample to the next.
_CLEARANCE = 1 / 3
_MIXED, _EVENNESS = 5, 2.0  # the samples in a centre's start, and how alike their shares are
_RIDGE = 1e-4  # Centres that nearly coincide would get huge weights that cancel.
_ROUNDS, _STEPS = 4, 10


def reduced_set(
    support: Floats,
    coefficients: Floats,
    gamma: float,
    samples: Floats,
    number: int,
    generator: np.random.Generator,
) -> tuple[Floats, Floats]:
    """So many centres, which keep clear of the different `samples`, and their weights."""
    search, unit = NearestNeighbors().fit(samples), gamma**-0.5
    radii = _CLEARANCE * search.kneighbors(n_neighbors=1)[0][:, 0]

    def projected(centres: Floats) -> tuple[Vectors, Floats, Floats]:
        among, across = norms_among(centres, gamma), gaussians(centres, support, gamma)
        return np.linalg.solve(among, across @ coefficients), among, across

    def distance(flat: Floats) -> tuple[float, Floats]:
        """Its square, less the machine's own, and the gradient of that."""
        centres = unit * flat.reshape(number, -1)
        weights, among, across = projected(centres)
        pulls, pushes = weights @ coefficients.T * across, weights @ weights.T * among
        ascent = pulls @ support - pushes @ centres
        ascent -= (pulls.sum(axis=1) - pushes.sum(axis=1))[:, None] * centres
        return -pulls.sum(), -2 * gamma * unit * ascent.ravel()

    centres = _mixtures(support, samples, search, number, generator)
    for _ in range(_ROUNDS):
        options = {"maxiter": _STEPS}
        best = minimize(
            distance, centres.ravel() / unit, jac=True, method="L-BFGS-B", options=options
        )
        centres = unit * best.x.reshape(number, -1)
        # Tuning draws a centre towards a heavy support vector, which is a training input.
        gaps, nearest = (found[:, 0] for found in search.kneighbors(centres, 1))
        stretch = np.maximum(radii[nearest] / np.maximum(gaps, 1e-300), 1)[:, None]
        centres = samples[nearest] + stretch * (centres - samples[nearest])
    return centres, projected(centres)[0]


def norms_among(centres: Floats, gamma: float) -> Floats:
    """The matrix that gives weights their squared norm in the kernel's own space."""
    return gaussians(centres, centres, gamma) + _RIDGE * np.eye(len(centres))


def _mixtures(
    support: Floats,
    samples: Floats,
    search: NearestNeighbors,
    number: int,
    generator: np.random.Generator,
) -> Floats:
    """Of the samples around support vectors that lie far apart."""
    seed = int(generator.integers(2**31))
    picked, _ = kmeans_plusplus(support, min(number, len(support)), random_state=seed)
    near = search.kneighbors(picked, min(_MIXED, len(samples)))[1][np.arange(number) % len(picked)]
    shares = generator.dirichlet(np.full(near.shape[1], _EVENNESS), number)
    return np.asarray((shares[:, None] @ samples[near])[:, 0])
