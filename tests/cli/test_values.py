"""Regression and novelty through the commands, against scikit-learn's measures."""

import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score, roc_auc_score, root_mean_squared_error

from eqs_serve import load_bundle
from eqs_serve.bundle import publish, read_bundle
from eqs_serve.cli import main

REGRESS = "--task regress --target price"
MISREADING = "--backend tests.devices:misreading --shots 512 --seed 0"


def houses(number, seed):
    generator = np.random.default_rng(seed)
    area, age, noise = generator.normal(size=(3, number))
    price = 3e5 + 5e4 * (area - np.sin(age) + 0.1 * noise)
    return pd.DataFrame({"area": 100 + 20 * area, "age": 40 + 10 * age, "price": price})


def readings(number, seed, centres=(-3, 3)):
    """Normal ones lie in two clusters, and so their mean is far from normal."""
    generator = np.random.default_rng(seed)
    rows = generator.normal(size=(number, 2)) + generator.choice(centres, (number, 1))
    return pd.DataFrame(rows, columns=["u", "v"])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("values")
    odd = pd.concat([readings(30, 2, [0]) / 2, readings(30, 3) * [1, -1]]).assign(kind="odd")
    tables = {
        "houses": houses(100, 0),
        "new": houses(40, 1),
        "normal": readings(450, 0),
        "mixed": pd.concat([readings(300, 1).assign(kind="fine"), odd]),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    for name, flags in (("houses", REGRESS), ("normal", "--task novelty --encoder angle")):
        where = [str(folder / f"{name}.csv"), "--name", name, "--models", str(folder / "models")]
        assert main(["build", *where, *flags.split(), "--baseline", "--jobs", "1"]) == 0
    return folder


@pytest.fixture
def eqs(built, command, tmp_path):
    shutil.copytree(built, tmp_path, dirs_exist_ok=True)
    return command


def as_json(eqs, line):
    status, printed, errors = eqs(f"{line} --json")
    assert status == 0, errors
    return json.loads(printed)


def predicted(eqs, model, table, flags="--seed 0"):
    return pd.read_csv(io.StringIO(eqs(f"predict models/{model} {table} --format csv {flags}")[1]))


def test_a_regression_is_measured_as_scikit_learn_would(eqs):
    found, truth = as_json(eqs, "evaluate models/houses new.csv --seed 0"), houses(40, 1).price
    values = predicted(eqs, "houses", "new.csv").value
    kernel = predicted(eqs, "houses", "new.csv", "--method kernel").value
    assert found["r2"] == pytest.approx(r2_score(truth, values))
    assert found["kernel_r2"] == pytest.approx(r2_score(truth, kernel))
    assert found["rmse"] == pytest.approx(root_mean_squared_error(truth, values))
    assert found["r2"] > 0.85
    assert f"R² {found['r2']:.4f}" in eqs("evaluate models/houses new.csv --seed 0")[1]
    assert "Predicted against true" in Path("models/houses/1/report.html").read_text()


@pytest.mark.parametrize("options", [{}, {"shots": 200}, {"standard_error": 1000}])
def test_the_standard_error_is_the_spread_of_repeated_answers(built, options):
    model = load_bundle(built / "models/houses")
    answers = [model.predict(features=[110, 35], seed=seed, **options) for seed in range(600)]
    errors = [answer.standard_error for answer in answers]
    assert np.std([answer.value for answer in answers]) == pytest.approx(np.mean(errors), rel=0.1)
    assert max(errors) <= options.get("standard_error", np.inf)


@pytest.mark.parametrize("step", ["refit", "tune"])
def test_a_regression_adapts_to_higher_prices(eqs, step):
    for name, table in (("later", houses(100, 2)), ("test", houses(40, 3))):
        table.assign(price=2 * table.price).to_csv(f"{name}.csv", index=False)
    measured = as_json(eqs, f"{step} models/houses later.csv --jobs 1")["measured"]
    assert measured["parent_r2"] < 0
    assert as_json(eqs, "evaluate models/houses test.csv --shots 0")["r2"] > 0.8


@pytest.mark.slow
def test_a_regression_absorbs_a_devices_noise(eqs):
    before = as_json(eqs, f"evaluate models/houses new.csv {MISREADING}")
    houses(40, 4).to_csv("few.csv", index=False)
    as_json(eqs, f"refit models/houses few.csv {MISREADING}")
    assert before["r2"] < 0
    assert as_json(eqs, f"evaluate models/houses new.csv {MISREADING}")["r2"] > 0.7


def test_a_detector_finds_what_lies_between_and_beside_its_clusters(eqs):
    found = as_json(eqs, "evaluate models/normal mixed.csv --inlier fine --seed 0")
    answers, is_fine = predicted(eqs, "normal", "mixed.csv"), np.arange(360) < 300
    kernel = predicted(eqs, "normal", "mixed.csv", "--method kernel")
    assert ((answers.label == "inlier") == (answers.value > 0)).all()
    assert found["auc"] == pytest.approx(roc_auc_score(is_fine, answers.value))
    assert found["kernel_auc"] == pytest.approx(roc_auc_score(is_fine, kernel.value))
    assert found["false_alarms"] == np.mean(answers.label[is_fine] == "outlier")
    assert found["auc"] > 0.9
    assert found["false_alarms"] == pytest.approx(0.1, abs=0.06)
    assert "The distribution of scores" in Path("models/normal/1/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("step", ["refit", "tune"])
@pytest.mark.parametrize("has_baseline", [False, True])
def test_adapting_on_normal_rows_does_not_forget_the_outliers(eqs, step, has_baseline):
    evaluate = "evaluate models/normal mixed.csv --inlier fine --shots 0"
    before = as_json(eqs, evaluate)["kernel_auc"]
    if not has_baseline:
        bundle = read_bundle(Path("models/normal/1"))
        publish(replace(bundle, baseline=None), Path("models"), "normal")
    readings(150, 5).to_csv("later.csv", index=False)
    warnings = as_json(eqs, f"{step} models/normal later.csv --jobs 1")["measured"]["warnings"]
    assert [warning for warning in warnings if "the threshold rests" not in warning] == []
    assert as_json(eqs, evaluate)["auc"] > before - 0.02


def test_a_detector_warns_of_data_that_is_not_all_normal(eqs):
    readings(60, 6, [0]).to_csv("moved.csv", index=False)
    assert "of this data outliers" in eqs("refit models/normal moved.csv --jobs 1")[2]
    pd.read_csv("mixed.csv")[::6].to_csv("some.csv", index=False)
    quick = "--encoder amplitude --feature-scale 1 --preset paper"
    errors = eqs(f"build some.csv --task novelty --target kind --name n {quick}")[2]
    assert "2 labels, such as 'fine' and 'odd', and all count as normal" in errors
    assert "the threshold rests on only" in errors


@pytest.mark.parametrize(
    ("prices", "complaint"),
    [
        (["1", "2", "3", "high", "4", "5"], "row 5, column 2 ('price'): the target 'high' is not"),
        (["1", "2", "3", "", "4", "5"], "row 5, column 2 ('price'): the target is missing"),
        (["1", "2", "3", "inf", "4", "5"], "the target 'inf' is not a number"),
        (["low", "high"] * 3, "a regression needs numbers"),
        (["3"] * 6, "the target is 3 in all 6 samples"),
        (["1e200", "2e200"] * 3, "give them in other units"),
        (["1e-200", "2e-200"] * 3, "give them in other units"),
    ],
)
def test_a_bad_target_is_named(command, prices, complaint):
    pd.DataFrame({"area": np.arange(6) / 7, "price": prices}).to_csv("bad.csv", index=False)
    status, _, errors = command(f"build bad.csv {REGRESS} --name n")
    assert (status, complaint in errors) == (1, True), errors


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("build houses.csv --name n --target price", "pass --task regress"),
        (f"build houses.csv --name n {REGRESS} --nu 0.2", "is for --task novelty"),
        (f"build houses.csv --name n {REGRESS} --class-weight balanced", "is for --task classify"),
        (f"build houses.csv --name n {REGRESS} --regressor ridge --epsilon 1", "is for an SVR"),
        (f"build new.csv --name n {REGRESS} --epsilon 1e9", "a constant would be close enough"),
        ("build normal.csv --name n --task novelty --svm-c 2", "not novelty"),
        ("refit models/houses new.csv --class-weight balanced", "is for --task classify"),
        ("refit models/houses millions.csv", "give it in the same units"),
        ("evaluate models/houses new.csv --confidence 0.9", "ask for a standard_error"),
        ("evaluate models/houses new.csv --inlier 1", "built with --task novelty"),
        ("evaluate models/normal mixed.csv --inlier good", "labels are 'fine', 'odd'"),
        ("evaluate models/normal mixed.csv --target kind", "say with --inlier"),
        ("predict models/m data --standard-error 1", "standard_error"),
    ],
)
def test_what_does_not_suit_the_task_is_refused(eqs, line, complaint):
    houses(20, 0).eval("price = price / 1e6").to_csv("millions.csv", index=False)
    status, _, errors = eqs(line)
    assert (status, complaint in errors) == (1, True), errors
