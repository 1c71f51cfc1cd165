"""A default build leaks no training input, and states figures that hold."""

import json
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.svm import SVC

from eqs_builder import BuildSettings, EQSClassifier, EQSRegressor, build, read_features
from eqs_builder.runtime.workers import Workers
from eqs_builder.tasks import Regression
from eqs_builder.training_set import TrainingSet
from eqs_serve import InputError, load_bundle
from eqs_serve.bundle.files import to_files
from eqs_serve.cli import main
from tests.datasets import clusters, table, write_folders

QUICK = {"encoder": "angle", "feature_scale": 0.5, "max_gates": 2, "n_jobs": 1}


def customers(size=120):
    generator = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "spent": generator.normal(size=size).round(3),
            "mail": [f"user{number % 40}@example.org" for number in range(size)],
            "agent": [
                f"agent{number}@example.org" if number < 9 else "web" for number in range(size)
            ],
        }
    )


def test_a_bundle_holds_neither_the_kernel_model_nor_a_rare_text(tmp_path, capsys):
    frame, models = customers(), str(tmp_path / "models")
    frame.assign(y=frame.spent > 0).to_csv(path := tmp_path / "t.csv", index=False)
    flags = f"--target y --name m --models {models} --encoder angle --feature-scale 1 --max-gates 1"
    assert main(["build", str(path), *flags.split()]) == main(["inspect", f"{models}/m"]) == 0
    assert "@example" not in "".join(capsys.readouterr())
    with pytest.warns(UserWarning, match="'mail' looks like an identifier"):
        EQSClassifier(**QUICK).fit(frame, frame.spent > 0).save(f"{models}/m")
    for version in (1, 2):
        model = load_bundle(f"{models}/m/{version}")
        files = to_files(model.bundle)
        assert "baseline.msgpack" not in files
        assert not any(b"@example" in data for data in files.values())
        assert model.predict(features=frame.iloc[0]).warnings == []
        with pytest.raises(InputError, match="build it with --baseline"):
            model.predict(features=frame.iloc[0], method="kernel")


@pytest.mark.slow
@pytest.mark.parametrize("class_weight", ["balanced", {1: 8}])
def test_a_weighted_model_s_probabilities_are_the_real_rates(class_weight, tmp_path):
    generator = np.random.default_rng(0)
    is_rare = generator.random(21_000) < 0.08
    rows = (generator.normal(size=(21_000, 2)) + 1.4 * is_rare[:, None]).clip(-2.5, 3.5)
    fitted = EQSClassifier(class_weight=class_weight, **QUICK).fit(rows[:1000], is_rare[:1000])
    stated, truth = fitted.predict_proba(rows[1000:])[:, 1], is_rare[1000:]
    for low, high in ((0, 0.1), (0.1, 0.4), (0.4, 1)):
        is_among = (low <= stated) & (stated < high)
        assert stated[is_among].mean() == pytest.approx(truth[is_among].mean(), abs=high / 5)
    assert fitted.predict(rows[1000:])[truth].mean() > 0.7  # The labels still follow the weights.
    folder = fitted.save(tmp_path / "m")
    assert json.loads((folder / "manifest.json").read_bytes())["format_version"] == 4
    served = load_bundle(folder).predict(features=rows[1000], shots=0).probabilities
    assert served["True"] == pytest.approx(stated[0])


@pytest.mark.slow
def test_class_weights_are_taken_and_refused_as_by_an_svc():
    rows = np.random.default_rng(0).normal(size=(40, 2))
    labels = rows[:, 0] > 0
    for weights in ({0: 1, 1.0: 3}, {np.True_: 3}, {0: 1, 1: 3, 2: 5}):
        assert SVC(class_weight=weights).fit(rows, labels).class_weight_.tolist() == [1, 3]
        found = EQSClassifier(class_weight=weights, **QUICK).fit(rows, labels).bundle_.class_weights
        assert found[1] / found[0] == pytest.approx(3)
    for kind in (SVC, EQSClassifier):
        with pytest.raises(ValueError, match=r"class_weight"):
            kind(class_weight={"True": 3}).fit(rows, labels)


def test_r_squared_is_never_taken_on_a_constant():
    targets = np.zeros(60)
    targets[:4] = -1, -2, -3, -4
    rows = np.random.default_rng(0).normal(size=(60, 1))
    with Workers(1) as workers:
        data = TrainingSet.simulate(table(rows, targets), workers, task=Regression())
    for seed in range(20):
        folds = data.folds(np.random.default_rng(seed))
        assert folds
        assert all(np.ptp(targets[fold]) for fold in folds)


@pytest.mark.slow
def test_a_regression_s_memory_does_not_grow_with_its_different_targets(tmp_path, capsys):
    rows = np.random.default_rng(0).normal(size=(1500, 1))
    settings = BuildSettings("paper", task="regress", rank=1)
    build(table(rows, rows[:, 0]), "m", tmp_path, settings, jobs=1, show_progress=True)
    assert float(re.search(r"([\d.]+) GB", capsys.readouterr().err)[1]) < 1


def test_a_long_target_cell_costs_its_memory_once(tmp_path):
    notes = ["x" * 50_000, *(f"note {number}" for number in range(2000))]
    pd.DataFrame({"x": 0.5, "note": notes}).to_csv(tmp_path / "t.csv", index=False)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="so it holds no classes"):
            read_features(tmp_path / "t.csv", "note")
        assert tracemalloc.get_traced_memory()[1] < 30e6  # As an array of texts, it takes 400 MB.
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", [EQSClassifier, EQSRegressor])
@pytest.mark.parametrize("cell", [0, 7.5, "same", None])
def test_constant_features_are_refused(kind, cell):
    with pytest.raises(InputError, match="X has no feature that differs among its 20 samples"):
        kind().fit([[cell, cell]] * 20, np.arange(20) % 2)


def test_labels_in_two_spellings_are_one_class(tmp_path, capsys):
    data = write_folders(clusters((8, 4, 8), labels=["yes", "Yes", "no"]), tmp_path / "data")
    folder = build(data, "m", tmp_path, BuildSettings("paper", rank=1))
    assert main(["evaluate", str(folder), str(data), "--json"]) == 0
    per_label = json.loads(capsys.readouterr().out)["per_label"]
    assert {label: about["samples"] for label, about in per_label.items()} == {"no": 8, "yes": 12}
    with pytest.raises(InputError, match="y has both 'Yes' and 'yes'"):
        EQSClassifier().fit([[0], [1], [2]], ["yes", "Yes", "no"])


@pytest.mark.slow
def test_a_data_frame_s_dates_intervals_and_numerals_are_read_as_its_file_s(tmp_path):
    generator = np.random.default_rng(0)
    days = generator.integers(0, 900, 60)
    frame = pd.DataFrame(
        {
            "sold": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"),
            "band": pd.cut(generator.random(60), [0, 0.5, 1]),
            "price": [f"{price:,.2f}" for price in generator.uniform(900, 9000, 60)],
        }
    )
    frame.assign(y=days > 450).to_csv(tmp_path / "t.csv", index=False)
    fitted = EQSClassifier(**QUICK | {"max_gates": 4}).fit(frame, days > 450)
    assert fitted.bundle_.encoder.columns == read_features(tmp_path / "t.csv", "y").encoder.columns
    assert fitted.score(frame, days > 450) > 0.85
    assert (fitted.predict(frame.astype(str)) == fitted.predict(frame)).all()
