"""Accuracy and circuits run on one noisy simulated device: the surrogate beside its kernel model.

    python -m benchmarks.noisy_device [--device fake_manila] [--encoder zz] [--qubits 4]

The data is scikit-learn's breast-cancer table (Wolberg, Street and Mangasarian), a quarter of it
held out, and reduced to one principal component a qubit.

The kernel model really runs: U(x), then a support circuit's inverse, and the share of all-zero
shots is the kernel. That is a bundle too, so both go through the same transpiler and sampler, and
both are refitted to the same training samples. Nothing is timed.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
from qiskit.primitives import BaseSamplerV2
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from eqs_builder import (
    BuildSettings,
    Dataset,
    FeatureSettings,
    adapt,
    build,
    read_dataset,
    read_features,
)
from eqs_serve import Device, Model, load_bundle
from eqs_serve.bundle import ReadoutCircuit, publish
from eqs_serve.inference import open_backend
from eqs_serve.inference.backends.devices.translation import to_plain
from eqs_serve.qasm.writer import write_qasm


class Meter(BaseSamplerV2):
    """Gives each job the next seed, and notes each circuit's two-qubit gates and counts."""

    def __init__(self, simulated: Device) -> None:
        self._reseed, self._seeds = simulated.reseed, np.random.default_rng(0)
        self.gates: list[int] = []
        self.counts: list[dict[str, int]] = []

    def run(self, pubs, *, shots=None):
        self.gates += [circuit.num_nonlocal_gates() for circuit in pubs]
        job = self._reseed(int(self._seeds.integers(2**31))).run(pubs, shots=shots)
        self.counts += [result.data.c.get_counts() for result in job.result()]
        return job


def tables(folder: Path, features: FeatureSettings) -> tuple[Dataset, Dataset]:
    """The training and test rows, with an encoder fitted to the former."""
    rows, labels = load_breast_cancer(return_X_y=True)
    parts = train_test_split(np.column_stack([rows, labels]), stratify=labels, random_state=0)
    header = ",".join([*(f"x{column}" for column in range(rows.shape[1])), "label"])
    for name, part in zip(("train.csv", "test.csv"), parts, strict=True):
        np.savetxt(folder / name, part, "%g", ",", header=header, comments="")
    training = read_features(folder / "train.csv", "label", features)
    return training, read_dataset(folder / "test.csv", encoder=training.encoder, target="label")


def publish_kernel_model(model: Model, training: Dataset, models: Path) -> Path:
    bundle, baseline = model.bundle, model.bundle.baseline
    inputs = [model.circuit_of(sample.input) for sample in training.samples]
    states, circuits = np.array([model.prepare(circuit) for circuit in inputs]), []
    for state, weights in zip(baseline.states, baseline.coefficients, strict=True):
        support = inputs[abs(states @ state.conj()).argmax()]
        undo = list(to_plain(support.inverse()))
        text = write_qasm(bundle.num_qubits, undo, range(bundle.num_qubits), 2)
        circuits.append(ReadoutCircuit(text, text.count("cx"), np.array([0]), weights[None]))
    return publish(replace(bundle, circuits=tuple(circuits), bias=baseline.bias), models, "kernel")


def accuracy(model: Model, test: Dataset, shots: int) -> float:
    answers = model.predict_batch([sample.input for sample in test.samples], shots=shots, seed=0)
    return fmean(a.label == sample.label for a, sample in zip(answers, test.samples, strict=True))


def report(folder: Path, test: Dataset, refit: Dataset, simulated: Device, shots: int) -> None:
    meter = Meter(simulated)
    device = Device(meter, simulated.target)
    refitted = load_bundle(adapt(folder, refit, gates=False, backend=device, shots=shots))
    refit_circuits, model = len(meter.gates), load_bundle(folder)
    meter.gates, meter.counts = [], []
    before = accuracy(load_bundle(folder, backend=device), test, shots)
    # Refitting leaves the circuits as they are, so one run's counts serve both versions.
    counts, width = meter.counts, len(model.bundle.circuits)
    after = fmean(
        refitted.predict_counts(counts[index * width : (index + 1) * width]).label == sample.label
        for index, sample in enumerate(test.samples)
    )
    print(
        f"{model.name}: {len(meter.gates):,} circuits for {len(test.samples)} predictions, of "
        f"{fmean(meter.gates):.0f} two-qubit gates; accuracy {accuracy(model, test, 0):.3f} exact, "
        f"{accuracy(model, test, shots):.3f} with shots alone, "
        f"{before:.3f} on the device, {after:.3f} after a refit of {refit_circuits:,} circuits",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", default="fake_manila")
    parser.add_argument("--encoder", default="zz", choices=("zz", "angle"))
    parser.add_argument("--qubits", type=int, default=4)
    parser.add_argument("--shots", type=int, default=1024, help="a circuit")
    parser.add_argument("--refit", type=int, default=100, help="training rows to refit on")
    parser.add_argument("--test", type=int, help="test rows (default: all)")
    options = parser.parse_args()
    device = open_backend(options.device)
    with tempfile.TemporaryDirectory() as name:
        models, features = Path(name), FeatureSettings(options.encoder, components=options.qubits)
        training, test = tables(models, features)  # both already shuffled
        test = replace(test, samples=test.samples[: options.test])
        refit = replace(training, samples=training.samples[: options.refit])
        surrogate = build(
            training, "surrogate", models, BuildSettings(coupling="line", baseline=True)
        )
        kernel = publish_kernel_model(load_bundle(surrogate), training, models)
        for folder in (surrogate, kernel):
            report(folder, test, refit, device, options.shots)


if __name__ == "__main__":
    main()
