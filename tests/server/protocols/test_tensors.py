"""Binary outputs, a model's configuration and a tensor for each column, for every task."""

import numpy as np
import pytest
import tritonclient.http as triton

from tests.samples import random_qasm
from tests.server.conftest import COLUMNS, ODD_CATEGORY
from tests.server.protocols import test_features

server, client = test_features.server, test_features.client
TEXTS = [random_qasm(3, seed) for seed in range(2)]
FRAME = {
    "code": ("INT64", np.array([3, 4])),
    "colour": ("BYTES", np.array([ODD_CATEGORY, None], object)),
    "<i>size</i>": ("FP32", np.array([3.25, 5], "f4")),
    "unknown": ("BOOL", np.array([True, False])),
}
ROWS = [[None, 3.25, ODD_CATEGORY, 3], [None, 5, None, 4]]


def from_v1(server, name, **request):
    """The answer of /v1, as tensors in the form that Triton's clients give them."""
    answer = server.post(f"/v1/models/{name}/predict", json=request | {"seed": 1}).json()
    forms = {
        "label": str.encode,
        "scores": lambda scores: [*scores.values()],
        "value": float,
        "standard_error": float,
        "warnings": lambda texts: "\n".join(texts).encode(),
    }
    rows = answer["predictions"]
    return {
        key: [form(row.get(key, ())) for row in rows]
        for key, form in forms.items()
        if any(key in row for row in rows)
    }


@pytest.mark.parametrize("name", ["table", "mixed", "regression", "novelty", "chain"])
def test_binary_outputs_are_those_of_v1_and_fit_the_configuration(server, client, name):
    width = server.get(f"/v1/models/{name}").json()["qubits"]
    texts = [random_qasm(width, seed, layers=1) for seed in range(2)]
    qasm = triton.InferInput("qasm", [2], "BYTES").set_data_from_numpy(np.array(texts, object))
    result = client.infer(name, [qasm], parameters={"seed": 1})
    outputs, config = result.get_response()["outputs"], client.get_model_config(name, "1")
    assert not any("data" in output for output in outputs)
    got = {output["name"]: result.as_numpy(output["name"]).tolist() for output in outputs}
    assert got == from_v1(server, name, qasm=texts)
    types = {"BYTES": "TYPE_STRING", "FP64": "TYPE_FP64"}
    assert config["output"][: len(outputs)] == [
        {"name": o["name"], "data_type": types[o["datatype"]], "dims": [-1, *o["shape"][1:]]}
        for o in outputs
    ]


def test_each_output_may_choose_its_form(server, client):
    qasm = triton.InferInput("qasm", [2], "BYTES").set_data_from_numpy(np.array(TEXTS, object))
    asked = [triton.InferRequestedOutput("label", False), triton.InferRequestedOutput("scores")]
    result = client.infer("table", [qasm], outputs=asked, parameters={"seed": 1})
    assert ["data" in output for output in result.get_response()["outputs"]] == [True, False]
    assert result.as_numpy("scores").tolist() == from_v1(server, "table", qasm=TEXTS)["scores"]


def test_only_whole_extensions_are_advertised(client):
    extensions = client.get_server_metadata()["extensions"]
    assert extensions == ["binary_tensor_data", "model_configuration", "parameters"]


@pytest.mark.parametrize(("binary", "shape"), [(True, [2]), (True, [2, 1]), (False, [2, 1])])
def test_a_tensor_for_each_column_gives_the_rows_answers_and_warnings(
    server, client, binary, shape
):
    inputs = [
        triton.InferInput(name, shape, datatype).set_data_from_numpy(cells.reshape(shape), binary)
        for name, (datatype, cells) in FRAME.items()
    ]
    result, expected = client.infer("mixed", inputs, parameters={"seed": 1}), {"features": ROWS}
    got = {name: result.as_numpy(name).tolist() for name in ("label", "scores", "warnings")}
    assert got == from_v1(server, "mixed", **expected)
    assert [bool(text) for text in got["warnings"]] == [False, True]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"name": "cod"}, "no tensor for column 'code'"),
        ({"name": "colour"}, "inputs[3] is a second tensor named 'colour'"),
        ({"name": []}, "inputs[3].name must be text"),
        ({"shape": [1], "data": ["3"]}, "column 'code' has 1 row, and column '<i>size</i>' has 2"),
        ({"shape": [1, 2]}, "column 'code' must have shape [rows] or [rows, 1]"),
        ({"data": ["3"]}, "column 'code' has shape [2], and data of 1 cell"),
        ({"data": [["3"], []]}, "one cell for each row"),
        ({"data": ["3", {}]}, "row 1: features[3]"),
        ({"datatype": "TEXT"}, "not 'TEXT'"),
        ({"parameters": {"binary_data_size": -1}}, "inputs[3]'s binary_data_size"),
    ],
)
def test_a_bad_column_is_a_400_that_names_it(server, changes, cause):
    inputs = [{"name": n, "datatype": "BYTES", "shape": [2], "data": ["3", "3"]} for n in COLUMNS]
    inputs[3] |= changes
    response = server.post("/v2/models/mixed/infer", json={"inputs": inputs})
    assert response.status_code == 400
    assert cause in response.json()["error"]
