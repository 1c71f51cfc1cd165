"""The figures and warnings of a manifest, against scikit-learn's."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics
from sklearn.datasets import make_circles
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from eqs_builder import BuildSettings, adapt, build, import_model
from eqs_builder.svm import classical
from eqs_builder.training_set import TrainingSet
from eqs_serve import load_bundle
from tests.datasets import clusters, table


def measured(tmp_path, dataset, **settings):
    return load_bundle(
        build(dataset, "m", tmp_path, BuildSettings(baseline=True, **settings))
    ).bundle.measured


def uneven():
    generator, labels = np.random.default_rng(0), np.repeat(["a", "b", "c"], [20, 90, 40])
    centres = {"a": (0, 1), "b": (0, -1), "c": (2, 0)}
    return generator.normal([centres[label] for label in labels]), labels


@pytest.mark.slow
@pytest.mark.parametrize("class_weight", ["none", "balanced"])
def test_each_figure_is_of_the_kind_that_the_manifest_names(tmp_path, class_weight):
    rows, labels = uneven()
    found = measured(tmp_path, table(rows, labels), preset="paper", class_weight=class_weight)
    model, is_plain = load_bundle(tmp_path / "m"), class_weight == "none"
    ours, kernel = (
        [model.predict(features=row, shots=0, method=method).label for row in rows]
        for method in ("surrogate", "kernel")
    )
    score = metrics.accuracy_score if is_plain else metrics.balanced_accuracy_score
    expected = {
        "on": "training",
        "accuracy_kind": "plain" if is_plain else "balanced",
        "accuracy": score(labels, ours),
        "kernel_accuracy": score(labels, kernel),
        "constant_accuracy": score(labels, ["b"] * len(labels)),
        "balanced_accuracy": metrics.balanced_accuracy_score(labels, ours),
        "commonest_label": "b",
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-6)
    recall = pytest.approx(metrics.recall_score(labels, ours, average=None)[2], abs=1e-6)
    assert found["per_label"]["c"] == {
        "samples": 40,
        "accuracy": recall,
        "predicted": ours.count("c"),
    }


def test_the_rbf_svm_matches_a_grid_search_and_never_sees_the_held_out_labels(workers, monkeypatch):
    rows, labels = make_circles(600, noise=0.15, factor=0.5, random_state=0)
    data, held = TrainingSet.simulate(table(rows, labels), workers), np.arange(300, 600)
    rows = rows * [1e4, 1e-3]
    scores, used = classical.rbf_scores(rows, None, data, held, 0, workers)
    search = GridSearchCV(SVC(), {"C": [1, 10, 100], "gamma": [0.05, 0.2, 1]}, cv=3)
    peer = make_pipeline(StandardScaler(), search).fit(rows[:300], labels[:300])
    assert used == 300
    assert np.mean(scores.argmax(axis=1) == peer.predict(rows[held])) > 0.96
    flipped = replace(data, targets=np.vstack([data.targets[:300], 1 - data.targets[held]]))
    assert (classical.rbf_scores(rows, None, flipped, held, 0, workers)[0] == scores).all()
    monkeypatch.setattr(classical, "WORKING_SET", 100)
    assert classical.rbf_scores(rows, None, data, held, 0, workers)[1] == 100


@pytest.mark.slow
def test_an_encoder_that_loses_what_an_rbf_svm_finds_is_named(tmp_path):
    generator = np.random.default_rng(0)
    rows = [[x, None if x > 2 else "ab"[int(x * 99) % 2]] for x in generator.uniform(-3, 3, 200)]
    labels = [(row[0] > 0) != (row[1] == "a") for row in rows]
    found = measured(tmp_path, table(rows, labels, scale=4 * np.pi * 100), max_gates=4)
    assert found["rbf_accuracy"] > 0.9
    assert any("classical RBF SVM does clearly better" in text for text in found["warnings"])


@pytest.mark.slow
def test_a_model_of_noise_is_no_better_than_the_constant(tmp_path):
    generator = np.random.default_rng(0)
    dataset = table(generator.normal(size=(200, 2)), generator.random(200) < 0.35)
    first = measured(tmp_path, dataset)["warnings"][0]
    assert "no better than a constant, which always answers 'False'" in first
    assert "check --target" in first


@pytest.mark.slow
def test_a_label_that_is_never_predicted_is_named_with_the_remedy(tmp_path):
    rows, labels = uneven()
    labels[20:110:15] = "d"
    dataset = replace(table([*rows, rows[0]], [*labels, "b"]), warnings=["column 3 is odd"])
    warnings = measured(tmp_path, dataset)["warnings"]
    assert warnings[0].startswith("the model never predicts label 'd': try --class-weight balanced")
    assert {"column 3 is odd", "1 row repeats an earlier one, and counts again"} <= set(warnings)
    assert "circuit" not in " ".join(warnings)
    child = load_bundle(adapt(tmp_path / "m", dataset, gates=False)).bundle.measured
    assert child["rbf_accuracy"] > child["constant_accuracy"]
    assert "never predicts label 'd'" in child["warnings"][0]


@pytest.mark.slow
def test_a_good_model_of_circuits_has_no_grave_warning_and_no_rbf_figure(tmp_path):
    found = measured(tmp_path, clusters())
    assert "rbf_accuracy" not in found
    assert not [text for text in found["warnings"] if text.startswith("the model")]


def test_an_import_claims_no_accuracy():
    X = np.linspace(0, 3, 20)[:, None]
    svm = SVC(kernel="precomputed").fit(np.cos((X - X.T) / 2) ** 2, X[:, 0] > 1.5)
    found = import_model(svm, X, feature_map="angle").bundle_.measured
    assert not [key for key in found if "accuracy" in key or "label" in key]
    assert found["training_samples"] == 20
