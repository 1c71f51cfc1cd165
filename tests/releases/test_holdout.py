"""Holding out by group, by time, or the user's own data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eqs_builder import BuildSettings, EQSClassifier, EQSRegressor, build, read_features
from eqs_builder.runtime.workers import Workers
from eqs_builder.training_set import TrainingSet
from eqs_serve import InputError, load_bundle
from tests.datasets import clusters, write_folders
from tests.releases.conftest import two_columns

BY_HEART = "--encoder angle --feature-scale 2 --svm-c 100 --rank 8 --max-gates 24"


def patients(column, ids):
    """Five nearly equal rows for each of 60 patients, whose label is a coin toss."""
    generator = np.random.default_rng(0)
    rows = np.repeat(generator.normal(size=(60, 4)), 5, axis=0) + generator.normal(
        0, 0.02, (300, 4)
    )
    table = pd.DataFrame(rows, columns=[*"abcd"])
    labels = np.repeat(generator.choice(["ill", "well"], 60), 5)
    return table.assign(**{column: np.repeat(ids, 5)}, y=labels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "ids", "flags"),
    [
        ("ward", np.arange(60) * 7.5, "--group ward"),
        ("patient_id", [f"P{n:03}" for n in range(60)], ""),
        ("Subject", np.arange(60), ""),
    ],
)
def test_coin_toss_labels_of_patients_do_not_look_learned(eqs, column, ids, flags):
    about = eqs.distill(patients(column, ids), f"{BY_HEART} {flags}")
    assert about["measured"]["accuracy"] < 0.8 < eqs.json("evaluate models/m data.csv")["accuracy"]
    assert about["measured"]["held_out_by"] == "group"
    assert (column in about["feature_names"]) == (not flags)
    assert not load_bundle("models/m").predict(features=[0, 0, 0, 0]).warnings
    assert eqs.json("refit models/m data.csv --promote")["measured"]["held_out_by"] == "group"


@pytest.mark.slow
def test_without_its_groups_the_same_table_looks_learned(eqs):
    table = patients("ward", range(60)).drop(columns="ward")
    assert eqs.distill(table, BY_HEART)["measured"]["accuracy"] > 0.85


def test_a_column_of_subjects_that_are_words_stays_a_feature(eqs):
    table = two_columns().assign(subject=["art", "maths", "music", "law", "latin"] * 40)
    assert eqs.build(table)["measured"]["held_out_by"] == "chance"
    assert load_bundle("models/m").bundle.encoder.columns[2].is_used


def marked(**marks):
    data = clusters((30, 30), 2)
    samples = [
        replace(s, **{k: v[i] for k, v in marks.items()}) for i, s in enumerate(data.samples)
    ]
    with Workers(1) as workers:
        return TrainingSet.simulate(replace(data, samples=samples), workers)


@pytest.mark.parametrize("seed", range(3))
def test_no_fold_parts_a_group_and_none_looks_back_in_time(seed):
    generator = np.random.default_rng(seed)
    groups, times = generator.integers(12, size=60).astype(str), generator.integers(15, size=60)
    folds = marked(group=groups).folds(generator)
    assert sorted(np.concatenate(folds)) == [*range(60)]
    assert sum(len({*groups[fold]}) for fold in folds) == len({*groups})
    data = marked(time=times)
    rows, held = data.split(generator)
    (inner,) = data.folds(generator, rows)
    assert times[np.setdiff1d(rows, inner)].max() < times[inner].min() <= times[rows].max()
    assert times[rows].max() < times[held].min()
    assert 12 <= len(held) < 24
    rows, held = marked(group=groups, time=times).split(generator)
    assert not {*groups[rows]} & {*groups[held]}


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y", "%Y%m%d"])
def test_the_latest_rows_are_held_out_however_dates_are_spelled(eqs, spelling):
    days = pd.date_range("2025-11-01", periods=200).strftime(spelling)
    table = two_columns().assign(day=days)
    table.loc[160:, "y"] = np.where(table.a[160:] > 0, "low", "high")  # The rule turns round.
    measured = eqs.build(
        table.sample(frac=1, random_state=0),
        "--time day --ignore day --encoder angle --feature-scale 0.5",
    )["measured"]
    assert measured["samples"] == 40
    assert max(measured[key] for key in ("accuracy", "kernel_accuracy", "rbf_accuracy")) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--preset paper", "--task novelty"])
def test_validation_data_is_judged_on_and_never_learned(eqs, flags):
    other = two_columns(300, 1).assign(y=lambda t: np.where(t.a > 0.5, "high", "low"))
    other[["y", "b", "a"]].to_csv("other.csv", index=False, sep=";", decimal=",")
    about = eqs.distill(two_columns(), f"--validation other.csv --baseline {flags}")
    measured = about["measured"]
    assert (measured["samples"], measured["training_samples"]) == (300, 200)
    bundle = load_bundle("models/m").bundle
    assert bundle.encoder.columns[0].high == pytest.approx(two_columns().a.max())
    found = eqs.json(
        "evaluate models/m other.csv --shots 0" + " --inlier low" * ("novelty" in flags)
    )
    assert found.get("accuracy") == pytest.approx(measured.get("accuracy"), abs=0.005)
    assert found.get("kernel_accuracy", 0) < 0.95  # Its own rule would give nearly 1.


@pytest.mark.slow
def test_circuits_take_groups_from_a_manifest_and_validation_from_a_folder(eqs):
    data = clusters()
    write_folders(data, Path("set")), write_folders(clusters((4, 4, 4), seed=1), Path("other"))
    lines = [f"set/{s.label}/{s.name},{s.label},run{i % 6}" for i, s in enumerate(data.samples)]
    Path("list.csv").write_text("\n".join(["path,label,Run", *lines]))
    measured = eqs.json("build list.csv --name m --kernel projected --group run")["measured"]
    assert (measured["held_out_by"], measured["samples"] % 10) == ("group", 0)
    folder = build(
        "set", "n", settings=BuildSettings(max_gates=2, shots=512, validation=Path("other"))
    )
    assert load_bundle(folder).bundle.measured["samples"] == 12
    assert eqs.json("refit models/n set --validation other")["measured"]["samples"] == 12
    assert "set has no column 'run' (--group)" in eqs("build set --name m --group run", 1)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--group ward", "no column 'ward' (--group)"),
        ("--time y", "in data.csv:2, 'high' is not a number"),
        ("--time same", "it has one value at most"),
        ("--time sorted", "nothing can be held out by time"),
        ("--group sorted", "nothing can be held out by group"),
        ("--validation other.csv", "only the validation data has the label 'new'"),
        ("--validation absent.csv", "absent.csv does not exist"),
    ],
)
def test_what_cannot_be_held_out_is_refused(eqs, flags, complaint):
    table = two_columns().assign(same=1, sorted=lambda t: 1 * (t.y == "high"))
    table.to_csv("data.csv", index=False)
    table.assign(y=["high", "new"] * 100).to_csv("other.csv", index=False)
    assert complaint in eqs(f"build data.csv --target y --name m {flags}", 1)


@pytest.mark.slow
def test_the_library_and_the_estimators_take_the_same_choices(eqs):
    table = two_columns().assign(ward=np.arange(200) % 10, day=np.arange(200) // 4)
    table.to_csv("data.csv", index=False)
    for validation in (None, "data.csv"):
        data = read_features("data.csv", "y", validation=validation)
        with pytest.raises(InputError, match="give it to read_features too"):
            build(data, "m", settings=BuildSettings(group="ward"))
    X, y, value = table.drop(columns="y"), table.y, table.a
    exact = {"kernel": "projected"}
    for estimator, truth, by, size in (
        (EQSClassifier(group="ward", **exact), y, "group", 40),
        (EQSClassifier(time=-1, **exact), y, "time", 40),
        (EQSClassifier(validation=(X[:25] + 0.01, y[:25]), **exact), y, "validation", 25),
        (
            EQSRegressor(validation=(X[:25] + 0.01, value[:25]), max_gates=1),
            value,
            "validation",
            25,
        ),
    ):
        bundle = estimator.fit(X, truth).bundle_
        assert (bundle.measured["held_out_by"], bundle.measured["samples"]) == (by, size)
        assert bundle.encoder.columns[2].is_used == (by != "group")
