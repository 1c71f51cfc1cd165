"""Refitting the weights of all labels jointly, with the gates as they are."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from eqs_builder.arrays import Floats
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.objective import Objective

_LARGE = 1 << 20  # samples times outcomes


def term_scales(
    surrogate: Surrogate, probabilities: Floats, shots: int
) -> tuple[Floats, Floats, Floats]:
    """Each term's mean, its variance from shots, and its spread over inputs and shots."""
    terms, chances = surrogate.terms(probabilities), probabilities.mean(axis=0)
    squares = chances if surrogate.basis is None else chances @ surrogate.basis**2
    noise = squares / shots + 1 / shots**2
    return terms.mean(axis=0), noise, np.sqrt(terms.var(axis=0) + noise)


def refit_weights(
    surrogate: Surrogate,
    probabilities: Floats,
    objective: Objective,
    shots: int,
    *,
    stay_close: bool = False,
    usual_weight: float = np.inf,
) -> Surrogate:
    """Minimize the expected loss at `shots`. `probabilities` are those of all samples.

    A weak prior pulls the weights to zero or, with `stay_close`, to where they are now. Then
    no weight moves by much more than a `usual_weight` where the samples say little about it.
    """
    probabilities, importance = probabilities[objective.rows], objective.weights
    means, variances, scales = term_scales(surrogate, probabilities, shots)
    origin = means * objective.intercepts
    constant = np.full(len(probabilities), float(objective.intercepts))
    features = np.column_stack([(surrogate.terms(probabilities) - origin) / scales, constant])
    if features.size > _LARGE:  # Reading them is then most of the work.
        features = features.astype(np.float32)
    typical = surrogate.scores(probabilities.mean(axis=0)) * objective.intercepts
    start = np.vstack([surrogate.parameters() * scales[:, None], typical])
    task, fixed = objective.data.task, 0.0 if objective.fixed_bias is None else objective.fixed_bias
    # Shot noise adds weight² · probability / shots to a score's variance. To second order, that
    # costs half the loss's curvature.
    noise = np.append(task.curvature * variances / scales**2, 0)[:, None]
    prior, center = (1.0 if stay_close else 0.05) / len(features), start * stay_close
    stiffness = noise + prior * (1 + np.append(usual_weight * scales, np.inf)[:, None] ** -2)

    def penalized(flat: Floats) -> tuple[float, Floats]:
        values = flat.reshape(start.shape)
        scores = (features @ values.astype(features.dtype)).astype(np.float64)
        loss, slope = task.loss(fixed + scores, objective.aims, importance)
        loss += float((stiffness * (values - center) ** 2).sum()) / 2
        pull = features.T @ slope.astype(features.dtype)
        return loss, (pull + stiffness * (values - center)).ravel()

    best = minimize(penalized, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 200})
    values = best.x.reshape(start.shape)
    parameters = values[:-1] / scales[:, None]
    bias = fixed + values[-1] - origin @ parameters
    return replace(surrogate, weights=surrogate.weights_from(parameters), bias=bias)
