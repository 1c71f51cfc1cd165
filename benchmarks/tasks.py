"""Default builds for regression and novelty, beside their kernel models.

    python -m benchmarks.tasks FOLDER [NAME ...]

FOLDER holds tables/NAME.csv and data/vqe-08.tar.xz. Counting from 0, a table's rows 2, 5, 8 and so
on are the test part.
"""

import argparse
import contextlib
import io
import json
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from qiskit.circuit.library import zz_feature_map
from qiskit.quantum_info import SparsePauliOp
from qiskit_machine_learning.algorithms import QSVR
from qiskit_machine_learning.kernels import FidelityStatevectorKernel
from sklearn.datasets import load_diabetes
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from benchmarks.tables import split
from eqs_builder import import_model
from eqs_serve import load_bundle
from eqs_serve.cli import main as eqs
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.sources.reading import read_for_model
from tests.datasets import qiskit_state


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert eqs([*map(str, arguments), "--json"]) == 0
    return json.loads(printed.getvalue())


def built_and_evaluated(train, test, folder, seed, flags, evaluation_flags=()):
    built = run(
        "build", train, *flags, "--baseline", "--name=m", "--models", folder, "--seed", seed
    )
    found = run("evaluate", built["path"], test, "--seed", seed, *evaluation_flags)
    (circuit,) = built["circuits"]
    cost = (
        f"1 circuit of {circuit['two_qubit_gates']} gates on {built['qubits']} qubits in place of "
        f"{built['support_circuits']:,}, at {built['default_shots']:,} shots"
    )
    return built["path"], found, cost


def spread_over_error(bundle, test):
    """The spread of 200 answers to an input over their standard error, for each of 20 inputs."""
    model, ratios = load_bundle(bundle), []
    for sample in read_for_model(test, model.bundle, DEFAULT_LIMITS).samples[:20]:
        given = {"qasm": sample.text} if sample.features is None else {"features": sample.features}
        answers = [model.predict(**given, seed=seed) for seed in range(200)]
        errors = [answer.standard_error for answer in answers]
        ratios.append(np.std([answer.value for answer in answers], ddof=1) / np.mean(errors))
    return np.mean(ratios)


def regression(train, test, folder, seed, *flags):
    path, found, cost = built_and_evaluated(train, test, folder, seed, ["--task=regress", *flags])
    return (
        f"R² {found['r2']:.3f}, its kernel model {found['kernel_r2']:.3f}; spread over standard "
        f"error {spread_over_error(path, test):.2f}; {cost}"
    )


def table(name, target, data, folder, seed):
    train, test = split(data / f"tables/{name}.csv", folder, target != "last")
    return regression(train, test, folder, seed, "--target", target)


def energy(data, folder, seed):
    """That of each state of vqe-08 under H = −Σ ZZ − Σ X, on an open chain."""
    terms = [("ZZ", [q, q + 1], -1) for q in range(7)] + [("X", [q], -1) for q in range(8)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, 8)
    with tarfile.open(data / "data/vqe-08.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    for part in ("train", "test"):
        rows = [
            f"{file.relative_to(folder)},"
            f"{qiskit_state(file.read_text()).expectation_value(hamiltonian).real}"
            for file in sorted((folder / "vqe-08" / part).rglob("*.qasm"))
        ]
        (folder / f"{part}.csv").write_text("\n".join(["path,label", *rows, ""]))
    return regression(folder / "train.csv", folder / "test.csv", folder, seed)


def mammography(data, folder, seed):
    train, test = split(data / "tables/mammography.csv", folder, False)
    rows = [line.rpartition(",") for line in train.read_text().splitlines()]
    train.write_text("".join(f"{cells}\n" for cells, _, label in rows if label == "'-1'"))
    _, found, cost = built_and_evaluated(
        train, test, folder, seed, ["--task=novelty"], ["--inlier=-1"]
    )
    return (
        f"AUC {found['auc']:.3f}, its kernel model {found['kernel_auc']:.3f}; false alarms "
        f"{found['false_alarms']:.1%} for a setting of 10%; {cost}"
    )


def qsvr(columns, data, folder, seed):
    """Some columns of scikit-learn's diabetes table, on Qiskit's ZZ map."""
    X, y = load_diabetes(return_X_y=True)
    train, test = np.split(np.random.default_rng(seed).permutation(len(X)), [200])
    X, kernel = X[:, columns], FidelityStatevectorKernel(feature_map=zz_feature_map(len(columns)))
    original = make_pipeline(MinMaxScaler(), QSVR(quantum_kernel=kernel, C=100))
    imported = import_model(original.fit(X[train], y[train]), X[train], random_state=seed)
    theirs, bundle = original.predict(X[test]), imported.bundle_
    sampled = [imported.model_.predict(features=row, seed=seed).value for row in X[test]]
    return (
        f"R² for the original's values {r2_score(theirs, imported.predict(X[test])):.4f}, and "
        f"{r2_score(theirs, sampled):.4f} at {bundle.default_shots:,} shots; 1 circuit of "
        f"{bundle.circuits[0].two_qubit_gates} gates in place of {bundle.support_circuits}; "
        f"agreement_ {imported.agreement_:.4f}"
    )


CASES = {
    "mpg": partial(table, "mpg", "mpg"),
    "abalone": partial(table, "abalone", "last"),
    "energy": energy,
    "mammography": mammography,
    "qsvr-4": partial(qsvr, [2, 3, 6, 8]),
    "qsvr-6": partial(qsvr, [0, 2, 3, 6, 8, 9]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3, help="builds of each")
    options = parser.parse_args()
    for name in options.names:
        for seed in range(options.seeds):
            with tempfile.TemporaryDirectory() as folder:
                start = time.process_time()
                line = CASES[name](options.folder, Path(folder), seed)
                seconds = time.process_time() - start
                print(f"{name}, seed {seed}: {line}; {seconds:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
