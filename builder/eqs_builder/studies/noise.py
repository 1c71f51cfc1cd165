"""What building from Hadamard tests costs. As in the paper, all builds share one exact SVM."""

from statistics import fmean

import numpy as np

from eqs_builder.paper.build_cost import build_cost
from eqs_builder.search.policy import with_shots
from eqs_builder.studies.settings import NoiseSettings
from eqs_builder.studies.study import Row, Tables
from eqs_builder.studies.subject import Subject


def noise(subject: Subject, settings: NoiseSettings) -> Tables:
    seeds, train = range(settings.seed, settings.seed + settings.trials), subject.train
    exact = [subject.compiled(settings, seed=seed) for seed in seeds]
    measured = [subject.compiled(settings, seed=s, build_shots=settings.build_shots) for s in seeds]
    before, after = (
        np.mean([list(map(len, build.surrogate.circuits)) for build in builds], axis=0)
        for builds in (exact, measured)
    )
    rows: list[Row] = [
        {"label": label, "exact": a, "measured": b, "percent_more": 100 * (b - a) / a}
        for label, a, b in zip(train.task.labels, before.tolist(), after.tolist(), strict=True)
    ]
    summary = {
        "labels_under_20_percent": sum(row["percent_more"] < 20 for row in rows),
        "percent_more": float(100 * (after.sum() / before.sum() - 1)),
        "svm_accuracy": subject.accuracy(subject.svm_scores),
        "exact_accuracy": fmean(map(subject.surrogate_accuracy, exact)),
        "measured_accuracy": fmean(map(subject.surrogate_accuracy, measured)),
    }
    support, first = len(subject.svm.support), measured[0].surrogate
    shots = with_shots(subject.context(settings), first, first, train.everything).shots
    tests = round(fmean(build.measured["hadamard_tests"] for build in measured))
    cost = build_cost(tests, settings.build_shots, len(rows), support, shots)
    return {
        "gates": rows,
        "summary": [summary],
        "cost": [{"support_circuits": support, "prediction_shots": shots, **cost}],
    }
