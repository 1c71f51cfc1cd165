"""Rows with categories and missing cells, and the warnings that unusual ones get."""

import json

import jsonschema_rs
import msgpack
import numpy as np
import pandas as pd
import pytest
import tritonclient.http as triton

from eqs_serve import Options, load_bundle
from eqs_serve.cli import main
from eqs_serve.loadtest import Input, LoadSettings, Target, load_test
from eqs_serve.server.request import INLINE_BYTES
from tests.server.conftest import COLUMNS, MEASURED, ODD_CATEGORY
from tests.server.protocols import test_features

server, client, PACKERS = test_features.server, test_features.client, test_features.PACKERS
PREDICT, INFER = "/v1/models/mixed/predict", "/v2/models/mixed/infer"
USUAL = [["Doe, [J.]", 3.25, ODD_CATEGORY, "01"], [None, None, None, "None"], [7, 9, None, 3]]
UNUSUAL = [[8, 9999, "blue", "3"], [9, 2, "red (dark)", "04"]]
ROWS = USUAL + UNUSUAL


@pytest.fixture(scope="module")
def model(server):
    return load_bundle(server.models / "mixed")


def by_name(row):
    return dict(reversed([*zip(COLUMNS, row, strict=True), ("other", "x" * 300)]))


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("spell", [list, by_name, lambda row: row[1:]])
def test_a_row_is_answered_as_the_library_answers_it_alone_and_in_a_batch(
    server, model, pack, spell
):
    def post(features):
        return server.post(PREDICT, content=pack({"features": features, "seed": 1})).json()

    expected = [model.predict(features=row, seed=1).to_dict() for row in ROWS]
    before = server.metric("eqs_warned_predictions_total", model="mixed")
    assert post(list(map(spell, ROWS)))["predictions"] == expected
    alone = [post(spell(row)) for row in ROWS]
    assert alone == [{"model": "mixed", "version": 1, **answer} for answer in expected]
    assert [len(answer.get("warnings", ())) for answer in alone] == [0, 0, 0, 2, 1]
    assert "warnings" not in alone[0]
    assert server.metric("eqs_warned_predictions_total", model="mixed") == before + 4


@pytest.mark.parametrize("pack", PACKERS)
def test_a_long_body_is_read_alike_and_a_bad_cell_fails_only_its_row(server, model, pack):
    body = pack({"features": [*map(by_name, ROWS * 200), [1, "big", None, 3]], "seed": 1})
    assert len(body) > INLINE_BYTES
    answer = server.post(PREDICT, content=body, headers={"accept": "application/msgpack"})
    *answers, bad = msgpack.unpackb(answer.content)["predictions"]
    assert answers == [model.predict(features=row, seed=1).to_dict() for row in ROWS] * 200
    assert "('<i>size</i>') must be a finite number, not 'big'" in bad["error"]


def infer(client, rows, datatype="BYTES", binary=True, outputs=None):
    features = triton.InferInput("features", rows.shape, datatype)
    features.set_data_from_numpy(rows, binary_data=binary)
    outputs = outputs and [triton.InferRequestedOutput(name, False) for name in outputs]
    return client.infer("mixed", [features], outputs=outputs, parameters={"seed": 1})


@pytest.mark.parametrize("binary", [True, False])
def test_tritons_client_sends_the_cells_of_a_data_frame_as_bytes(client, model, binary):
    frame = pd.DataFrame(ROWS, columns=list(COLUMNS))
    codes = frame.assign(code=[3.0, np.nan, 3.0, 1.0, 3.0])
    for rows in (np.array(ROWS, object), frame, frame.convert_dtypes().iloc[:, 1:], codes):
        rows = np.array(rows, object)
        expected, result = model.predict_batch(rows, seed=1), infer(client, rows, binary=binary)
        assert result.as_numpy("scores").tolist() == [[*p.scores.values()] for p in expected]
        assert [t.decode().splitlines() for t in result.as_numpy("warnings")] == [
            p.warnings for p in expected
        ]


def test_the_warnings_tensor_comes_when_it_is_asked_for_or_has_something_to_say(client):
    def outputs(rows, *asked):
        answer = infer(client, np.array(rows, object), outputs=asked or None).get_response()
        return {output["name"]: output.get("data") for output in answer["outputs"]}

    assert list(outputs(USUAL)) == ["label", "scores"]
    assert outputs(USUAL, "warnings") == {"warnings": ["", "", ""]}
    assert list(outputs(UNUSUAL[0], "label")) == ["label", "warnings"]


def test_nan_in_a_tensor_of_numbers_is_a_missing_cell(client, model):
    result = infer(client, np.array([1, np.nan, np.nan, 3], "f4"), "FP32")
    expected = model.predict(features=[None, None, "3"], seed=1).scores.values()
    assert result.as_numpy("scores").tolist() == [[*expected]]


