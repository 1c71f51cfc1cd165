"""What tuning aims at, and its convex part: the best weights for the gates as they are."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from eqs_builder.ansatz import Surrogate
from eqs_builder.arrays import Floats, Indices
from eqs_builder.context import BuildContext
from eqs_builder.states import States

_LARGE = 1 << 20  # inputs times outcomes


@dataclass(frozen=True, slots=True)
class Objective:
    context: BuildContext
    states: States
    rows: Indices  # those to learn from
    targets: Floats  # (rows, labels)
    weights: Floats  # (rows,), how much each counts

    @classmethod
    def of(
        cls, context: BuildContext, states: States, rows: Indices, targets: Floats
    ) -> "Objective":
        """With the weights that the task gives these targets."""
        return cls(context, states, rows, targets, context.data.task.weights(targets))

    def part(self, places: Indices) -> "Objective":
        picked = {name: getattr(self, name)[places] for name in ("rows", "targets", "weights")}
        return replace(self, **picked)

    def loss(self, scores: Floats) -> tuple[float, Floats]:
        return self.context.data.task.loss(scores, self.targets, self.weights)


def terms_of(surrogate: Surrogate, probabilities: Floats) -> Floats:
    """What the free parameters of the weights multiply."""
    return probabilities if surrogate.basis is None else probabilities @ surrogate.basis


def weights_of(surrogate: Surrogate, parameters: Floats) -> Floats:
    return parameters if surrogate.basis is None else surrogate.basis @ parameters


def term_scales(
    surrogate: Surrogate, probabilities: Floats, shots: int
) -> tuple[Floats, Floats, Floats]:
    """Where each term is measured from, its variance from shots, and its whole spread."""
    terms, chances = terms_of(surrogate, probabilities), probabilities.mean(axis=0)
    squares = chances if surrogate.basis is None else chances @ surrogate.basis**2
    noise = squares / shots + 1 / shots**2
    return terms.mean(axis=0) * surrogate.has_free_bias, noise, np.sqrt(terms.var(axis=0) + noise)


def fit_weights(
    surrogate: Surrogate,
    probabilities: Floats,
    objective: Objective,
    shots: int,
    usual_weight: float | None = None,
) -> Surrogate:
    """Minimize the expected loss at `shots`. `probabilities` are those of the objective's rows.

    A weak prior pulls the weights to zero or, with a `usual_weight`, to where they are now. Then
    none moves by much more than that where the inputs say little about it.
    """
    origin, variances, scales = term_scales(surrogate, probabilities, shots)
    constant = np.full(len(probabilities), float(surrogate.has_free_bias))
    features = np.column_stack([(terms_of(surrogate, probabilities) - origin) / scales, constant])
    if features.size > _LARGE:  # Reading them is then most of the work.
        features = features.astype(np.float32)
    basis, parameters = surrogate.basis, surrogate.weights
    if basis is not None:
        parameters = (basis / (basis**2).sum(axis=0)).T @ parameters
    fixed = 0.0 if surrogate.has_free_bias else surrogate.bias
    typical = surrogate.scores(probabilities.mean(axis=0)) * surrogate.has_free_bias
    start = np.vstack([parameters * scales[:, None], typical])
    # Shot noise adds weight² · probability / shots to a score's variance. To second order, that
    # costs half the loss's curvature.
    noise = np.append(objective.context.data.task.curvature * variances / scales**2, 0)[:, None]
    center, stiffness = 0 * start, noise + 0.05 / len(features)
    if usual_weight is not None:
        reach = np.append(usual_weight * scales, np.inf)[:, None]
        center, stiffness = start, noise + (1 + reach**-2) / len(features)

    def penalized(flat: Floats) -> tuple[float, Floats]:
        values = flat.reshape(start.shape)
        scores = (features @ values.astype(features.dtype)).astype(np.float64)
        loss, slope = objective.loss(fixed + scores)
        loss += float((stiffness * (values - center) ** 2).sum()) / 2
        pull = features.T @ slope.astype(features.dtype)
        return loss, (pull + stiffness * (values - center)).ravel()

    best = minimize(penalized, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 200})
    values = best.x.reshape(start.shape)
    parameters = values[:-1] / scales[:, None]
    bias = fixed + values[-1] - origin @ parameters
    return replace(surrogate, weights=weights_of(surrogate, parameters), bias=bias)
