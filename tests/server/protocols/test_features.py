"""Rows of numbers in place of circuits."""

import json
import math

import msgpack
import numpy as np
import pytest
import tritonclient.http as triton
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import zz_feature_map
from tritonclient.utils import np_to_triton_dtype

from eqs_serve import load_bundle
from eqs_serve.cli import main
from tests.server.conftest import FEATURE_NAMES
from tests.server.harness import wait_for

PREDICT, INFER = "/v1/models/table/predict", "/v2/models/table/infer"
ROWS = [[0, 1, 2], [5, 3, 1], [2, 2, 7], [9, 0, 4]]
PACKERS = [json.dumps, msgpack.packb]


@pytest.fixture(scope="module")
def server(table_server):
    return table_server


@pytest.fixture(scope="module")
def model(server):
    return load_bundle(server.models / "table")


@pytest.fixture
def client(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


def scores_of(model, rows, **options):
    return [list(model.predict(features=row, **options).scores.values()) for row in rows]


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("method", ["surrogate", "kernel"])
def test_a_row_scores_as_the_circuit_that_qiskit_makes_of_it(server, pack, method):
    def scores(**given):
        body = pack({**given, "shots": 0, "method": method})
        return server.post(PREDICT, content=body).json()["scores"]

    row = [0.3, -1.5, 2]
    circuit = QuantumCircuit(3).compose(
        zz_feature_map(3).assign_parameters(np.add(1, np.divide(row, 2)))
    )
    expected = pytest.approx(scores(qasm=qasm2.dumps(circuit)), abs=1e-5)
    assert scores(features=row) == expected
    assert scores(features=dict(zip(FEATURE_NAMES[::-1], row[::-1], strict=True))) == expected


@pytest.mark.parametrize("pack", PACKERS)
def test_a_batch_keeps_its_order_and_each_bad_row_its_own_error(server, model, pack):
    rows = [None, [1, 2], "qreg q[3];", 7.5, [1, None, 3]]
    rows.insert(2, ROWS[0])
    compared = server.metric("eqs_shadow_comparisons_total")
    answers = server.post(PREDICT, content=pack({"features": rows + ROWS, "seed": 1})).json()
    causes = ["not None", "3 features, not 2", "", "list of numbers", "not 7.5", "features[1]"]
    for cause, answer in zip(causes, answers["predictions"], strict=False):
        assert cause in answer["error"] if cause else "label" in answer
    assert answers["predictions"][6:] == [model.predict(features=r, seed=1).to_dict() for r in ROWS]
    wait_for(lambda: server.metric("eqs_shadow_comparisons_total") > compared)


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"features": [1, 2]}, "takes 3 features, not 2"),
        ({"features": []}, "takes 3 features, not 0"),
        ({"features": [1, None, 3]}, "features[1] ('<b>weight</b>') must be a finite number"),
        ({"features": [1, 2, "3"]}, "features[2]"),
        ({"features": [True, False, True]}, "not True"),
        ({"features": [1, [2], 3]}, "features[1]"),
        ({"features": [1, math.nan, 3]}, "finite"),
        ({"features": [1, -math.inf, 3]}, "finite"),
        ({"features": [1e300, 1e300, 3]}, "too large"),
        ({"features": "1,2,3"}, "list of numbers"),
        ({"features": {"size": 1}}, "is missing"),
        ({"features": None}, "needs features"),
        ({"features": [1, 2, 3], "qasm": "qreg q[3];"}, "not both"),
    ],
)
def test_a_bad_row_is_a_400_that_names_the_cause(server, pack, document, cause):
    response = server.post(PREDICT, content=pack(document))
    assert response.status_code == 400
    assert cause in response.json()["error"]


