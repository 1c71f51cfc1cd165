"""A refit adapts, and does not forget."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score

from eqs_builder import BuildSettings, Dataset, Sample, adapt, build
from eqs_serve import load_bundle
from tests.datasets import accuracy
from tests.releases.conftest import right, two_columns
from tests.server.harness import Server, wait_for


def wait_until_serving(server, version):
    wait_for(lambda: server.get("/v1/models/m").json()["version"] == version)


@pytest.mark.slow
def test_a_refit_of_auto_mpg_on_its_latest_year_serves_the_other_years_as_before(eqs, shared):
    table = pd.read_csv(shared / "tables/mpg.csv").drop(columns="name").rename(columns={"mpg": "y"})
    rows = table.drop(columns="y").astype(object).where(table.notna(), None).to_numpy().tolist()

    def r2():
        answers = server.post("/predict", json={"features": rows, "shots": 0}).json()["predictions"]
        return r2_score(table.y, [answer["value"] for answer in answers])

    eqs.distill(table, "--task regress --max-gates 12")
    with Server("models", "--poll", 0.02) as server:
        before = r2()
        eqs.refit(table[table.model_year == 82])
        wait_until_serving(server, 2)
        assert r2() > before - 0.02 > 0.8
        eqs.refit(table[table.origin == "japan"])
        wait_until_serving(server, 3)
        assert r2() > before - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("command", ["refit", "tune"])
def test_a_change_is_learned_where_the_data_is_and_not_elsewhere(eqs, command):
    def law(table):
        return table.assign(y=table.a + 1.5 * np.clip(table.b, 0, 1))

    eqs.distill(two_columns(400).assign(y=lambda t: t.a), "--task regress --max-gates 8 --rank 4")
    law(two_columns(400, 1)).query("b > 1").to_csv("new.csv", index=False)
    eqs(f"{command} models/m new.csv")
    errors = {}
    for part in ("b > 1", "b < -0.5"):
        law(two_columns(1000, 2)).query(part).to_csv("test.csv", index=False)
        errors[part] = eqs.json("evaluate models/m test.csv --shots 0")["rmse"]
    assert errors["b > 1"] < 1.2  # The parent is out by 1.5 there.
    assert errors["b < -0.5"] < 0.5


def test_a_refit_on_a_narrow_set_of_circuits_keeps_the_answers_for_the_others(tmp_path):
    def circuits(reach, seed):
        angles = np.random.default_rng(seed).uniform(-1, 1, (150, 3)) * [1.2, reach, reach] + 1.5
        texts = [f"qreg q[3]; ry({a}) q[0]; ry({b}) q[1]; ry({c}) q[2];" for a, b, c in angles]
        labels = np.where(angles @ [1, 1, -1] > 1.5, "p", "q").tolist()
        return Dataset([Sample(t, y, t.encode()) for t, y in zip(texts, labels, strict=True)], 3)

    parent = load_bundle(build(circuits(1.2, 0), "m", tmp_path, BuildSettings(rank=4, shots=1024)))
    child = load_bundle(adapt(tmp_path / "m", circuits(0.02, 1), gates=False))
    before, after = (accuracy(model, circuits(1.2, 2), shots=0) for model in (parent, child))
    assert after > before - 0.06 > 0.8


@pytest.mark.slow
def test_a_refit_keeps_its_parents_shots_unless_asked(eqs):
    eqs.distill(two_columns())
    close = two_columns(seed=1).assign(a=lambda t: t.a * np.where(np.arange(200) % 2, 1, 0.01))
    assert eqs.refit(close)["default_shots"] == 512
    assert eqs.refit(close, "--shots 3000")["default_shots"] == 3000
    assert eqs.refit(close, "--shots auto")["default_shots"] > 3000
    assert "--shots must be" in eqs("refit models/m new.csv --shots many", 1)


@pytest.mark.slow
def test_a_new_category_is_refused_with_the_advice_to_rebuild(eqs):
    table = two_columns().assign(site=["west"] * 4 + ["north", "south"] * 98)
    eqs.distill(table)
    eqs.refit(table.assign(site=["west"] * 8 + ["North", "south ", "", "south"] * 48))
    table.assign(site=["north", "east"] * 100).to_csv("new.csv", index=False)
    said = eqs("refit models/m new.csv", 1)
    assert "column 'site' has the new category 'east' in 100 rows" in said
    assert "rebuild" in said


@pytest.mark.slow
def test_a_refit_on_a_fake_chip_serves_on_that_chip_alone(eqs):
    table, on_chip = two_columns(40), "--backend fake_manila"
    eqs.distill(table)
    table.query("abs(b) < 0.3").assign(b=0).to_csv("new.csv", index=False)
    assert "covers little of what column 'b'" in eqs(f"refit models/m new.csv {on_chip}", 1)
    with Server("models", "--poll", 0.02) as server:
        eqs.refit(table, on_chip)
        assert "the default only on that back end" in eqs.err
        wait_for(lambda: server.get("/v1/models/m").json()["versions"] == [1, 2])
        assert server.post("/predict", json={"features": [1, 0]}).json()["version"] == 1
    with Server("models", *on_chip.split()) as server:
        assert server.post("/predict", json={"features": [1, 0]}).json()["version"] == 2
    assert [load_bundle("models/m", backend=b).version for b in ("tuned", "fake_manila")] == [1, 2]


@pytest.mark.slow
def test_a_good_refit_is_not_counted_against_the_kernel_model_that_it_has_left_behind(eqs):
    eqs.distill(two_columns(), "--baseline --encoder angle --feature-scale 0.5 --rank 4")
    drifted = two_columns(seed=1).assign(y=lambda t: np.where(t.a > 0.8, "high", "low"))
    eqs.refit(drifted)
    body = {"features": drifted[["a", "b"]].to_numpy().tolist()}
    with Server("models", "--shadow", 1) as server:
        assert right(server.post("/predict", json=body).json()["predictions"], drifted.y) > 0.9
        server.post("/v1/models/m/versions/1/predict", json=body)
        wait_for(lambda: server.metric("eqs_shadow_comparisons_total", version="1"))
        assert server.metric("eqs_shadow_comparisons_total", version="2") == 0
