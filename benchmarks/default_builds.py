"""The quality, total shots, gates and build time of default builds, on every real data set.

    python -m benchmarks.default_builds FOLDER [NAME ...] [--record FILE] [--against FILE]

FOLDER holds tables/ and data/. Counting from 0, a table's rows 2, 5, 8 and so on are the test part.
Fashion-MNIST is read from where Debian's dataset-fashion-mnist installs it. Each build is a whole
`eqs build` process. Its quality is the task's own measure on the test part at the default shots,
as the mean of ten draws. It also holds its kernel model, for that to be measured beside it.
"""

import argparse
import re
import shlex
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_digits, make_friedman1

from benchmarks.fashion import read_part, write_table
from benchmarks.http_tools import verdict
from eqs_serve import Limits, Options, load_bundle
from eqs_serve.sources.reading import read_for_model

FASHION = Path("/usr/share/datasets/fashion-mnist")
DRAWS = 10
TREE = "--target last --encoder map.qasm --budget 1024"
WIDE_ZZ = "--target last --components all --encoder zz --entanglement linear"


class Case(NamedTuple):
    write: Callable[[Path, Path], tuple[Path, Path]]  # the training and test parts, from FOLDER
    flags: str = ""
    seeds: int = 3
    inlier: str | None = None


def circuits(name, folder, scratch):
    with tarfile.open(folder / f"data/{name}.tar.xz") as archive:
        archive.extractall(scratch, filter="data")
    return scratch / name / "train", scratch / name / "test"


def split_lines(head, rows, suffix, scratch):
    parts = {"train": np.delete(rows, slice(2, None, 3)), "test": rows[2::3]}
    for name, part in parts.items():
        (scratch / f"{name}{suffix}").write_text("\n".join([*head, *part]) + "\n")
    return scratch / f"train{suffix}", scratch / f"test{suffix}"


def table(name, folder, scratch, header=0):
    path = folder / "tables" / name
    lines = [line for line in path.read_text().splitlines() if line.strip("% ")]
    if path.suffix == ".arff":
        header = [line.lower() for line in lines].index("@data") + 1
    return split_lines(lines[:header], lines[header:], path.suffix, scratch)


def normal_mammography(folder, scratch):
    train, test = table("mammography.csv", folder, scratch)
    rows = train.read_text().splitlines(keepends=True)
    train.write_text("".join(row for row in rows if row.endswith("'-1'\n")))
    return train, test


def split_rows(rows, scratch):
    return split_lines([], [",".join(map(str, row)) for row in rows.tolist()], ".csv", scratch)


def digits(folder, scratch):
    return split_rows(np.column_stack(load_digits(return_X_y=True)).astype(int), scratch)


def tree(is_shuffled, folder, scratch):
    """Its map follows a chip's tree. Shuffled, each qubit has another number."""
    text = (folder / "wide/tree/map.qasm").read_text()
    numbers = np.random.default_rng(0).permutation(100) if is_shuffled else np.arange(100)
    text = re.sub(r"q\[(\d+)\]", lambda found: f"q[{numbers[int(found[1])]}]", text)
    (scratch / "map.qasm").write_text(text)
    rows = np.loadtxt(folder / "wide/tree/subspaces.csv", delimiter=",", skiprows=1)
    return split_rows(rows[:, 1:], scratch)


def friedman(folder, scratch):
    """Five of its 32 columns matter."""
    return split_rows(np.column_stack(make_friedman1(900, 32, noise=0.5, random_state=0)), scratch)


def concave_points(folder, scratch):
    """One column of the breast-cancer table, from the 29 others."""
    return split_rows(load_breast_cancer().data[:, [*range(27), 28, 29, 27]], scratch)


def fashion(folder, scratch):
    return (
        write_table(scratch / "train.csv", *read_part(FASHION, "train", 5000)),
        write_table(scratch / "test.csv", *read_part(FASHION, "t10k")),
    )


def pooled_fashion(folder, scratch):
    """Each pixel of 12 × 12 is the mean of 2 × 2, without the two outermost of each side."""
    for part, name in (("train", "train"), ("t10k", "test")):
        pixels, labels = read_part(FASHION, part, 2000)
        pooled = pixels.reshape(-1, 28, 28)[:, 2:-2, 2:-2].reshape(-1, 12, 2, 12, 2).mean((2, 4))
        cells = np.column_stack([pooled.reshape(-1, 144), labels])
        np.savetxt(scratch / f"{name}.csv", cells, "%g", ",")
    return scratch / "train.csv", scratch / "test.csv"