@pytest.mark.parametrize(
    ("data", "binary", "cause"),
    [
        (["1", "big", "", "3"], b"", "row 0: features[1] ('<i>size</i>') must be a finite number"),
        (["1", "inf", "", "3"], b"", "must be a finite number"),
        (["1", "2", {}, "3"], b"", "must be a category's name"),
        ([["1", "2"]], b"", "takes 4 features, not 2"),
        (["1", "2", "3"], b"", "data of 3 cells"),
        ([], bytes(12), "ends before features[3]"),
        ([], bytes(20), "goes on after the shape's 4 cells"),
    ],
)
def test_a_bad_tensor_of_texts_is_a_400_that_names_the_place(server, data, binary, cause):
    given = test_features.tensor(datatype="BYTES", shape=[1, 4], data=data)
    head = json.dumps({"inputs": [given | {"parameters": {"binary_data_size": len(binary)}}]})
    headers = {"inference-header-content-length": str(len(head))}
    response = server.post(INFER, content=head.encode() + binary, headers=headers)
    assert response.status_code == 400
    assert cause in response.json()["error"]


def test_the_descriptions_give_the_columns_and_the_kind_of_accuracy(server, client):
    about = server.get("/v1/models/mixed").json()
    assert [list(column.values()) for column in about["features"]["columns"]] == [
        ["id", None, None, None, None, False],
        ["<i>size</i>", "number", None, [2, 9], 4.5, True],
        ["colour", "category", [ODD_CATEGORY, "red (dark)"], None, "red (dark)", True],
        ["code", "category", ["01", "3", "None"], None, "3", True],
    ]
    figures = {"surrogate": 0.9, "kernel": 0.925, "constant": 0.5, "rbf": 0.95}
    assert about["accuracy"] == {"kind": "plain", "on": "held-out", "samples": 40, **figures}
    assert about["warnings"] == MEASURED["warnings"]
    assert server.get("/v1/models/table").json()["accuracy"]["kind"] == "balanced"
    assert server.get("/v1/models/images").json()["accuracy"] is None
    metadata = client.get_model_metadata("mixed")
    assert metadata["inputs"][0] == {"name": "features", "datatype": "BYTES", "shape": [-1, 4]}
    assert metadata["outputs"][2] == {"name": "warnings", "datatype": "BYTES", "shape": [-1]}


def test_openapi_describes_such_rows_and_their_answers(server):
    components = server.get("/openapi.json").json()["components"]
    rows = {"features": [*ROWS, by_name(ROWS[1])]}
    tensors = {"inputs": [test_features.tensor(datatype="BYTES", shape=[5, 4], data=ROWS)]}
    for name, document in {
        "PredictRequest": rows,
        "BatchAnswer": server.post(PREDICT, json=rows).json(),
        "InferRequest": tensors,
        "InferAnswer": server.post(INFER, json=tensors).json(),
        "ModelList": server.get("/v1/models").json(),
    }.items():
        schema = {"$ref": f"#/components/schemas/{name}", "components": components}
        jsonschema_rs.validate(schema, document)


@pytest.mark.parametrize("format", ["json", "msgpack"])
def test_a_load_test_sends_such_rows(server, model, format):
    rows = [*np.array(ROWS, object), np.array([1, np.nan, np.nan, 3]), by_name(ROWS[0])]
    inputs = [Input(row, model.predict(features=row, shots=0).label) for row in rows]
    settings = LoadSettings(rate=100, duration=0.1, method="surrogate", format=format, batch=2)
    report = load_test(Target(server.url, "mixed"), inputs, settings, Options(shots=0))
    summary = report.methods["surrogate"]
    assert (summary.errors, summary.samples, summary.accuracy) == (0, 7, 1)


@pytest.mark.parametrize("has_header", [True, False])
def test_the_load_test_reads_a_table_as_the_server_describes_it(
    server, model, tmp_path, capsys, has_header
):
    frame = pd.DataFrame(ROWS, columns=list(COLUMNS))
    frame.insert(0, "kind", [p.label for p in model.predict_batch(ROWS, shots=0)])
    frame.insert(0, "note", "ignored in training")
    frame.to_csv(table := tmp_path / "table.csv", index=False, header=has_header, na_rep="?")
    before = server.metric("eqs_warned_predictions_total", model="mixed")
    command = ["loadtest", server.url, "--model", "mixed", "--data", str(table), "--shots", "0"]
    assert main([*command, "--rate", "100", "--duration", "0.1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["errors"], report["samples"], report["accuracy"]) == (0, 5, 1)
    passes = 4  # two for each method
    after = server.metric("eqs_warned_predictions_total", model="mixed")
    assert after - before == passes * len(UNUSUAL)