@pytest.mark.slow
def test_a_full_batch_of_images_fits_the_default_limits_in_every_format(server):
    rows = np.random.default_rng(0).normal(size=(1024, 784)) * 1e-5
    expected = scores_of(load_bundle(server.models / "images"), rows[::100], seed=1)
    for pack in PACKERS:
        body = pack({"features": rows.tolist(), "seed": 1})
        answers = server.post("/v1/models/images/predict", content=body).json()["predictions"]
        assert [list(answer["scores"].values()) for answer in answers[::100]] == expected
    flat = tensor(shape=rows.shape, data=rows.ravel().tolist())
    answer = server.post(
        "/v2/models/images/infer", json={"inputs": [flat], "parameters": {"seed": 1}}
    )
    assert np.reshape(answer.json()["outputs"][1]["data"], (-1, 3))[::100].tolist() == expected
    assert server.post(PREDICT, json={"features": [[1, 2, 3]] * 1025}).status_code == 413


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("kind", ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"])
def test_tritons_client_sends_any_type_of_number(client, model, kind, binary):
    for rows in (np.array(ROWS, kind), np.array(ROWS[1], kind)):
        features = triton.InferInput("features", rows.shape, np_to_triton_dtype(rows.dtype))
        features.set_data_from_numpy(rows, binary_data=binary)
        result = client.infer("table", [features], parameters={"seed": 5})
        assert result.as_numpy("scores").tolist() == scores_of(model, rows.reshape(-1, 3), seed=5)


def tensor(**changes):
    return {"name": "features", "datatype": "FP32", "shape": [4, 3], "data": ROWS} | changes


def test_nested_data_is_read_in_order(server, model):
    answer = server.post(INFER, json={"inputs": [tensor()], "parameters": {"shots": 0}}).json()
    assert answer["outputs"][1]["data"] == np.ravel(scores_of(model, ROWS, shots=0)).tolist()


@pytest.mark.parametrize(
    ("changes", "binary", "cause"),
    [
        ({"datatype": "BOOL"}, b"", "not 'BOOL'"),
        ({"datatype": []}, b"", "datatype"),
        ({"shape": [3, 4]}, b"", "[3] or [rows, 3], not [3, 4]"),
        ({"shape": []}, b"", "not []"),
        ({"shape": [5, 3]}, b"", "data of 4 rows"),
        ({"data": [1] * 11}, b"", "data of 11 numbers"),
        ({"data": "1"}, b"", "list of numbers"),
        ({"data": [1] * 11 + [None]}, b"", "row 3: features[2]"),
        ({"data": [*ROWS[:3], [1, 2]]}, b"", "row 3: the model takes 3 features"),
        ({}, bytes(47), "takes 48 bytes, not 47"),
        ({}, np.array([1] * 4 + [np.nan] * 8, "<f4").tobytes(), "row 1: features[1]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_tensor_is_a_400_that_names_the_place(server, changes, binary, cause):
    given = tensor(parameters={"binary_data_size": len(binary)}, **changes)
    head = json.dumps({"inputs": [given]}).encode()
    headers = {"inference-header-content-length": str(len(head))}
    response = server.post(INFER, content=head + binary, headers=headers)
    assert response.status_code == 400
    assert cause in response.json()["error"]


def test_the_descriptions_give_the_number_and_names_of_the_features(server, client):
    described = {entry["name"]: entry for entry in server.get("/v1/models").json()["models"]}
    table, images = (list(described[name]["features"].values()) for name in ("table", "images"))
    assert table == [3, [*FEATURE_NAMES], "zz", "kind", None, None]
    assert images == [784, None, "amplitude", None, None, None]
    metadata = client.get_model_metadata("table")
    assert metadata["inputs"][0] == {"name": "features", "datatype": "FP64", "shape": [-1, 3]}
    assert metadata["feature_names"] == [*FEATURE_NAMES]


@pytest.mark.parametrize(
    ("heading", "flags", "accuracy"),
    [
        ("kind", [], 0.75),
        ("truth", [], None),
        ("truth", ["--target", "truth", "--format", "msgpack", "--batch", "3"], 0.75),
    ],
)
def test_a_load_test_sends_the_rows_of_a_table(
    server, model, tmp_path, capsys, heading, flags, accuracy
):
    labels = [model.predict(features=row, shots=0).label for row in ROWS[:3]] + ["other"]
    lines = [
        [heading, *FEATURE_NAMES[::-1]],
        *([y, *x[::-1]] for x, y in zip(ROWS, labels, strict=True)),
    ]
    table = tmp_path / "table.csv"
    table.write_text("".join(";".join(map(str, line)) + "\r\n" for line in lines), "utf-16")
    command = ["loadtest", server.url, "--model", "table", "--data", str(table), "--shots", "0"]
    assert main([*command, "--rate", "100", "--duration", "0.1", "--json", *flags]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["requests"], report["errors"]) == (10, 0)
    assert report["accuracy"] == accuracy
