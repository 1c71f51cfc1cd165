"""What the tasks share that have one score, which is fitted by least squares."""

from dataclasses import dataclass

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.tasks.contract import Calibration, Task
from eqs_serve.bundle.contents import VALUE

_STRATA = 10


@dataclass
class ValueTask(Task):
    """A target is the score that is wanted."""

    offset: float = 0.0
    unit: float = 1.0
    labels = (VALUE,)
    curvature, rate_factor = 1.0, 0.35

    def soft_targets(self, scores: Floats, temperature: float) -> Floats:
        return scores

    def weights(self, targets: Floats) -> Floats:
        return np.ones(len(targets))

    def strata(self, targets: Floats) -> Indices:
        levels = np.linspace(0, 1, min(len(targets) // 10, _STRATA), endpoint=False)[1:]
        return np.searchsorted(np.quantile(targets, levels), targets[:, 0])

    def loss(self, scores: Floats, targets: Floats, weights: Floats) -> tuple[float, Floats]:
        slopes = weights[:, None] / len(scores) * (scores - targets)
        return float((slopes * (scores - targets)).sum()) / 2, slopes

    def calibrate(self, scores: Floats, targets: Floats) -> Calibration:
        return Calibration(1.0, self.loss(scores, targets, self.weights(targets))[0])
