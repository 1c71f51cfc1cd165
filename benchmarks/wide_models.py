"""Wide builds beside their own kernel models.

    python -m benchmarks.wide_models misread | fashion | growth | sampler
    python -m benchmarks.wide_models imported FOLDER --name ionosphere

FOLDER holds sonar.csv and ionosphere.csv, whose rows 2, 5, 8 and so on are the test part, as are
those of scikit-learn's `digits` and `cancer`. `fashion` needs wrk, and Debian's
dataset-fashion-mnist.
"""

import argparse
import functools
import json
import statistics
import sys
import tempfile
import timeit
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import orjson
from numpy.random import default_rng
from qiskit import qasm2
from qiskit.circuit.library import zz_feature_map
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_machine_learning.algorithms import QSVC
from qiskit_machine_learning.kernels import BaseKernel, FidelityQuantumKernel
from qiskit_machine_learning.state_fidelities import ComputeUncompute
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from benchmarks.builds import build
from benchmarks.default_builds import pooled_fashion
from benchmarks.http_tools import serving, verdict, wrk
from benchmarks.tables import run, split
from eqs_builder import import_model
from eqs_serve import load_bundle
from eqs_serve.engine import MpsEngine
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import count
from eqs_serve.qasm import read_qasm
from tests.engine.mps.oracles import aer_tensors, squared_overlap, zz_text

MAPS = {"angle": "--encoder angle", "zz": "--encoder zz --entanglement linear"}
BUILT_IN = {"digits": load_digits, "cancer": load_breast_cancer}
MPS_SAMPLING = {
    "method": "matrix_product_state",
    "mps_sample_measure_algorithm": "mps_probabilities",
}
MISREAD = 0.04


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
        f"{kind} on {bundle.num_qubits} qubits: {count(len(bundle.circuits), 'circuit')} of "
        f"{bundle.circuits[0].two_qubit_gates} gates in place of {bundle.support_circuits:,}, "
        f"{bundle.default_shots:,} shots; {seconds:.0f} s, {memory:.2f} GB"
    )


def misread(options, scratch):
    """Aer draws the shots of the exported circuits, and NumPy flips some of their bits."""
    train, test = parts_of("digits", options.folder, scratch)
    truth, aer = read_rows(test)[1], AerSimulator(**MPS_SAMPLING)
    for seed in range(options.seeds):
        flags = f"--budget 1024 --readout-error {MISREAD} --seed {seed} --promote"
        (model, about), out = built(train, "zz", scratch, flags), scratch / f"out-{seed}"
        run("export", scratch / "m", test, "--output", out)
        scoring, generator = json.loads((out / "scoring.json").read_text()), default_rng(seed)
        labels = {0: [], MISREAD: []}
        for listed in scoring["inputs"]:
            (circuit,) = (qasm2.load(out / file) for file in listed["files"])
            job = aer.run(circuit, shots=scoring["shots"], seed_simulator=seed, memory=True)
            digits = np.array(job.result().get_memory(), "S")
            for chance, found in labels.items():
                flips = generator.random(digits.nbytes) < chance
                seen = (digits.view(np.uint8) ^ flips).view(digits.dtype).astype(str)
                found.append(model.predict_counts(Counter(seen.tolist())).label)
        print(about)
        for chance, found in labels.items():
            yield verdict(f"  accuracy with {chance:.0%} flipped", np.mean(found == truth), 0.97)


def fashion(options, scratch):
    """One worker's throughput at 144 qubits, with true shots, beside the kernel model's."""
    _, test = pooled_fashion(options.folder, scratch)
    rows = read_rows(test)[0][:200]
    bodies = [orjson.dumps({"features": row.tolist()}) for row in rows]
    for kind in options.maps:
        print(built(scratch / "train.csv", kind, scratch, "--budget 1024 --promote")[1])
        with serving({"m": scratch / "m"}) as server:
            url = f"{server.url}/v1/models/m/predict"
            rounds = [[wrk(url + q, bodies, 3) for q in ("", "?method=kernel")] for _ in range(3)]
        print(
            "  requests a second: {:,.0f}, and {:,.0f} by the kernel".format(*np.median(rounds, 0))
        )
        yield verdict("  surrogate / kernel", statistics.median(a / b for a, b in rounds), 10)


