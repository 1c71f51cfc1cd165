"""How many inputs of each kind get a familiarity under 0.05, and what it costs to tell.

    python -m benchmarks.familiarity FOLDER [NAME ...] [--noise fake_NAME]

The builds and the test parts are those of `default_builds`. A shifted row has two standard
deviations added to each numeric column. A random circuit has two layers of random turns and of cx
between neighbours. The cost is of single predictions in process, where it counts the most.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.default_builds import BLIND, CASES, build
from eqs_serve import Limits, Model, load_bundle
from eqs_serve.sources.reading import read_for_model

NAMES = [
    "red-wine",
    "penguins",
    "mpg",
    "sonar",
    "abalone",
    "digits-zz",
    "mnisq",
    "digits-reuploading",
]


def random_circuit(width, generator):
    def turns():
        angles = generator.uniform(0, 2 * np.pi, (width, 3)).tolist()
        return "".join(f"u3({a},{b},{c}) q[{q}];" for q, (a, b, c) in enumerate(angles))

    even, odd = ("".join(f"cx q[{q}],q[{q + 1}];" for q in range(k, width - 1, 2)) for k in (0, 1))
    return f"qreg q[{width}];{turns()}{even}{turns()}{odd}{turns()}"


def shifted(rows, columns):
    rows = np.array(rows, object)
    for index, column in enumerate(columns):
        if column.is_used and column.categories is None:
            values = rows[:, index].astype(float)
            rows[:, index] = values + 2 * np.nanstd(values)
    return rows


def unfamiliar(model, inputs, **how):
    answers = model.predict_batch(inputs, seed=0, **how)
    return round(float(np.mean([answer.familiarity < 0.05 for answer in answers])), 3)


def cost(bundle, inputs):
    """The share of throughput that is lost, as the median of rounds in which both take turns."""
    encoder = bundle.encoder and replace(bundle.encoder, familiarity=None)
    models = Model(bundle), Model(replace(bundle, encoder=encoder, familiarity=None))
    key = "features" if encoder else "qasm"

    def seconds(model):
        start = time.process_time()
        for given in inputs[:50]:
            model.predict(**{key: given})
        return time.process_time() - start

    rounds = [list(map(seconds, models)) for _ in range(60)]
    return round(1 - median(without / telling for telling, without in rounds), 3)


def measure(name, options, scratch):
    case, generator = (CASES | BLIND)[name], np.random.default_rng(0)
    models = (options.keep or scratch) / name
    train, test = case.write(options.folder, scratch)
    if not models.exists():
        build(train, f"{case.flags} --no-baseline", models)
    model = load_bundle(models / "m")
    inputs = [sample.input for sample in read_for_model(test, model.bundle, Limits()).samples]
    circuits = [random_circuit(model.num_qubits, generator) for _ in range(300)]
    found = {"inputs": len(inputs), "ordinary": unfamiliar(model, inputs)}
    if encoder := model.bundle.encoder:
        found["shifted"] = unfamiliar(model, shifted(inputs, encoder.columns))
    else:
        found["with a race"] = unfamiliar(model, inputs, confidence=0.99)
        found["exact"] = unfamiliar(model, inputs, shots=0)
    found |= {"random": unfamiliar(model, circuits), "cost": cost(model.bundle, inputs)}
    if options.noise and not encoder:
        noisy = load_bundle(models / "m", noise=options.noise)
        some = [inputs[index] for index in generator.permutation(len(inputs))[:40]]
        found["under noise"] = unfamiliar(noisy, some), unfamiliar(noisy, circuits[:40])
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--noise", help="also run 40 ordinary and 40 random circuits under this")
    parser.add_argument("--keep", type=Path, help="a folder to keep the models in, and to reuse")
    options = parser.parse_args()
    for name in options.names:
        with tempfile.TemporaryDirectory() as scratch:
            print(name, measure(name, options, Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
