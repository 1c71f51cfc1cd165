"""How many shots a surrogate needs."""

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.distill.history import Curve
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.settings import BuildSettings
from eqs_builder.training_set import TrainingSet

SHOT_LADDER = tuple(2**power for power in range(6, 17))
_PREDICTIONS = 4000  # simulated for each number of shots
_CHANGES, _LOSSES = 0.6, 0.125  # as shares of the error that a model has without noise


def allowed_changes(data: TrainingSet, scores: Floats, tolerance: float) -> float:
    """How far answers may differ from those of `scores`, as the task measures that."""
    return data.task.allowed_changes(scores, data.constant_scores(len(scores)), tolerance)


def choose_shots(
    surrogate: Surrogate,
    probabilities: Floats,
    data: TrainingSet,
    rows: Indices,
    settings: BuildSettings,
    error: float | None = None,
) -> tuple[int, Curve]:
    """The fewest shots from which on noise costs little on `rows`, and the quality at each number.

    Little is `allowed_changes` in the answers, and half the tolerance in quality. Held-out
    samples are spared the second test: the surrogate was chosen for its luck on their close calls.

    The `error` on new samples, if known, moves both bounds. Where it is low, nearly every changed
    answer is a lost one. Where it is high, only training has made the close calls right.
    """
    task, generator = data.task, np.random.default_rng(settings.seed)
    drawn = np.resize(generator.permutation(rows), _PREDICTIONS)
    probabilities, targets = probabilities[drawn], data.targets[drawn]
    exact, tolerance = surrogate.scores(probabilities), max(settings.tolerance, 1e-3)
    curve, chosen = [], SHOT_LADDER[0]
    allowed = max(allowed_changes(data, exact, tolerance), 4 / _PREDICTIONS)
    bearable = tolerance / 2
    if error is not None:
        allowed = min(allowed, max(bearable, _CHANGES * max(error, 1 / len(rows))))
        bearable = float(np.clip(_LOSSES * error, bearable, tolerance))
    for shots in SHOT_LADDER:
        scores = surrogate.shot_scores(probabilities, shots, generator)
        curve.append((shots, task.quality(scores, targets)))
        lost = task.quality(exact, targets) - curve[-1][1] if len(rows) == len(data) else 0
        if task.disagreement(scores, exact) > allowed or lost > bearable:
            chosen = min(2 * shots, SHOT_LADDER[-1])
    return chosen, curve
