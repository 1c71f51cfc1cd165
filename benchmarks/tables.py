"""Default builds from real tables, beside a constant and a classical RBF SVM.

    python -m benchmarks.tables FOLDER [NAME ...]

FOLDER holds the tables as NAME.csv. Counting from 0, rows 2, 5, 8 and so on are the test part.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from tests.server.harness import eqs

# The heading of the target, or None for the last column of a table without a header.
TARGETS = dict.fromkeys(
    ["ionosphere", "sonar", "glass", "winequality-red", "mammography", "german"]
)
TARGETS |= {"penguins": "species", "titanic": "survived"}
IGNORED = {"titanic": ["alive"]}


def split(table, folder, has_header):
    lines = table.read_text().splitlines()
    head, rows = lines[:has_header], lines[has_header:]
    parts = {"train.csv": np.delete(rows, slice(2, None, 3)), "test.csv": rows[2::3]}
    for name, part in parts.items():
        (folder / name).write_text("\n".join([*head, *part]) + "\n")
    return [folder / name for name in parts]


def rbf_accuracy(files, target, ignored):
    """Median imputation, standard scaling, one-hot, and C and gamma from three folds."""
    train, test = (pd.read_csv(file, header=0 if target else None) for file in files)
    target = target or train.columns[-1]
    (X, y), (new, truth) = ((t.drop(columns=[target, *ignored]), t[target]) for t in (train, test))
    numbers = make_pipeline(SimpleImputer(strategy="median"), StandardScaler())
    columns = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    grid = {"C": [1, 10, 100], "gamma": ["scale", 0.01, 0.03, 0.1, 0.3]}
    model = make_pipeline(
        columns, GridSearchCV(SVC(), grid, cv=StratifiedKFold(3, shuffle=True, random_state=0))
    )
    return model.fit(X.rename(columns=str), y).score(new.rename(columns=str), truth)


def run(*arguments):
    result = eqs(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(TARGETS))
    parser.add_argument("--seeds", type=int, default=3, help="builds of each table")
    options = parser.parse_args()
    for name in options.names:
        target, ignored = TARGETS[name], IGNORED.get(name, [])
        with tempfile.TemporaryDirectory() as folder:
            train, test = split(options.folder / f"{name}.csv", Path(folder), bool(target))
            print(f"{name}: RBF SVM {rbf_accuracy((train, test), target, ignored):.3f}")
            flags = ["--baseline", "--target", target or "last"]
            flags += [f"--ignore={column}" for column in ignored]
            for seed in range(options.seeds):
                start = time.perf_counter()
                built = run("build", train, *flags, "--name=m", "--models", folder, "--seed", seed)
                seconds = time.perf_counter() - start
                found = [run("evaluate", built["path"], test, "--seed", s) for s in range(3)]
                gates = max(circuit["two_qubit_gates"] for circuit in built["circuits"])
                print(
                    f"  seed {seed}: {' '.join(format(f['accuracy'], '.3f') for f in found)} at "
                    f"{built['default_shots']:,} shots; its SVM {found[0]['kernel_accuracy']:.3f}, "
                    f"constant {found[0]['constant_accuracy']:.3f}; "
                    f"{built['settings']['encoder']} on {built['qubits']} qubits, "
                    f"{len(built['circuits'])} circuits of {gates} gates in place of "
                    f"{built['support_circuits']:,}; {seconds:.0f} s",
                    flush=True,
                )


if __name__ == "__main__":
    main()
