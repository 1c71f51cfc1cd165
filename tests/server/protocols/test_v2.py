"""The Open Inference Protocol, through the stock clients."""

import json
import subprocess
import sys

import numpy as np
import pytest
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException

from tests.samples import random_qasm

INFER = "/v2/models/small/infer"
TEXTS = [random_qasm(3, seed) for seed in range(3)]


@pytest.fixture
def client(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


def from_v1(server, version=2, **options):
    path = f"/v1/models/small/versions/{version}/predict"
    answers = server.post(path, json={"qasm": TEXTS, **options}).json()["predictions"]
    return [a["label"] for a in answers], [list(a["scores"].values()) for a in answers]


def tensor(**changes):
    return {"name": "qasm", "datatype": "BYTES", "shape": [3], "data": TEXTS} | changes


@pytest.mark.parametrize(
    ("binary", "shape", "compression"),
    [(True, [3], None), (False, [3], None), (True, [3, 1], "gzip"), (False, [3, 1], "deflate")],
)
def test_tritons_client_gets_the_scores_of_v1(server, client, binary, shape, compression):
    qasm = triton.InferInput("qasm", shape, "BYTES")
    qasm.set_data_from_numpy(np.array(TEXTS, object).reshape(shape), binary_data=binary)
    result = client.infer(
        "small", [qasm], "1", request_id="r1", priority=1, timeout=10**6, parameters={"seed": 5},
        request_compression_algorithm=compression,
    )  # fmt: skip
    labels, scores = from_v1(server, version=1, seed=5)
    assert result.as_numpy("label").tolist() == [label.encode() for label in labels]
    assert result.as_numpy("scores").tolist() == scores
    assert (result.get_response()["id"], result.get_response()["model_version"]) == ("r1", "1")


def test_tritons_client_works_with_its_defaults(client):
    assert client.is_server_live()
    assert client.is_server_ready()
    assert client.is_model_ready("small")
    assert not client.is_model_ready("absent")
    assert not client.is_model_ready("small", "9")
    assert client.get_server_metadata()["name"] == "eqs-serve"
    assert client.get_model_metadata("small")["outputs"][1]["shape"] == [-1, 3]
    ready = {"name": "small", "version": "2", "state": "READY", "reason": ""}
    assert ready in client.get_model_repository_index()
    qasm = triton.InferInput("qasm", [1], "BYTES").set_data_from_numpy(np.array(TEXTS[:1], object))
    assert client.infer("small", [qasm]).as_numpy("scores").shape == (1, 3)
    only = client.infer("small", [qasm], outputs=[triton.InferRequestedOutput("label")])
    assert only.as_numpy("scores") is None
    with pytest.raises(InferenceServerException, match="takes 20"):
        client.infer("wide", [qasm])


def test_nested_data_is_read_in_order(server):
    request = {
        "inputs": [tensor(shape=[3, 1], data=[[t] for t in TEXTS])],
        "parameters": {"shots": 0},
    }
    scores = server.post(INFER, json=request).json()["outputs"][1]
    assert np.reshape(scores["data"], scores["shape"]).tolist() == from_v1(server, shots=0)[1]


@pytest.mark.parametrize(
    ("document", "binary", "cause"),
    [
        ([], b"", "must be an object"),
        ({"inputs": []}, b"", "one tensor"),
        ({"inputs": [tensor(name="x")]}, b"", "not 'x'"),
        ({"inputs": [tensor(name="features")]}, b"", "no encoder"),
        ({"inputs": [tensor(datatype="FP32")]}, b"", "BYTES"),
        ({"inputs": [tensor(shape=[2])]}, b"", "data for 3 circuits"),
        ({"inputs": [tensor(parameters={"binary_data_size": 4})]}, bytes(4), "before qasm[1]"),
        ({"inputs": [tensor(shape=[-1])]}, b"", "list of sizes"),
        ({"inputs": [tensor(data=[1, 2, 3])]}, b"", "holds 1"),
        ({"inputs": [tensor(data=[TEXTS[0], "x", "y"])]}, b"", "qasm[1]: line 1"),
        ({"inputs": [tensor()], "outputs": [{"name": []}]}, b"", "outputs[0]"),
        ({"inputs": [tensor()], "parameters": {"shots": 1.5}}, b"", "shots must be"),
        ({"inputs": [tensor()], "id": 1}, b"", "id must be text"),
        ({"inputs": [tensor(parameters={"binary_data_size": 9})]}, b"ab", "has 2 bytes after"),
        (
            {"inputs": [tensor(parameters={"binary_data_size": 4})]},
            b"\xff" * 4,
            "middle of qasm[0]",
        ),
        ({"inputs": [tensor(parameters={"binary_data_size": 16})]}, bytes(16), "goes on after"),
    ],
)
def test_a_bad_request_is_a_400_that_names_the_place(server, document, binary, cause):
    head = json.dumps(document).encode()
    headers = {"inference-header-content-length": str(len(head))}
    response = server.post(INFER, content=head + binary, headers=headers)
    assert response.status_code == 400
    assert cause in response.json()["error"]


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_departure_from_the_description(server, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.name" = "small"\n"path.version" = "2"\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    command = [
        sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json",
        "--checks", checks + ",response_schema_conformance", "--phases", "coverage,fuzzing",
        "--max-examples", "25", "--seed", "1", "--suppress-health-check", "all",
    ]  # fmt: skip
    before = server.metric("eqs_errors_total", model="small")
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert server.metric("eqs_errors_total", model="small") > before + 100
