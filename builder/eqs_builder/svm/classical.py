"""What a table's user would try first: an SVM with the RBF kernel, on standardized columns."""

import itertools

import numpy as np
from sklearn.metrics.pairwise import euclidean_distances

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.runtime.memory_estimate import WORKING_SET
from eqs_builder.runtime.workers import Workers
from eqs_builder.standardizing import indicators_among, standardizing
from eqs_builder.tasks.machines import SupportVectorClassifier, SupportVectorRegressor
from eqs_builder.tasks.measures import quality
from eqs_builder.training_set import TrainingSet
from eqs_serve.encoders import Column, expand, fit_columns
from eqs_serve.encoders.columns import ranges_of

_PENALTIES = (1.0, 10.0, 100.0)
_GAMMAS = (0.1, 0.3, 1.0, 3.0)  # over the total variance, so that 1 is scikit-learn's default
_MAX_SEARCHED, _FOLDS = 2000, 3


def rbf_scores(
    table: np.ndarray,
    columns: tuple[Column, ...] | None,
    data: TrainingSet,
    held: Indices,
    seed: int,
    workers: Workers,
) -> tuple[Floats, int]:
    """Its scores on the rows `held`, and the number of rows that it learned from.

    It sees only the others, unless there are none. C and gamma are chosen on three folds of those.
    """
    task, generator = data.task, np.random.default_rng(seed)
    rows = data.without(held) if len(held) < len(data) else held
    rows = data.subsample(rows, WORKING_SET, generator)
    columns = columns or fit_columns(table)
    numbers = expand(columns, table).clip(*ranges_of(columns))
    factors, offsets, _ = standardizing(numbers[rows], indicators_among(columns))
    numbers = numbers * factors + offsets
    unit = max(float(numbers[rows].var(axis=0).sum()), 1e-12)

    def scores(train: Indices, test: Indices, gamma: float, penalty: float) -> Floats:
        def kernel(part: Indices) -> Floats:
            distances = euclidean_distances(numbers[part], numbers[train], squared=True)
            distances *= -gamma / unit
            return np.asarray(np.exp(distances, out=distances))

        targets, has_classes = data.targets[train], task.kind.has_classes
        svm = (SupportVectorClassifier if has_classes else SupportVectorRegressor)(penalty)
        column = targets.argmax(axis=1) if has_classes else targets[:, 0]
        fitted = svm.estimator().fit(kernel(train), column, sample_weight=task.weights(targets))
        answers = np.concatenate([fitted.predict(kernel(p)) for p in pieces(test, _MAX_SEARCHED)])
        return np.asarray(np.eye(len(task.labels))[answers] if has_classes else answers[:, None])

    searched = data.subsample(rows, _MAX_SEARCHED, generator)
    folds = data.folds(generator, searched, _FOLDS)

    def held_out_quality(choice: tuple[float, float]) -> float:
        found = [scores(np.setdiff1d(searched, fold), fold, *choice) for fold in folds]
        return quality(task, np.concatenate(found), data.targets[np.concatenate(folds)])

    choices = list(itertools.product(_GAMMAS, _PENALTIES))
    best = choices[np.argmax(workers.map(held_out_quality, choices))] if folds else (1.0, 1.0)
    return scores(rows, held, *best), len(rows)
