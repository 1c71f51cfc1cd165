"""No value farther out looks more ordinary, for any built-in encoder and task."""

import json

import numpy as np
import pandas as pd
import pytest

from eqs_builder import EQSClassifier, EQSNoveltyDetector, EQSRegressor
from eqs_builder.extremes import without_extremes
from eqs_serve import load_bundle
from eqs_serve.cli import main
from eqs_serve.engine.qulacs_route import run_qulacs
from tests.server.harness import Server, wait_for

QUICK = {"preset": "paper", "rank": 4, "max_gates": 6, "n_jobs": 1}
ENCODERS = {
    "auto": {},
    "angle": {"encoder": "angle", "feature_scale": 1.4},
    "zz": {"encoder": "zz", "feature_scale": 0.5},
    "amplitude": {"encoder": "amplitude", "feature_scale": 1.0},
    "components": {"encoder": "angle", "feature_scale": 1.0, "components": 2},
}
TASKS = {
    "classify": lambda how, rows: EQSClassifier(**how).fit(rows, rows[:, 0] > 3000),
    "regress": lambda how, rows: EQSRegressor(**how).fit(rows, np.tanh(rows[:, 0] / 1500 - 2)),
    "novelty": lambda how, rows: EQSNoveltyDetector(**how).fit(rows),
}
STEPS = np.append(0, np.geomspace(1e-3, 1e9, 25))  # past the training range, in widths of it


def cars(seed, size=90):
    """A normal column, one with a long tail, and one with a large offset."""
    generator = np.random.default_rng(seed)
    columns = generator.normal(3000, 800, size), generator.lognormal(0, 0.8, size)
    return np.column_stack([*columns, generator.normal(1.7e9, 30, size)])


def moved(row, column, values):
    rows = np.tile(row, (len(values), 1))
    rows[:, column] = values
    return rows


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("encoder", ENCODERS)
def test_past_the_training_range_an_answer_stays_or_is_ever_more_of_an_outlier(encoder, task):
    rows = cars(seed := len(encoder + task))
    model = TASKS[task](ENCODERS[encoder] | QUICK, rows).model_
    for row in np.random.default_rng(seed).choice(rows, 2):
        for index, column in enumerate(model.bundle.encoder.columns):
            width = column.high - column.low
            for values in (column.high + width * STEPS, column.low - width * STEPS):
                answers = model.predict_batch(moved(row, index, values), shots=0)
                scores = np.array([list(answer.scores.values()) for answer in answers])
                far = [a for a, step in zip(answers, STEPS, strict=True) if step > 0.5]
                assert all("far outside its training range" in a.warnings[0] for a in far)
                if task == "novelty":
                    assert (np.diff(scores[:, 0]) <= 0).all()
                    assert {answer.label for answer in far} == {"outlier"}
                else:
                    assert (scores == scores[0]).all()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.25, 1, 4])
@pytest.mark.parametrize("encoder", ["angle", "zz", "amplitude"])
def test_within_the_range_a_state_only_moves_away_from_the_mean_s(encoder, scale):
    rows = cars(0)
    fitted = TASKS["classify"]({"encoder": encoder, "feature_scale": scale} | QUICK, rows)

    def state(row):
        return run_qulacs(fitted.model_.encode(row)).get_vector()

    mean = rows.mean(axis=0)
    for index in range(rows.shape[1]):
        for end in (rows[:, index].min(), rows[:, index].max()):
            path = moved(mean, index, np.linspace(mean[index], end, 30))
            overlaps = [abs(np.vdot(state(mean), state(row))) ** 2 for row in path]
            assert np.diff(overlaps).max() < 1e-5


def test_a_map_that_the_user_scales_keeps_its_period():
    angles = np.random.default_rng(0).uniform(0, 3, (40, 1))
    model = EQSClassifier("angle", scaling="none", **QUICK).fit(angles, angles[:, 0] > 1.5).model_
    first, turned = model.predict_batch([[0.4], [0.4 + 4 * np.pi]], shots=0)
    assert turned.scores == pytest.approx(first.scores, abs=1e-4)
    assert turned.warnings[0].endswith("is taken as it is")


