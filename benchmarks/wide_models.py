"""Wide builds beside their own kernel models.

    python -m benchmarks.wide_models tables FOLDER [--seeds 3]
    python -m benchmarks.wide_models readout FOLDER
    python -m benchmarks.wide_models fashion [FOLDER]
    python -m benchmarks.wide_models imported FOLDER --names ionosphere

FOLDER holds sonar.csv and ionosphere.csv, whose rows 2, 5, 8 and so on are the test part, as are
those of scikit-learn's `digits` and `cancer`. For `fashion` it holds the four IDX files, and wrk
is needed.
"""

import argparse
import functools
import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import orjson
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import zz_feature_map
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from qiskit_machine_learning.algorithms import QSVC
from qiskit_machine_learning.kernels import BaseKernel, FidelityQuantumKernel
from qiskit_machine_learning.state_fidelities import ComputeUncompute
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from benchmarks.builds import build
from benchmarks.fashion import read_part
from benchmarks.http_tools import serving, verdict, wrk
from benchmarks.tables import run, split
from eqs_builder import import_model
from eqs_serve import load_bundle
from tests.engine.mps.oracles import aer_tensors, squared_overlap

MAPS = {"angle": "--encoder angle", "zz": "--encoder zz --entanglement linear"}
BUILT_IN = {"digits": load_digits, "cancer": load_breast_cancer}
FASHION = Path("/usr/share/datasets/fashion-mnist")


def parts_of(name, folder, scratch):
    if name in BUILT_IN:
        folder, table = scratch, np.column_stack(BUILT_IN[name](return_X_y=True))
        np.savetxt(folder / f"{name}.csv", table, "%g", ",")
    return split(folder / f"{name}.csv", scratch, has_header=False)


def read_rows(path):
    cells = np.loadtxt(path, str, delimiter=",")
    return cells[:, :-1].astype(float), cells[:, -1]


def built(train, kind, scratch, flags=""):
    flags = f"--target last --components all {MAPS[kind]} {flags}"
    seconds, memory = build(str(train), flags, scratch)
    model = load_bundle(scratch / "m")
    bundle = model.bundle
    return model, (
        f"{kind} on {bundle.num_qubits} qubits: {len(bundle.circuits)} circuits of "
        f"{bundle.circuits[0].two_qubit_gates} gates in place of {bundle.support_circuits:,}, "
        f"{bundle.default_shots:,} shots; {seconds:.0f} s, {memory:.2f} GB"
    )


def labels_of(model, rows, **options):
    return np.array([answer.label for answer in model.predict_batch(rows, **options)])


def is_close(model, test):
    """Whether each of three draws of shots is within 2 points, or two rows, of the kernel model."""
    rows, truth = read_rows(test)
    kernel = labels_of(model, rows, method="kernel")
    drawn = np.array([labels_of(model, rows, seed=seed) for seed in range(3)])
    right = (drawn == truth).sum(axis=1)
    print(
        f"  accuracy {' '.join(f'{n / len(truth):.3f}' for n in right)}, its SVM "
        f"{np.mean(kernel == truth):.3f}, agreement {np.mean(drawn == kernel):.3f}"
    )
    lost = (kernel == truth).sum() - right.min()
    return verdict(f"  rows lost, of {len(truth):,}", lost, high=max(2, 0.02 * len(truth)))


def tables(options, scratch):
    for name in options.names:
        train, test = parts_of(name, options.folder, scratch)
        for kind in options.maps:
            for seed in range(options.seeds):
                model, about = built(train, kind, scratch, f"--seed {seed}")
                print(f"{name}, seed {seed}, {about}")
                yield is_close(model, test)


def readout(options, scratch):
    """The exported circuits on Aer, scored by the exported rule. Aer's time bounds their number."""
    train, test = parts_of(options.names[0], options.folder, scratch)
    flags = (
        f"--rank 8 --max-gates {read_rows(test)[0].shape[1] - 1} --shots {options.shots or 2048}"
    )
    model, about = built(train, options.maps[0], scratch, flags)
    print(about)
    run("export", scratch / "m", test, "--output", scratch / "out")
    scoring, truth = json.loads((scratch / "out/scoring.json").read_text()), read_rows(test)[1]
    noise, shots = NoiseModel(), scoring["shots"]
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.01, 0.99]]))
    aer, found = AerSimulator(method="matrix_product_state", noise_model=noise), []
    for seed, listed in enumerate(scoring["inputs"]):
        circuits = [QuantumCircuit.from_qasm_file(scratch / "out" / f) for f in listed["files"]]
        result, scores = (
            aer.run(circuits, shots=shots, seed_simulator=seed).result(),
            scoring["bias"],
        )
        for index, circuit in enumerate(scoring["circuits"]):
            counts = result.get_counts(index)
            scores += sum(
                counts.get(b, 0) / shots * np.array(w) for b, w in circuit["weights"].items()
            )
        found.append(scoring["labels"][np.argmax(scores)])
    exact = labels_of(model, read_rows(test)[0], shots=0)
    accuracies = np.mean(exact == truth), np.mean(found == truth)
    print(
        f"  exact {accuracies[0]:.3f}, misread at {shots:,} shots {accuracies[1]:.3f}, "
        f"agreement {np.mean(found == exact):.3f}"
    )
    yield verdict("  points lost", 100 * (accuracies[0] - accuracies[1]), high=3)