def reuploading(angles):
    """Each angle turns its qubit before a brickwork of cx, and again after it."""
    turns = [f"ry({angle:.6f}) q[{qubit}];" for qubit, angle in enumerate(1 + angles)]
    lows = [*range(0, len(angles) - 1, 2), *range(1, len(angles) - 1, 2)]
    return [*turns, *(f"cx q[{low}],q[{low + 1}];" for low in lows), *turns]


def graph_state(angles):
    """It entangles before it encodes, so no single qubit shows anything of the input."""
    links = [f"cz q[{low}],q[{low + 1}];" for low in range(len(angles) - 1)]
    return ["h q;", *links, *(f"rz({2 * a:.6f}) q[{qubit}];" for qubit, a in enumerate(angles))]


def digit_circuits(gates_of, folder, scratch):
    """Each of scikit-learn's digits as a file, with a qubit for each pixel."""
    for index, (pixels, label) in enumerate(zip(*load_digits(return_X_y=True), strict=True)):
        place = scratch / ("test" if index % 3 == 2 else "train") / str(label)
        place.mkdir(parents=True, exist_ok=True)
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', "qreg q[64];", *gates_of(pixels / 40)]
        (place / f"{index}.qasm").write_text("\n".join(lines))
    return scratch / "train", scratch / "test"


def classes(name):
    return Case(partial(table, name), "--target last")


CASES = {
    "mnisq": Case(partial(circuits, "mnisq")),
    "vqe-08": Case(partial(circuits, "vqe-08")),
    "vqe-12": Case(partial(circuits, "vqe-12")),
    "sonar": classes("sonar.csv"),
    "ionosphere": classes("ionosphere.csv"),
    "red-wine": classes("winequality-red.csv"),
    "glass": classes("glass.csv"),
    "mammography": classes("mammography.csv"),
    "german": classes("german.csv"),
    "credit-g": classes("credit-g.arff"),
    "horse-colic": classes("horse-colic.csv"),
    "penguins": Case(partial(table, "penguins.csv", header=1), "--target species"),
    "titanic": Case(partial(table, "titanic.csv", header=1), "--target survived --ignore alive"),
    "mpg": Case(partial(table, "mpg.csv", header=1), "--target mpg --task regress"),
    "abalone": Case(partial(table, "abalone.csv"), "--target last --task regress"),
    "cpu": Case(partial(table, "cpu.with.vendor.arff"), "--target last --task regress"),
    "mammography-novelty": Case(normal_mammography, "--target last --task novelty", inlier="-1"),
    "vqe-16": Case(partial(circuits, "vqe-16"), seeds=1),
    "vqe-20": Case(partial(circuits, "vqe-20"), seeds=1),
    "fashion": Case(fashion, "--target label --encoder amplitude", seeds=1),
    "ionosphere-zz": Case(partial(table, "ionosphere.csv"), WIDE_ZZ),
    "sonar-zz": Case(partial(table, "sonar.csv"), WIDE_ZZ),
    "digits-zz": Case(digits, WIDE_ZZ),
    "digits-rbf": Case(digits, f"{WIDE_ZZ} --kernel projected-rbf --no-baseline"),
    "fashion-zz": Case(pooled_fashion, WIDE_ZZ),
    "digits-reuploading": Case(partial(digit_circuits, reuploading)),
    "digits-graph-state": Case(partial(digit_circuits, graph_state)),
    "tree": Case(partial(tree, False), TREE),
    "tree-shuffled": Case(partial(tree, True), TREE),
    "friedman-zz": Case(friedman, f"{WIDE_ZZ} --task regress"),
    "concave-points-zz": Case(concave_points, f"{WIDE_ZZ} --task regress"),
    "digits-value-zz": Case(digits, f"{WIDE_ZZ} --task regress"),
}
BLIND = {  # Only to publish a figure, and never to choose a rule.
    "pima": classes("blind/pima-indians-diabetes.csv"),
    "banknotes": classes("blind/banknote_authentication.csv"),
    "phonemes": classes("blind/phoneme.csv"),
}