@pytest.mark.parametrize(("code", "times"), [(-999_999, 1), (1e300, 2), (-99, 15)])
def test_a_code_for_unknown_does_not_squeeze_the_other_values(code, times):
    rows, new = np.split(np.random.default_rng(0).normal(size=(300, 2)), [150])
    targets = rows @ [2, 1]
    rows[:times, 0] = code
    clean = EQSRegressor("angle", feature_scale=0.5, **QUICK).fit(rows[times:], targets[times:])
    fitted = EQSRegressor("angle", feature_scale=0.5, **QUICK).fit(rows, targets)
    ours, theirs = (each.bundle_.encoder for each in (fitted, clean))
    assert ours.weights[0] == pytest.approx(theirs.weights[0], rel=0.25)
    assert fitted.score(new.clip(-2, 2), new.clip(-2, 2) @ [2, 1]) > (0.95 if times < 3 else 0.7)
    assert bool(fitted.model_.predict(features=[code, 0]).warnings) == (times < 3)


def test_a_long_tail_and_a_rare_level_are_not_extremes():
    generator = np.random.default_rng(0)
    for values in (generator.lognormal(0, 1, 500), np.array([0.0] * 99 + [1]), np.array([7.0])):
        assert without_extremes(values, 5).tolist() == np.unique(values).tolist()
    assert without_extremes(np.array([0.0, 1, 1, 0, -999]), 5).tolist() == [0, 1]


@pytest.mark.slow
def test_gross_outliers_are_outliers_by_every_route(tmp_path):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(60, 3, (200, 5)), columns=list("abcde"))
    table = table.assign(errors=0.1, mode=generator.choice(["idle", "busy"], 200))
    detector = EQSNoveltyDetector("amplitude", feature_scale=1.0, baseline=True, **QUICK).fit(table)
    usual = dict.fromkeys("abcde", 60) | {"errors": np.float32(0.1), "mode": "Idle"}
    rows = [
        usual | change for change in ({}, {"a": 600}, {"b": 45}, {"errors": 0.11}, {"mode": "?!"})
    ]
    expected, model = ["inlier"] + ["outlier"] * 4, load_bundle(detector.save(tmp_path / "m"))
    for how in ({"shots": 0}, {"seed": 0}, {"confidence": 0.99}, {"method": "kernel"}):
        assert [answer.label for answer in model.predict_batch(rows, **how)] == expected
    assert [model.predict(features=row, shots=1).resolved for row in rows[1:]] == [True] * 4
    assert [a.label for a in model.predict_batch(map(model.encode, rows), shots=0)] == expected
    assert detector.predict(pd.DataFrame(rows)).tolist() == [1, -1, -1, -1, -1]
    pd.DataFrame(rows).astype({"errors": str}).to_csv(file := tmp_path / "new.csv", index=False)
    assert main(["export", str(tmp_path / "m"), str(file), "--output", str(tmp_path / "out")]) == 0
    inputs = json.loads((tmp_path / "out/scoring.json").read_text())["inputs"]
    assert [entry.get("is_outlier", False) for entry in inputs] == [False] + [True] * 4
    with Server(tmp_path, "--only", "m", "--shadow", 1) as server:
        cells = [row | {"errors": float(row["errors"])} for row in rows]
        answers = server.post("/predict?seed=0", json={"features": cells}).json()["predictions"]
        assert [answer["label"] for answer in answers] == expected
        wait_for(lambda: server.metric("eqs_shadow_comparisons_total") == 5)
        assert server.metric("eqs_shadow_agreements_total") == 5


def test_the_threshold_counts_the_normal_rows_that_a_rare_category_makes_outliers():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(size=(4500, 2)), columns=["u", "v"])
    table["site"] = [f"visitor {n}" if generator.random() < 0.04 else "home" for n in range(4500)]
    detector = EQSNoveltyDetector("angle", feature_scale=0.7, **QUICK).fit(table[:1500])
    answers = detector.model_.predict_batch(table[1500:], seed=0)
    assert np.mean([answer.label == "outlier" for answer in answers]) == pytest.approx(
        0.1, abs=0.025
    )
