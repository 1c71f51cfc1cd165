"""A table model's time for a row of a batch, beside scikit-learn's RBF SVM, on one thread.

    python -m benchmarks.rows

The model is a default build with the encoder zz, on 8 principal components of scikit-learn's
breast-cancer table. The routes take turns, and ratios are medians of each round's.
"""

import statistics
import sys
import time
import warnings

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from benchmarks.http_tools import verdict
from eqs_builder import EQSClassifier

ROWS, ROUNDS = 4096, 15
TARGETS = [
    ("estimator", "RBF SVM", 2),
    ("default shots", "RBF SVM", 5),
    ("exact", "kernel", 1),
]


def seconds(route):
    start = time.perf_counter()
    route()
    return (time.perf_counter() - start) / ROWS


def main():
    X, new, y, _ = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)
    generator = np.random.default_rng(0)
    rows = generator.choice(new, ROWS) * generator.normal(1, 0.01, (ROWS, X.shape[1]))
    estimator, peer = (
        EQSClassifier("zz", baseline=True).fit(X, y),
        make_pipeline(StandardScaler(), SVC()).fit(X, y),
    )
    model, scaled = estimator.model_, peer[0].transform(rows)  # The peer is spared its scaling.
    routes = {
        "RBF SVM": lambda: peer[1].predict(scaled),
        "estimator": lambda: estimator.predict(rows),
        "default shots": lambda: model.predict_batch(rows),
        "with a seed": lambda: model.predict_batch(rows, seed=0),
        "with a confidence": lambda: model.predict_batch(rows, confidence=0.99),
        "exact": lambda: model.predict_batch(rows, shots=0),
        "kernel": lambda: model.predict_batch(rows, method="kernel"),
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rounds = [{name: seconds(route) for name, route in routes.items()} for _ in range(ROUNDS)]
    bundle = model.bundle
    print(
        f"{len(bundle.circuits)} circuits at {bundle.default_shots:,} shots, "
        f"{bundle.support_circuits} support circuits, and {len(peer[1].support_)} for the RBF SVM"
    )
    for name in routes:
        print(f"{name}: {statistics.median(each[name] for each in rounds) * 1e6:.1f} µs a row")
    met = [
        verdict(f"{a} / {b}", statistics.median(each[a] / each[b] for each in rounds), high=most)
        for a, b, most in TARGETS
    ]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