def growth(options, scratch):
    """Ten labels in 1,000 rows, whose columns are noisy mixtures of twelve hidden numbers."""
    figures = {}
    for width in (64, 128, 256, 512):
        generator, labels = default_rng(0), np.arange(1000) % 10
        hidden = generator.normal(size=(10, 12))[labels] + generator.normal(size=(1000, 12))
        rows = hidden @ generator.normal(size=(12, width)) + generator.normal(size=(1000, width))
        np.savetxt(scratch / "train.csv", np.column_stack([rows, labels]), "%g", ",")
        flags = f"--target last --components all {MAPS['zz']} --budget 1024 --promote"
        seconds, memory = build(str(scratch / "train.csv"), flags, scratch)
        model = load_bundle(scratch / "m")
        predict = functools.partial(model.predict, features=rows[0], shots=1024)
        milliseconds = 1e3 * fastest(predict)
        tracemalloc.start()
        predict()
        peak, (circuit,) = tracemalloc.get_traced_memory()[1] / 1e6, model.bundle.circuits
        tracemalloc.stop()
        figures[width] = np.array([seconds, memory, milliseconds, peak])
        print(
            f"{width} qubits, {circuit.num_terms:,} terms and {len(circuit.terms.sums)} sums: "
            "a build of {:.0f} s and {:.2f} GB, ".format(*figures[width])
            + f"a prediction of {milliseconds:.2f} ms and {peak:.2f} MB"
        )
    names = "build time", "build memory", "prediction time", "prediction memory"
    for name, ratio in zip(names, figures[512] / figures[64], strict=True):
        yield verdict(f"{name}, 512 / 64", ratio, high=8)


def sampler(options, scratch):
    """1,024 shots of all qubits after a linear ZZ map, on one thread, from the text on."""
    for width in (64, 144):
        text, engine = zz_text(default_rng(0).uniform(0, 2 * np.pi, width)), MpsEngine()
        (stream,), bits = Streams(1).states, engine.sampler(read_qasm(f"qreg q[{width}];"))
        (circuit := qasm2.loads(text)).measure_all()
        ours = fastest(lambda: bits(engine.prepare(read_qasm(text))).draw(1024, stream))  # noqa: B023
        alone = fastest(functools.partial(bits(engine.prepare(read_qasm(text))).draw, 1024, stream))
        peers = (
            AerSimulator(**MPS_SAMPLING | {"mps_sample_measure_algorithm": f"mps_{way}"})
            for way in ("probabilities", "apply_measure")
        )
        theirs = min(
            peer.run(circuit, shots=1024, max_parallel_threads=1).result().results[0].time_taken
            for peer in 3 * list(peers)
        )
        print(
            f"{width} qubits: {1e3 * ours:.2f} ms, of which the shots take {1e3 * alone:.2f}; "
            f"Aer by its own clock {1e3 * theirs:.0f} ms"
        )
        yield verdict("  Aer / ours", theirs / ours, 1)


def fastest(function):
    return min(timeit.repeat(function, number=20, repeat=10)) / 20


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
    (X, y), (new, truth) = map(read_rows, parts_of(options.name, options.folder, scratch))
    feature_map, size = zz_feature_map(X.shape[1], entanglement="linear"), options.rows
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
    parts = {part.__name__: part for part in (misread, fashion, growth, sampler, imported)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--name", default="ionosphere", help="the table of an import")
    parser.add_argument("--maps", nargs="+", choices=MAPS, default=["zz"])
    parser.add_argument("--seeds", type=int, default=3, help="builds, for misread")
    parser.add_argument("--rows", type=int, default=2000, help="to train on")
    parser.add_argument("--new", type=int, help="test rows of an import, if not all")
    parser.add_argument("--C", type=float, default=10, help="of an import")
    parser.add_argument("--shots", type=int, help="on Aer")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        return not all(list(parts[options.part](options, Path(scratch))))


if __name__ == "__main__":
    sys.exit(main())
