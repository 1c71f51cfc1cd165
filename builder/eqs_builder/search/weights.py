"""What tuning aims at, and its convex part: the best weights for the gates as they are."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from eqs_builder.ansatz import Surrogate
from eqs_builder.arrays import Floats, Indices
from eqs_builder.context import BuildContext
from eqs_builder.kernels import Teacher
from eqs_builder.search.made_up.contract import Inputs
from eqs_builder.states import States

_LARGE = 1 << 20  # inputs times terms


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


def teaching(inputs: Inputs, teacher: Teacher, scores: Floats, temperature: float) -> Objective:
    """To follow a teacher that gives the inputs these `scores`, where it has learned from them."""
    context, rows = teacher.kernel.context, np.flatnonzero(np.isin(inputs.origins, teacher.rows))
    targets = context.data.task.soft_targets(scores[rows], temperature)
    return Objective.of(context, inputs.states, rows, targets)


def term_scales(
    surrogate: Surrogate, expectations: Floats, shots: int
) -> tuple[Floats, Floats, Floats]:
    """Where each term is measured from, its variance from shots, and its whole spread."""
    noise = surrogate.variances(expectations) / shots + 1 / shots**2
    origins = expectations.mean(axis=0) * surrogate.has_free_bias
    return origins, noise, np.sqrt(expectations.var(axis=0) + noise)


def fit_weights(
    surrogate: Surrogate,
    expectations: Floats,
    objective: Objective,
    shots: int,
    usual_weight: float | None = None,
) -> Surrogate:
    """Minimize the expected loss at `shots`. `expectations` are those of the objective's rows.

    A weak prior pulls the weights to zero or, with a `usual_weight`, to where they are now. Then
    none moves by much more than that where the inputs say little about it.
    """
    origin, variances, scales = term_scales(surrogate, expectations, shots)
    constant = np.full(len(expectations), float(surrogate.has_free_bias))
    features = np.column_stack([(expectations - origin) / scales, constant])
    if features.size > _LARGE:  # Reading them is then most of the work.
        features = features.astype(np.float32)
    fixed = 0.0 if surrogate.has_free_bias else surrogate.bias
    typical = surrogate.scores(expectations.mean(axis=0)) * surrogate.has_free_bias
    start = np.vstack([surrogate.weights * scales[:, None], typical])
    # Shot noise adds weight² · its term's variance to a score's variance. To second order, that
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
    weights = values[:-1] / scales[:, None]
    bias = fixed + values[-1] - origin @ weights
    return replace(surrogate, weights=weights, bias=bias)