def build(train, flags, models):
    """The seconds that the whole process takes."""
    command = [sys.executable, "-m", "eqs_serve", "build", Path(train).absolute(), "--name=m"]
    command += ["--models", Path(models).absolute()]
    start = time.perf_counter()
    flags = ["--promote", "--baseline", *shlex.split(flags)]
    result = subprocess.run([*command, *flags], capture_output=True, cwd=Path(train).parent)
    assert result.returncode == 0, result.stderr.decode()
    return time.perf_counter() - start


def measure(bundle, test, inlier):
    model = load_bundle(bundle)
    samples = read_for_model(test, model.bundle, Limits()).samples
    truth, task, circuits = [sample.label for sample in samples], model.task, model.bundle.circuits
    draws = [Options(seed=seed) for seed in range(DRAWS)]
    has_kernel = model.bundle.baseline is not None
    methods = [Options(method="kernel") if has_kernel else Options(0), Options(0), *draws]
    answers = model.answers((model.circuit_of(s.parsed) for s in samples), methods)
    kernel, exact, *drawn = (
        task.evaluate(predictions, truth, inlier)[task.measure]
        for predictions in zip(*answers, strict=True)
    )
    return {
        "test_rows": len(truth),
        "quality": round(fmean(drawn), 4),
        "exact": round(exact, 4),
        "kernel": round(kernel, 4) if has_kernel else None,
        "readout": model.bundle.readout,
        "total_shots": model.bundle.default_shots * len(circuits),
        "circuits": len(circuits),
        "gates": max(circuit.two_qubit_gates for circuit in circuits),
        "qubits": model.bundle.num_qubits,
        "support_circuits": model.bundle.support_circuits,
    }


def builds(name, options):
    case = (CASES | BLIND)[name]
    with tempfile.TemporaryDirectory() as scratch:
        train, test = case.write(options.folder, Path(scratch))
        for seed in range(options.seeds or case.seeds):
            models = (options.keep or Path(scratch)) / f"{name}-{seed}"
            seconds = build(train, f"{case.flags} {options.flags} --seed {seed}", models)
            found = measure(models / "m", test, case.inlier)
            yield {"name": name, "seed": seed, **found, "seconds": round(seconds, 1)}


def by_data_set(record):
    return record.groupby("name", sort=False).agg(
        test_rows=("test_rows", "first"),
        quality=("quality", "mean"),
        total_shots=("total_shots", geometric_mean),
        spread=("total_shots", lambda shots: shots.max() / shots.min() if len(shots) > 1 else None),
        gates=("gates", "median"),
        seconds=("seconds", geometric_mean),
    )


def compare(record, earlier):
    """Whether the record holds each target against an earlier one from the same machine."""
    now = by_data_set(record[record.name.isin(earlier.name)])
    then = by_data_set(earlier).loc[now.index]
    print(now.drop(columns="test_rows").join(then.add_suffix(" before")).round(3).to_string())
    lost = then.quality - now.quality
    allowed = np.maximum(0.015, 2 / now.test_rows)
    shots, seconds = (geometric_mean(now[key] / then[key]) for key in ("total_shots", "seconds"))
    return [
        verdict("mean quality lost, in points", 100 * lost.mean(), high=0.3),
        verdict("most quality lost, over 1.5 points or two rows", max(lost / allowed), high=1),
        verdict("total shots, over those before", shots, high=0.5),
        verdict("build time, over that before", seconds, high=1),
        verdict("most over fewest total shots of the seeds, median", now.spread.median(), high=2),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(CASES), help=", ".join(CASES | BLIND))
    parser.add_argument("--seeds", type=int, help="builds of each (default: 3, or 1 if long)")
    parser.add_argument("--flags", default="", help="further flags of every build, in quotes")
    parser.add_argument("--record", type=Path, help="a CSV file to write, a row for each build")
    parser.add_argument("--against", type=Path, help="an earlier record to compare with")
    parser.add_argument("--keep", type=Path, help="a folder to keep the models in")
    options = parser.parse_args()
    rows = []
    for name in options.names:
        for row in builds(name, options):
            print(", ".join(f"{key} {value}" for key, value in row.items()), flush=True)
            rows.append(row)
            if options.record:
                pd.DataFrame(rows).to_csv(options.record, index=False)
    return options.against and not all(compare(pd.DataFrame(rows), pd.read_csv(options.against)))


if __name__ == "__main__":
    sys.exit(main())
