"""`eqs evaluate`, `eqs compare` and `eqs predict --keep`, beside scikit-learn and SciPy."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from sklearn import metrics

from eqs_serve import load_bundle
from eqs_serve.inference.chance import p_value
from tests.releases.conftest import two_columns


def three_labels(seed):
    generator = np.random.default_rng(seed)
    codes = generator.choice(3, 400, p=[0.85, 0.1, 0.05])
    a, b = generator.normal(size=(2, 400)) + 1.5 * np.array([codes == 1, codes == 2])
    return pd.DataFrame({"a": a, "b": b, "y": np.array(["ok", "p", "q"])[codes]})


@pytest.mark.parametrize(
    ("weight", "measure"),
    [("none", "accuracy"), ("balanced", "balanced_accuracy"), ('{"p": 9}', "weighted_accuracy")],
)
def test_evaluate_judges_by_the_builds_measure_and_adds_auc_and_precision(eqs, weight, measure):
    eqs.build(three_labels(0), f"--class-weight '{weight}'")
    (test := three_labels(1)).to_csv("test.csv", index=False)
    found = eqs.json("evaluate models/m test.csv --shots 0")
    if weight != "none":  # By plain accuracy, always answering "ok" is hard to beat.
        assert "no better than a constant" not in eqs.err
    answers = load_bundle("models/m").predict_batch(test[["a", "b"]], shots=0)
    labels, chances = [a.label for a in answers], [[*a.probabilities.values()] for a in answers]
    expected = {
        "accuracy": metrics.accuracy_score(test.y, labels),
        "balanced_accuracy": metrics.balanced_accuracy_score(test.y, labels),
        "weighted_accuracy": np.average(test.y == labels, weights=np.where(test.y == "p", 9, 1)),
    }
    assert (found["measure"], found[measure]) == (measure, pytest.approx(expected[measure]))
    area = metrics.roc_auc_score(test.y, chances, multi_class="ovr")
    assert found["auc"] == pytest.approx(area, abs=0.005)  # Rounding may break a tie.
    precisions = metrics.precision_score(test.y, labels, average=None, zero_division=0)
    assert [p["precision"] or 0 for p in found["per_label"].values()] == pytest.approx(precisions)
    title = measure.removesuffix("accuracy").replace("_", " ") or "plain "
    assert eqs("evaluate models/m test.csv").startswith(f"{title}accuracy")


@pytest.mark.slow
def test_compare_says_which_is_better_how_surely_and_where(eqs):
    eqs.build(two_columns())
    eqs.build(two_columns().assign(y=lambda t: np.where(t.a > 0.3, "high", "low")), "--promote")
    (test := two_columns(300, 1)).to_csv("test.csv", index=False)
    found = eqs.json("compare models/m/1 models/m test.csv --shots 0")
    assert found["a"] == eqs.json("evaluate models/m/1 test.csv --shots 0")
    assert found["b"] == eqs.json("evaluate models/m/2 test.csv --shots 0")
    a, b = (
        np.array([p.label for p in load_bundle(f"models/m/{v}").predict_batch(test, shots=0)])
        for v in (1, 2)
    )
    assert [row["file"] for row in found["changed"]] == [
        f"test.csv:{r + 2}" for r in test.index[a != b]
    ]
    assert found["difference"] == pytest.approx(np.mean(b == test.y) - np.mean(a == test.y))
    assert found["is_clear"]
    parts = [part["part"] for part in found["where"]]
    assert "the label is 'high'" in parts
    assert "the label is 'low'" not in parts
    assert "B is worse, by more than chance" in eqs("compare models/m/1 models/m/2 test.csv")
    same = eqs.json("compare models/m models/m test.csv")
    assert (same["changed"], same["p_value"], same["is_clear"]) == ([], 1, False)


@pytest.mark.slow
@pytest.mark.parametrize(("task", "measure"), [("regress", "r2"), ("novelty", "auc")])
def test_compare_takes_the_other_tasks(eqs, task, measure):
    table, test = (two_columns(seed=seed).assign(y=lambda t: t.a**2) for seed in (0, 1))
    for scale in (0.1, 0.7):
        eqs.distill(table, f"--task {task} --encoder angle --feature-scale {scale} --promote")
    if task == "novelty":
        test["y"] = np.where(test.a > 1, "outlier", "inlier")
    test.to_csv("test.csv", index=False)
    found = eqs.json("compare models/m/1 models/m/2 test.csv --target y")
    assert found["difference"] == pytest.approx(found["b"][measure] - found["a"][measure])
    assert "differs by" in eqs("compare models/m/1 models/m/2 test.csv --target y")


@pytest.mark.parametrize(("wins", "losses"), [(12, 4), (5, 5), (0, 6), (130, 100)])
def test_the_p_value_of_right_answers_is_mcnemars(wins, losses):
    gains = np.repeat([1.0, -1.0, 0.0], [wins, losses, 50])
    expected = binomtest(wins, wins + losses).pvalue
    assert p_value(gains) == pytest.approx(expected, abs=0.01)
    groups = np.repeat(np.arange(len(gains)), 10)
    assert p_value(np.repeat(gains, 10), groups) == pytest.approx(expected, abs=0.01)


def test_keep_carries_columns_into_the_answers_as_text(eqs):
    eqs.build(two_columns())
    Path("rows.csv").write_text("Note;order id;b;a\n=1+1;007;0;1\nZoë;008;0;bad\n", "utf-8")
    line = "predict models/m rows.csv --keep 'order id' --keep Note"
    eqs(line, 1)
    good, bad = map(json.loads, eqs.out.splitlines())
    assert (good["order id"], good["Note"], good["label"]) == ("007", "=1+1", "high")
    assert (bad["order id"], bad["Note"], "error" in bad) == ("008", "Zoë", True)
    eqs(f"{line} --output out.csv", 1)
    rows = csv.DictReader(io.StringIO(Path("out.csv").read_text("utf-8")))
    assert [(row["order id"], row["Note"]) for row in rows] == [("007", "'=1+1"), ("008", "Zoë")]
    assert "started with another --keep" in eqs("predict models/m rows.csv --output out.csv", 1)
    assert "no column 'id' (--keep)" in eqs("predict models/m rows.csv --keep id", 1)
    assert "have a field of that name" in eqs("predict models/m rows.csv --keep label", 1)


def test_keep_takes_a_manifests_columns(eqs):
    eqs.build(two_columns(), "--encoder angle")
    Path("list.jsonl").write_text('{"qasm": "qreg q[2]; h q;", "run": 17}\n')
    assert eqs.json("predict models/m list.jsonl --keep run")["run"] == "17"