def fashion(options, scratch):
    """Each pixel of 12 × 12 is the mean of 2 × 2, without the two outermost of each side."""
    for part, name, size in (("train", "train", options.images), ("t10k", "test", 2000)):
        pixels, labels = read_part(options.folder, part, size)
        pooled = pixels.reshape(-1, 28, 28)[:, 2:-2, 2:-2].reshape(-1, 12, 2, 12, 2).mean((2, 4))
        table = np.column_stack([pooled.reshape(-1, 144), labels])
        np.savetxt(scratch / f"{name}.csv", table, "%g", ",")
    rows = read_rows(scratch / "test.csv")[0][:200]
    bodies = [orjson.dumps({"features": row.tolist()}) for row in rows]
    for kind in options.maps:
        model, about = built(scratch / "train.csv", kind, scratch)
        print(about)
        is_close(model, scratch / "test.csv")
        with serving({"m": scratch / "m"}) as server:
            url = f"{server.url}/v1/models/m/predict"
            rounds = [[wrk(url + q, bodies, 3) for q in ("", "?method=kernel")] for _ in range(3)]
        print(
            "  requests a second: {:,.0f}, and {:,.0f} by the kernel".format(*np.median(rounds, 0))
        )
        yield verdict("  surrogate / kernel", statistics.median(a / b for a, b in rounds), 10)


class AerKernel(BaseKernel):
    """Exact overlaps of Aer's matrix product states, each of which is simulated once."""

    def evaluate(self, x_vec, y_vec=None):
        rows, others = (
            [self.state(tuple(row)) for row in part]
            for part in (x_vec, x_vec if y_vec is None else y_vec)
        )
        return np.array([[squared_overlap(a, b) for b in others] for a in rows])

    @functools.cache  # noqa: B019  There is one kernel in a run.
    def state(self, row):
        return aer_tensors(qasm2.dumps(self.feature_map.assign_parameters(row)))


def imported(options, scratch):
    """With `--shots`, Aer samples a circuit for each kernel value: give few `--rows` then."""
    (X, y), (new, truth) = map(read_rows, parts_of(options.names[0], options.folder, scratch))
    feature_map, size = zz_feature_map(X.shape[1], entanglement="linear"), options.images
    kernel, new, truth = (
        AerKernel(feature_map=feature_map),
        new[: options.new],
        truth[: options.new],
    )
    some = np.random.default_rng(0).permutation(len(y))[:size]
    if options.shots:
        method = {"backend_options": {"method": "matrix_product_state"}}
        sampler = SamplerV2(default_shots=options.shots, options=method)
        kernel = FidelityQuantumKernel(feature_map=feature_map, fidelity=ComputeUncompute(sampler))
    scaler = MinMaxScaler((np.pi - 0.15, np.pi + 0.15))
    original = make_pipeline(scaler, QSVC(quantum_kernel=kernel, C=options.C))
    surrogate = import_model(original.fit(X[some], y[some]), X[some], run_original=True)
    bundle, theirs = surrogate.bundle_, original.predict(new)
    print(
        f"{bundle.num_qubits} qubits: {len(bundle.circuits)} circuits in place of "
        f"{bundle.support_circuits}; {surrogate.verified_}\n"
        f"  accuracy {np.mean(theirs == truth):.3f}, "
        f"ours {surrogate.score(new, truth):.3f}; agreement foretold {surrogate.agreement_}"
    )
    if options.shots:
        print(
            f"  the original agrees with itself on {np.mean(original.predict(new) == theirs):.3f}"
        )
    yield verdict(f"  agreement on {len(new)} rows", surrogate.score(new, theirs), 0.97)


def main():
    parts = {part.__name__: part for part in (tables, readout, fashion, imported)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, nargs="?", default=FASHION)
    parser.add_argument("--names", nargs="+", default=["sonar", "ionosphere", "digits"])
    parser.add_argument("--maps", nargs="+", choices=MAPS, default=list(MAPS))
    parser.add_argument("--seeds", type=int, default=3, help="builds of each table")
    parser.add_argument("--images", "--rows", type=int, default=2000, help="to train on")
    parser.add_argument("--new", type=int, help="test rows of an import, if not all")
    parser.add_argument("--C", type=float, default=10, help="of an import")
    parser.add_argument("--shots", type=int, help="on Aer")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        return not all(list(parts[options.part](options, Path(scratch))))


if __name__ == "__main__":
    sys.exit(main())
