"""Accuracy against total shots under a chip's noise: the surrogate beside its kernel model.

    python -m benchmarks.noise.curve [--device fake_torino] [--plot docs/devices-noise.png]

The data is the tutorial's table. The kernel model really runs: U(x), then a support circuit's
inverse, and the share of all-zero shots is the kernel. That is a bundle too, so both go through the
same transpiler and the same noisy simulator. It has the map that the build chose for the chip, and
it is also refitted to the noise. Each point is the mean of ten draws. Nothing is timed.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from eqs_builder import BuildSettings, FeatureSettings, adapt, build, read_dataset, read_features
from eqs_serve import Model, load_bundle
from eqs_serve.bundle import ReadoutCircuit, publish
from eqs_serve.engine.streams import Streams
from eqs_serve.inference.backends.devices.translation import to_plain
from eqs_serve.inference.readouts import readout_of
from eqs_serve.inference.shots import Tally
from eqs_serve.qasm.writer import write_qasm

TOTALS, DRAWS = [4**power for power in range(3, 10)], 10


def tutorial_table(folder):
    cancer = load_breast_cancer(as_frame=True)
    table = cancer.data.assign(diagnosis=cancer.target_names[cancer.target])
    paths = folder / "train.csv", folder / "test.csv"
    for path, part in zip(paths, train_test_split(table, random_state=0), strict=True):
        part.to_csv(path, index=False)
    return paths


def publish_kernel_model(model, training, models):
    bundle, baseline = model.bundle, model.bundle.baseline
    inputs = [model.circuit_of(sample.input) for sample in training.samples]
    states, circuits = np.array([model.prepare(circuit) for circuit in inputs]), []
    for state, weights in zip(baseline.states, baseline.coefficients, strict=True):
        support = inputs[abs(states @ state.conj()).argmax()]
        undo = list(to_plain(support.inverse()))
        text = write_qasm(bundle.num_qubits, undo, range(bundle.num_qubits), 2)
        circuits.append(ReadoutCircuit(text, text.count("cx"), np.array([0]), weights[None]))
    own = {"circuits": tuple(circuits), "bias": baseline.bias, "temperature": baseline.temperature}
    settings = bundle.settings | {"budget": None, "device": None}
    stale = {"noisy": None, "familiarity": None, "noisy_familiarity": None, "measured": {}}
    return publish(replace(bundle, settings=settings, **own, **stale), models, "kernel")


def curve(model: Model, samples):
    """The exact noisy probabilities are found once, and shots are drawn from them many times."""
    readout, circuits = readout_of(model.bundle), len(model.bundle.circuits)
    inputs, found = [model.circuit_of(sample.input) for sample in samples], {}
    distribution = model.backend.distribution(inputs, None)
    truth = np.array([model.labels.index(sample.label) for sample in samples])

    def accuracy(shots, seed):
        tally = Tally.empty(len(inputs), readout)
        streams = Streams(len(inputs), [(seed, row) for row in range(len(inputs))])
        distribution.draw(tally.shots + shots, streams, tally.sums, tally.shots)
        return np.mean(readout.estimate(tally.sums, tally.shots)[0].argmax(axis=1) == truth)

    for shots in (total // circuits for total in TOTALS if total >= circuits):
        found[shots * circuits] = fmean(accuracy(shots, seed) for seed in range(DRAWS))
    return found


def plot(curves, device, path):
    figure = Figure((7, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for (title, points), colour, style in zip(
        curves.items(), "0011", ["-o", "--o", "-s", "--s"], strict=True
    ):
        axes.plot(points.keys(), points.values(), style, color=f"C{colour}", label=title, ms=4)
    axes.set(xscale="log", xlabel="total shots a prediction", ylabel="accuracy on 143 test rows")
    axes.set(title=f"Under a model of the noise of {device}", ylim=(0.3, 1))
    axes.grid(alpha=0.3)
    axes.legend(loc=(0.46, 0.16), fontsize=9)
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", default="fake_torino")
    parser.add_argument("--plot", type=Path, help="a picture to write")
    options = parser.parse_args()
    device, features = options.device, FeatureSettings("zz")
    with tempfile.TemporaryDirectory() as name:
        train, test = tutorial_table(models := Path(name))
        rows = read_features(train, "diagnosis", features, device=device)
        built = build(
            rows, "chip", models, BuildSettings(baseline=True, budget=2048, device=device)
        )
        kernel = publish_kernel_model(load_bundle(built), rows, models)
        folders = {
            "surrogate, built for the chip": built,
            "surrogate, built without --device": build(
                read_features(train, "diagnosis", features), "ideal", models
            ),
            "kernel model, refitted to the noise": adapt(
                kernel, rows, gates=False, noise=device, shots=1024, promote=True
            ),
            "kernel model": kernel,
        }
        curves = {}
        for title, folder in folders.items():
            model = load_bundle(folder, noise=device)
            samples = read_dataset(test, encoder=model.bundle.encoder, target="diagnosis").samples
            curves[title] = curve(model, samples)
            points = ", ".join(
                f"{value:.3f} at {shots:,}" for shots, value in curves[title].items()
            )
            print(f"{title} ({len(model.bundle.circuits)} circuits): {points}", flush=True)
    if options.plot:
        plot(curves, device, options.plot)


if __name__ == "__main__":
    main()
