"""Which new versions go into service."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eqs_builder import BuildSettings, EQSClassifier, build
from eqs_serve import HeldBack, load_bundle
from tests.datasets import clusters
from tests.releases.conftest import right, shuffled, two_columns
from tests.server.harness import Server, wait_for


@pytest.mark.slow
def test_columns_in_another_order_keep_the_order_in_service(eqs):
    table = two_columns().assign(kind=["u", "v", "w", "u"] * 50)[["a", "kind", "b", "y"]]
    table["b"] = [f"{value:.3f} kg" for value in table.b]
    rows = [[a, kind, float(b[:-3])] for a, kind, b, _ in table.to_numpy()]
    eqs.build(table)
    with Server("models", "--poll", 0.02) as server:
        moved = table[["y", "b", "a", "kind"]].rename(columns={"kind": "Kind"})
        assert eqs.build(moved)["feature_names"] == ["a", "kind", "b"]
        wait_for(lambda: server.get("/v1/models/m").json()["version"] == 2)
        answers = server.post("/predict", json={"features": rows, "shots": 0}).json()["predictions"]
    assert right(answers, table.y) > 0.95
    eqs.build(moved, name="alone")
    alone = load_bundle("models/alone").predict_batch(
        [[b, a, kind] for a, kind, b in rows], shots=0
    )
    scores = [answer["scores"]["high"] for answer in answers]
    assert scores == pytest.approx([answer.scores["high"] for answer in alone], abs=1e-3)
    table.to_csv("bare.csv", index=False, header=False)
    for file in ("bare.csv", "data.csv"):
        assert eqs.json(f"evaluate models/m {file} --shots 0")["accuracy"] == right(
            answers, table.y
        )


@pytest.mark.slow
def test_columns_without_names_that_change_places_are_held_back(eqs):
    for columns, seed, status in (("aby", 0, 0), ("aby", 1, 0), ("bay", 2, 3)):
        two_columns(seed=seed)[[*columns]].to_csv("bare.csv", index=False, header=False)
        said = eqs("build bare.csv --target last --name m --kernel projected", status)
    assert "its columns may be in another order" in said


def test_clients_may_go_on_sending_an_identifier_that_a_retraining_lacks(eqs):
    table = two_columns().assign(patient_id=np.arange(200) // 5)[["a", "patient_id", "b", "y"]]
    eqs.build(table)
    eqs.build(table, "--group patient_id")
    model = load_bundle("models/m")
    assert model.version == 2
    for columns in (["a", "patient_id", "b"], ["a", "b"]):
        assert right(model.predict_batch(table[columns].to_numpy()), table.y) > 0.95


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (shuffled, "the labels may be mixed up"),
        (lambda t: t.assign(c=t.b**2), "it adds 'c'"),
        (lambda t: t.rename(columns={"b": "c"}), "it lacks 'b' and adds 'c'"),
        (lambda t: t.assign(b=t.b * 1000), "column 'b' runs from"),
        (lambda t: t.assign(b=t.b / 1000), "column 'b' runs from"),
        (lambda t: t.assign(b=np.where(t.b > 5, "big", "small")), "column 'b' has other values"),
        (lambda t: t.assign(y=t.y.replace("low", "small")), "it can never answer 'low'"),
    ],
)
def test_a_build_that_would_let_clients_down_is_stored_and_held_back(eqs, change, reason):
    table = two_columns().assign(b=lambda t: t.b + 5)
    eqs.build(table)
    assert reason in eqs.build(change(table), status=3)["held_back"]
    assert "eqs promote m 2" in eqs.err
    assert load_bundle("models/m").version == 1
    eqs("promote m 2")
    assert load_bundle("models/m").version == 2


@pytest.mark.slow
def test_a_first_version_serves_however_poor_and_so_does_one_that_is_promoted(eqs):
    eqs.build(shuffled(two_columns()))
    eqs.build(two_columns())
    eqs("pin m 2")
    eqs.build(shuffled(two_columns()), "--promote")
    assert load_bundle("models/m").version == 3


@pytest.mark.slow
def test_a_build_beside_a_pin_says_that_it_is_not_in_service(eqs):
    eqs.build(two_columns(), "--models elsewhere")
    eqs("pin elsewhere/m 1")
    eqs.build(two_columns(), "--models elsewhere")
    assert "eqs promote m 2 --models elsewhere" in eqs.err


def test_a_version_that_is_worse_at_its_default_shots_is_held_back(eqs):
    eqs.build(two_columns())
    assert "clearly worse" in eqs.build(two_columns(), "--shots 1", 3)["held_back"]


@pytest.mark.slow
def test_a_regression_in_other_units_or_of_another_task_is_held_back(eqs):
    table = two_columns().assign(y=lambda t: t.a)
    eqs.distill(table, "--task regress")
    assert (
        "other units"
        in eqs.distill(table.assign(y=100 * table.y), "--task regress", 3)["held_back"]
    )
    for factor in (100, 0.01):
        assert "other units" in eqs.refit(table.assign(y=factor * table.y), status=3)["held_back"]
    assert "its task is classify" in eqs.build(two_columns(), status=3)["held_back"]


@pytest.mark.slow
def test_a_version_that_has_learned_its_rows_by_heart_does_not_keep_out_its_equal(eqs):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(size=(150, 5)), columns=[*"abcde"])
    table["y"] = np.where(table.a + generator.normal(size=150) > 0, "p", "q")
    flags = "--feature-scale 1 --encoder angle --svm-c 100 --max-gates 20"
    first = eqs.distill(table, flags)
    on_its_own = eqs.json("evaluate models/m data.csv")["accuracy"]
    assert on_its_own > first["measured"]["accuracy"] + 0.15
    assert eqs.distill(table, f"{flags} --seed 1")["version"] == load_bundle("models/m").version


def test_a_target_that_has_really_changed_goes_into_service(eqs):
    eqs.build(two_columns())
    eqs.build(two_columns().assign(y=lambda t: np.where(t.b > 0, "high", "low")))
    assert load_bundle("models/m").version == 2


@pytest.mark.slow
def test_in_python_the_error_names_the_version(tmp_path):
    data, quick = clusters(), BuildSettings(kernel="projected")
    build(data, "m", tmp_path, quick)
    labels = np.random.default_rng(0).permutation([sample.label for sample in data.samples])
    mixed = [replace(s, label=str(label)) for s, label in zip(data.samples, labels, strict=True)]
    for version, (other, reason) in enumerate(
        [(replace(data, samples=mixed), "mixed up"), (clusters(num_qubits=4), "on 4 qubits")], 2
    ):
        with pytest.raises(HeldBack, match=reason) as caught:
            build(other, "m", tmp_path, quick)
        assert pickle.loads(pickle.dumps(caught.value)).folder == tmp_path / "m" / str(version)
    assert not list(tmp_path.glob(".resume-*"))


@pytest.mark.slow
def test_an_estimator_saves_through_the_gate(eqs):
    def fitted(table, columns):
        return EQSClassifier(kernel="projected").fit(table[columns], table.y)

    table = two_columns()
    fitted(table, ["a", "b"]).save("models/m")
    pickle.loads(pickle.dumps(fitted(table, ["b", "a"]))).save("models/m")
    model = load_bundle("models/m")
    assert model.version == 2
    assert right(model.predict_batch(table[["a", "b"]].to_numpy()), table.y) > 0.95
    poor = fitted(shuffled(table), ["a", "b"])
    with pytest.raises(HeldBack):
        poor.save("models/m")
    assert poor.save("models/m", promote=True) == Path("models/m/4").absolute()
    assert load_bundle("models/m").version == 4
