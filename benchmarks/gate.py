"""How often the gate holds back an honest retraining, and a build on shuffled labels.

    python -m benchmarks.gate FOLDER [NAME ...]

For each seed, a table gives three default builds: on a random two thirds of its training part, on
all of that, and on all of it with the targets shuffled. They then meet in pairs at the gate.
Counting from 0, rows 2, 5, 8 and so on are the test part, which only shows whether the version in
service clearly beats a constant.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from eqs_builder import BuildSettings, FeatureSettings
from eqs_builder.building import compile_kernel, kernel_of
from eqs_builder.context import open_context
from eqs_builder.features.fitting import fit_encoder
from eqs_builder.runtime.workers import Workers
from eqs_builder.tasks import task_for
from eqs_serve import HeldBack, Limits, Model
from eqs_serve.bundle import publish
from eqs_serve.inference.chance import standard_error
from eqs_serve.sources.reading import read_table
from eqs_serve.sources.samples import Findings
from eqs_serve.sources.tables.schema import Schema, TableFormat

CLASSES = ["sonar.csv", "ionosphere.csv", "winequality-red.csv", "glass.csv", "mammography.csv"]
TABLES = dict.fromkeys([*CLASSES, "german.csv", "credit-g.arff", "horse-colic.csv"], Schema("last"))
TABLES |= {
    "penguins.csv": Schema("species"),
    "titanic.csv": Schema("survived", ignore=["alive"]),
    "mpg.csv": Schema("mpg", task="regress"),
    "abalone.csv": Schema("last", task="regress"),
    "cpu.with.vendor.arff": Schema("last", task="regress"),
}


def compiled(samples, names, task, seed, jobs):
    settings = BuildSettings(task=task, seed=seed)
    aim = task_for([sample.label for sample in samples], {"task": task})
    with Workers(jobs) as workers:
        how = FeatureSettings(), seed, workers, Limits(), False, aim, settings.allows_wide
        data = fit_encoder("the table", Findings(samples), names, *how)
        return compile_kernel(kernel_of(open_context(data, settings, workers)))


def objection(serving, new):
    with tempfile.TemporaryDirectory() as folder:
        publish(serving.bundle, Path(folder), "m")
        try:
            new.release(Path(folder), "m", promote=False)
        except HeldBack as held:
            return held.reason
    return None


def beats_constant(built, train, test):
    """By two standard errors."""
    model, truth = Model(built.bundle), [sample.label for sample in test]
    merits = model.task.merits(model.predict_batch([s.features for s in test], seed=0), truth)
    if built.bundle.task == "classify":
        commonest = Counter(sample.label for sample in train).most_common(1)[0][0]
        merits -= np.array(truth) == commonest
    return merits.mean() > 2 * standard_error(merits)


def pairs(path, seeds, jobs):
    """The kind of each pair, and the gate's objection to its second version."""
    schema = TABLES.get(path.name, Schema("last"))
    found, names, *_ = read_table(path, schema, TableFormat())
    train, test = [s for row, s in enumerate(found.samples) if row % 3 != 2], found.samples[2::3]
    wholes = [compiled(train, names, schema.task, seed, jobs) for seed in range(seeds)]
    for seed, whole in enumerate(wholes):
        generator = np.random.default_rng(seed)
        some = np.sort(generator.permutation(len(train))[: 2 * len(train) // 3])
        labels = generator.permutation([sample.label for sample in train]).tolist()
        mixed = [replace(sample, label=label) for sample, label in zip(train, labels, strict=True)]
        part, shuffled = (
            compiled(samples, names, schema.task, seed, jobs)
            for samples in ([train[row] for row in some], mixed)
        )
        yield "the same rows", objection(wholes[seed - 1], whole)
        yield "more rows", objection(part, whole)
        for serving in (part, whole):
            is_clear = beats_constant(serving, train, test)
            kind = "shuffled" if is_clear else "shuffled, after a model near a constant"
            yield kind, objection(serving, shuffled)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(TABLES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    for name in options.names:
        tried, held = Counter(), Counter()
        for kind, reason in pairs(options.folder / name, options.seeds, options.jobs):
            tried[kind] += 1
            held[kind] += reason is not None
            if reason and not kind.startswith("shuffled"):
                print(f"  {kind}: {reason}")
        tallies = (f"{kind} {held[kind]} of {number}" for kind, number in tried.items())
        print(f"{name}, held back: {'; '.join(tallies)}", flush=True)


if __name__ == "__main__":
    main()
