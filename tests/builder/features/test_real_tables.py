"""Default builds from public tables, against the accuracy of scikit-learn's RBF SVM on them."""

import json

import pytest

from benchmarks.tables import TARGETS, split
from eqs_serve.cli import main


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows", "rbf_accuracy"),
    [("glass", 71, 0.690), ("german", 333, 0.754), ("penguins", 114, 0.991)],
)
def test_a_table_does_about_as_well_as_with_an_rbf_svm(
    shared, tmp_path, capsys, name, rows, rbf_accuracy
):
    target = TARGETS[name]
    train, test = split(shared / f"tables/{name}.csv", tmp_path, bool(target))
    flags = ["--target", target or "last", "--name", "m", "--models", str(tmp_path)]
    assert main(["build", str(train), *flags]) == 0
    capsys.readouterr()
    assert main(["evaluate", str(tmp_path / "m"), str(test), "--seed", "0", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["samples"] == rows
    assert found["accuracy"] >= rbf_accuracy - max(0.04, 5 / rows)
