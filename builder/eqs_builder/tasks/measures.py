"""Judging answers, for any task."""

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.tasks.contract import Task
from eqs_serve.inference.chance import standard_error

AS_GOOD = 0.005  # Cross-validation cannot tell apart smooth qualities that are closer than this.


def weighted_merits(task: Task, scores: Floats, targets: Floats, smooth: bool = False) -> Floats:
    return task.weights(targets) * task.merits(scores, targets, smooth=smooth)


def quality(task: Task, scores: Floats, targets: Floats, smooth: bool = False) -> float:
    """The task's measure. The `smooth` one is steadier to choose settings by."""
    return float(weighted_merits(task, scores, targets, smooth).mean())


def leads(
    task: Task,
    scores: Floats,
    others: Floats,
    targets: Floats,
    errors: float,
    groups: Indices | None = None,
) -> bool:
    """Whether `scores` have the higher quality, by more than so many standard errors."""
    gains = weighted_merits(task, scores, targets) - weighted_merits(task, others, targets)
    return bool(gains.mean() > errors * standard_error(gains, groups) + 1e-12)


def can_judge(task: Task, targets: Floats) -> bool:
    """Whether `quality` means anything on these targets. R² is not defined for a constant."""
    return len(targets) > 0 and (not task.kind.has_numbers or bool(np.ptp(targets)))
