"""Builds for a chip: their forecast, and their quality on the test part under its noise.

    python -m benchmarks.noise.builds FOLDER [NAME ...] [--seeds N] [--aer-seconds S]

The data sets are those of `benchmarks.default_builds`, and the tutorial's. Our simulator runs the
whole test part. Aer's noise model runs as much of it as it can in the time given, with fewer shots
if even one input would take long. Their difference is given in Aer's standard errors, where shot
noise alone gives a root mean square of about 1.
"""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.default_builds import CASES, Case, build
from benchmarks.noise.curve import tutorial_table
from eqs_serve import Limits, Options, load_bundle
from eqs_serve.sources.reading import read_for_model
from tests.aer_noise import AerJudge

TUTORIAL = Case(lambda _, scratch: tutorial_table(scratch), "--target diagnosis --encoder zz")
CHIPS = {  # All others are built for fake_torino, with no further flag.
    "tutorial": ("fake_torino", "--budget 2048"),
    "mnisq": ("fake_marrakesh", "--budget 10000"),
    "digits-zz": ("fake_marrakesh", "--budget 2048"),
}
NAMES = ["tutorial", "penguins", "glass", "titanic", "mnisq", "digits-zz"]
MANY_SHOTS, MOST_DRAWS = 16, 10


def ours(model, samples, seconds):
    """The mean quality of as many draws as begin within the time."""
    inputs, truth = [s.parsed for s in samples], [s.label for s in samples]
    end, found = time.monotonic() + seconds, []
    while not found or (len(found) < MOST_DRAWS and time.monotonic() < end):
        answers = model.score_batch(inputs, Options(seed=len(found)))
        found.append(model.task.evaluate(answers, truth)[model.task.measure])
    return fmean(found)


def beside_aer(model, samples, seconds):
    judge, shots = AerJudge(model.backend.device.target), model.bundle.default_shots
    end, theirs, gaps = time.monotonic() + seconds, [], []
    if model.bundle.simulator == "mps":  # Aer simulates each shot anew.
        first, start = model.backend.compile(model.circuit_of(samples[0].parsed))[0], time.time()
        judge.counts(first, 32)
        shots = min(shots, max(int(32 * seconds / 8 / (time.time() - start)), 32))
    for seed, sample in enumerate(samples):
        circuit = model.circuit_of(sample.parsed)
        routed = model.backend.compile(circuit)
        theirs.append(
            model.predict_counts([judge.counts(each, shots, seed << 20) for each in routed])
        )
        (close,) = model.score_batch([circuit], Options(MANY_SHOTS * shots, seed))
        errors = theirs[-1].standard_errors or dict.fromkeys(
            close.scores, theirs[-1].standard_error
        )
        gaps += [(theirs[-1].scores[key] - close.scores[key]) / errors[key] for key in errors]
        if time.monotonic() > end:
            break
    truth = [sample.label for sample in samples[: len(theirs)]]
    return {
        "aer_inputs": len(theirs),
        "aer_shots": shots,
        "aer": round(model.task.evaluate(theirs, truth)[model.task.measure] or 0, 4),
        "gap": round(float(np.sqrt(np.mean(np.square(gaps)))), 2),
    }


def measured(name, options):
    case, (chip, flags) = CASES.get(name, TUTORIAL), CHIPS.get(name, ("fake_torino", ""))
    with tempfile.TemporaryDirectory() as scratch:
        train, test = case.write(options.folder, Path(scratch))
        for seed in range(options.first_seed, options.seeds):
            models = (options.keep or Path(scratch)) / f"{name}-{seed}"
            given = f"{case.flags} --device {chip} {flags} {options.flags} --seed {seed}"
            seconds = build(train, given, models)
            model = load_bundle(models / "m", noise=chip)
            bundle, samples = model.bundle, read_for_model(test, model.bundle, Limits()).samples
            samples = [samples[k] for k in np.random.default_rng(0).permutation(len(samples))]
            yield {
                "name": name,
                "seed": seed,
                "seconds": round(seconds),
                "encoder": bundle.settings.get("encoder"),
                "qubits": bundle.num_qubits,
                "readout": bundle.readout,
                "routed_gates": bundle.measured["device"]["two_qubit_gates"],
                "total_shots": bundle.total_shots,
                "forecast": bundle.measured["device"]["quality"],
                "inputs": len(samples),
                "ours": round(ours(model, samples, 5), 4),
            } | (beside_aer(model, samples, options.aer_seconds) if options.aer_seconds else {})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=NAMES, help=", ".join(["tutorial", *CASES]))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--aer-seconds", type=float, default=60, help="for each build; 0 for none")
    parser.add_argument("--flags", default="", help="further flags of every build, in quotes")
    parser.add_argument("--keep", type=Path, help="a folder to keep the models in")
    options = parser.parse_args()
    for name in options.names:
        for row in measured(name, options):
            print(", ".join(f"{key} {value}" for key, value in row.items()), flush=True)


if __name__ == "__main__":
    main()
