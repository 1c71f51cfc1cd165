"""Regression and novelty models over both protocols, against Qiskit's probabilities."""

import json

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from sklearn.metrics import r2_score

from eqs_serve.bundle import read_bundle
from eqs_serve.cli import main
from tests.datasets import qiskit_circuit
from tests.samples import random_qasm
from tests.server.harness import wait_for

TEXTS = [random_qasm(3, seed) for seed in range(8)]


def expected(server, name):
    bundle = read_bundle(server.models / name / "1")
    (circuit,) = bundle.circuits
    states = [Statevector(qiskit_circuit(t).compose(qiskit_circuit(circuit.qasm))) for t in TEXTS]
    listed = np.array([state.probabilities()[circuit.outcomes] for state in states])
    return bundle.bias[0] + listed @ circuit.weights[:, 0]


def predict(server, name, text=TEXTS[0], **options):
    return server.post(f"/v1/models/{name}/predict", json={"qasm": text, **options})


def test_a_regression_draws_shots_until_the_wanted_error(table_server):
    loose, tight = (
        predict(table_server, "regression", standard_error=error, seed=0).json()
        for error in (50, 5)
    )
    assert "label" not in tight
    assert (loose["resolved"], tight["resolved"]) == (True, True)
    assert 2.5 < tight["standard_error"] <= 5
    assert tight["shots"] > 30 * loose["shots"]
    assert tight["value"] == pytest.approx(expected(table_server, "regression")[0], abs=20)
    refused = predict(table_server, "regression", confidence=0.9)
    assert (refused.status_code, "standard_error" in refused.json()["error"]) == (400, True)


@pytest.mark.parametrize("name", ["regression", "novelty"])
def test_v2_gives_the_value(table_server, name):
    given = {"name": "qasm", "datatype": "BYTES", "shape": [len(TEXTS)], "data": TEXTS}
    body = {"inputs": [given], "parameters": {"shots": 0}}
    answer = table_server.post(f"/v2/models/{name}/infer", json=body).json()
    outputs, values = (
        {o["name"]: o["data"] for o in answer["outputs"]},
        expected(table_server, name),
    )
    assert outputs["value"] == pytest.approx(values, abs=1e-4 * values.std())
    labels = ["inlier" if value > 0 else "outlier" for value in values]
    assert outputs.get("label") == (labels if name == "novelty" else None)


def test_metrics_count_outliers_and_the_distance_from_the_kernel_model(table_server):
    def counted():
        names = "shadow_comparisons", "outliers", "shadow_squared_differences"
        return np.array([table_server.metric(f"eqs_{n}_total", model="novelty") for n in names])

    def is_settled():
        answered = table_server.metric("eqs_predictions_total", model="novelty", method="surrogate")
        skipped = table_server.metric("eqs_shadow_skipped_total", model="novelty")
        return counted()[0] + skipped == answered

    kernel = [predict(table_server, "novelty", t, method="kernel").json()["value"] for t in TEXTS]
    wait_for(is_settled)
    before, values = counted(), expected(table_server, "novelty")
    for text in TEXTS:
        predict(table_server, "novelty", text, shots=0)
        wait_for(is_settled)
    wanted = [len(TEXTS), (values <= 0).sum(), ((values - kernel) ** 2).sum()]
    assert 0 < wanted[1] < len(TEXTS)
    assert counted() - before == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("name", ["regression", "novelty"])
def test_a_load_test_judges_the_answers(table_server, name, tmp_path, capsys):
    values = expected(table_server, name)
    if name == "regression":
        labels = values + values.std() * np.sin(np.arange(len(values)))
        flags, figure = [], {"r2": r2_score(labels, values)}
    else:
        labels = np.array(["ok"] * 5 + ["odd"] * 3)
        flags, figure = ["--inlier=ok"], {"accuracy": np.mean((labels == "ok") == (values > 0))}
    rows = [json.dumps({"qasm": t, "label": str(y)}) for t, y in zip(TEXTS, labels, strict=True)]
    (data := tmp_path / "data.jsonl").write_text("\n".join(rows))
    flags += ["--shots=0", "--batch=8", "--duration=0.1", "--method=surrogate", "--json"]
    assert main(["loadtest", table_server.url, "--model", name, f"--data={data}", *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {key: found[key] for key in figure} == pytest.approx(figure, abs=1e-4)
