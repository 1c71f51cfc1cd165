"""A trained QSVC beside its surrogate: agreement on held-out rows, and the time of one row.

    python -m benchmarks.imported

The QSVC has the fastest kernel of Qiskit Machine Learning, with its cache of states switched on
and already holding the training rows. Each timed row is new to both.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from qiskit.circuit.library import zz_feature_map
from qiskit_machine_learning.algorithms import QSVC
from qiskit_machine_learning.kernels import FidelityStatevectorKernel
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from eqs_builder import import_model
from eqs_serve import load_bundle

QUBITS, SEEDS = 8, 5


def median_seconds(predict, rows) -> float:
    times = []
    for row in rows:
        start = time.perf_counter()
        predict(row)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def compare(name: str, rows: np.ndarray, labels: np.ndarray) -> None:
    train, test, y, truth = train_test_split(rows, labels, stratify=labels, random_state=0)
    kernel = FidelityStatevectorKernel(feature_map=zz_feature_map(QUBITS), auto_clear_cache=False)
    steps = StandardScaler(), PCA(QUBITS), MinMaxScaler((0, 0.1))
    pipeline = make_pipeline(*steps, QSVC(quantum_kernel=kernel)).fit(train, y)
    with tempfile.TemporaryDirectory() as models:
        surrogate = import_model(pipeline, train)
        model = load_bundle(surrogate.save(Path(models) / name))
    model.warm_up()
    # The peer is spared its scaling, which ours includes.
    theirs = median_seconds(pipeline[-1].predict, pipeline[:-1].transform(test)[:, None])
    ours = median_seconds(lambda row: model.predict(features=row), test)
    original, exact = pipeline.predict(test), surrogate.predict(test)
    sampled = [
        [int(model.predict(features=row, seed=seed).label) for row in test] for seed in range(SEEDS)
    ]
    bundle = model.bundle
    gates = bundle.circuits[0].two_qubit_gates
    print(f"{name}: {len(bundle.circuits)} circuits of {gates} gates for {bundle.support_circuits}")
    print(f"  accuracy: QSVC {np.mean(original == truth):.4f}, ours {np.mean(exact == truth):.4f}")
    print(
        f"  agreement on {len(test)} held-out rows: exact {np.mean(exact == original):.4f}, at "
        f"{bundle.default_shots:,} shots {np.mean(sampled == original):.4f}, "
        f"foretold by the import {surrogate.agreement_:.4f}"
    )
    print(
        f"  one row: QSVC {theirs * 1e3:.2f} ms, ours {ours * 1e3:.3f}: {theirs / ours:.0f} times"
    )


if __name__ == "__main__":
    compare("breast-cancer", *load_breast_cancer(return_X_y=True))
    compare("wine", *load_wine(return_X_y=True))
