"""Simpler classifiers on the same states: the highest mean fidelity with some of each label."""

from statistics import fmean, pstdev

import numpy as np

from eqs_builder.studies.settings import TrialSettings
from eqs_builder.studies.study import Row, Tables
from eqs_builder.studies.subject import Subject

_SAMPLES_A_LABEL = (1, 5, 10)


def baselines(subject: Subject, settings: TrialSettings) -> Tables:
    train, generator = subject.train, np.random.default_rng(settings.seed)
    members = [np.flatnonzero(column) for column in train.targets.T]

    def nearest_mean(method: str, size: int, trials: int) -> Row:
        accuracies = []
        for _ in range(trials):
            weights = np.zeros((len(train), len(members)))
            for label, indices in enumerate(members):
                drawn = generator.permutation(indices)[:size]
                weights[drawn, label] = 1 / len(drawn)
            accuracies.append(subject.accuracy(subject.weighted_fidelities(weights)))
        return _row(method, np.count_nonzero(weights), accuracies)

    rows = [nearest_mean(f"{size} a label", size, settings.trials) for size in _SAMPLES_A_LABEL]
    surrogate = subject.surrogate_accuracy(subject.compiled(settings))
    rows += [
        nearest_mean("nearest centroid", len(train), 1),
        _row("surrogate", len(members), [surrogate]),
        _row("SVM", len(subject.svm.support), [subject.accuracy(subject.svm_scores)]),
    ]
    return {"baselines": rows}


def _row(method: str, circuits: int | np.intp, accuracies: list[float]) -> Row:
    return {
        "method": method,
        "circuits": int(circuits),
        "accuracy": fmean(accuracies),
        "deviation": pstdev(accuracies) if len(accuracies) > 1 else None,
    }
