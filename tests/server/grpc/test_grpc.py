"""gRPC gives the answers of /v1, and the descriptions and the refusals of /v2."""

import subprocess
import sys

import numpy as np
import pytest
import tritonclient.grpc as triton
from tritonclient.grpc import service_pb2

from eqs_serve import InputError
from eqs_serve.server import ServerSettings, create_app
from tests.samples import random_qasm
from tests.server.grpc.clients import address_of, connected, outcome, request_for
from tests.server.harness import wait_for
from tests.server.protocols.test_tensors import FRAME, ROWS, from_v1

QASM = random_qasm(3, seed=0)


@pytest.fixture(scope="module")
def client(table_server):
    with triton.InferenceServerClient(address_of(table_server)) as client:
        yield client


@pytest.fixture(scope="module")
def stub(server):
    with connected(address_of(server)) as stub:
        yield stub


def tensors_of(result):
    return {o.name: result.as_numpy(o.name).tolist() for o in result.get_response().outputs}


@pytest.mark.parametrize("name", ["table", "mixed", "regression", "novelty", "chain"])
def test_tritons_client_gets_the_answers_of_v1(table_server, client, name):
    width = table_server.get(f"/v1/models/{name}").json()["qubits"]
    texts = [random_qasm(width, seed, layers=1) for seed in range(2)]
    qasm = triton.InferInput("qasm", [2], "BYTES").set_data_from_numpy(np.array(texts, object))
    result = client.infer(name, [qasm], "1", request_id="r1", parameters={"seed": 1})
    assert tensors_of(result) == from_v1(table_server, name, qasm=texts)
    assert (result.get_response().id, result.get_response().model_version) == ("r1", "1")


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_columns_give_the_rows_answers_and_warnings(table_server, client, compression):
    inputs = [
        triton.InferInput(name, [2], datatype).set_data_from_numpy(cells)
        for name, (datatype, cells) in FRAME.items()
    ]
    options = {"seed": 1, "confidence": 0.9}
    result = client.infer("mixed", inputs, parameters=options, compression_algorithm=compression)
    assert tensors_of(result) == from_v1(table_server, "mixed", features=ROWS, **options)


@pytest.mark.parametrize(
    ("datatype", "field"),
    [("FP64", "fp64"), ("FP32", "fp32"), ("INT8", "int"), ("INT64", "int64"), ("UINT16", "uint")],
)
def test_typed_contents_are_answered_in_typed_contents(table_server, datatype, field):
    rows, request = [[0, 1, 2], [5, 3, 1]], request_for("table", seed=1, confidence="0.9")
    del request.inputs[:]
    features = request.inputs.add(name="features", datatype=datatype, shape=[2, 3])
    getattr(features.contents, f"{field}_contents").extend(rows[0] + rows[1])
    with connected(address_of(table_server)) as stub:
        label, scores = stub.ModelInfer(request).outputs
    expected = from_v1(table_server, "table", features=rows, confidence=0.9)
    assert label.contents.bytes_contents == expected["label"]
    assert np.reshape(scores.contents.fp64_contents, scores.shape).tolist() == expected["scores"]


def test_the_descriptions_are_those_of_http(table_server, client):
    def shapes(tensors, *keys):
        return [[getattr(tensor, key) for key in keys] for tensor in tensors]

    assert client.is_server_live()
    assert client.is_server_ready()
    assert [client.is_model_ready("table", v) for v in ("", "1", "2")] == [True, True, False]
    assert client.get_server_metadata(as_json=True) == table_server.get("/v2").json()
    keys, http = ("name", "datatype", "shape"), table_server.get("/v2/models/mixed").json()
    about, config = client.get_model_metadata("mixed"), client.get_model_config("mixed").config
    for side, listed in (("inputs", config.input), ("outputs", config.output)):
        assert shapes(getattr(about, side), *keys) == [[t[k] for k in keys] for t in http[side]]
        assert shapes(listed, "name", "dims") == [[t["name"], t["shape"]] for t in http[side]]
    index = table_server.post("/v2/repository/index").json()
    assert [m.name for m in client.get_model_repository_index().models] == [
        entry["name"] for entry in index
    ]


def changed(**fields):
    request = request_for("small", QASM)
    request.MergeFrom(service_pb2.ModelInferRequest(**fields))
    return request


BAD = "INVALID_ARGUMENT"
MISPLACED = {"name": "x", "datatype": "FP64", "contents": {"fp32_contents": [1]}}
REFUSALS = {
    "qasm[1]": (request_for("small", QASM, "nonsense é"), BAD),
    "shots must be": (request_for("small", QASM, shots="many"), BAD),
    "outputs[0] is 'x'": (changed(outputs=[{"name": "x"}]), BAD),
    "has 2 items, for 1 tensor": (changed(raw_input_contents=[b"", b""]), BAD),
    "belongs in raw_input_contents": (changed(raw_input_contents=[b"x"]), BAD),
    "belongs in fp64_contents": (changed(inputs=[MISPLACED]), BAD),
    "there is no model 'absent'": (request_for("absent", QASM), "NOT_FOUND"),
    "has no version '9'": (changed(model_version="9"), "NOT_FOUND"),
    "--max-batch": (request_for("small", *[QASM] * 51), "RESOURCE_EXHAUSTED"),
    "--max-bytes": (request_for("small", " " * 1_000_001), "RESOURCE_EXHAUSTED"),
    "far more": (request_for("small", *[""] * 200_000), "RESOURCE_EXHAUSTED"),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_has_its_status_names_its_cause_and_is_counted(server, stub, cause):
    (request, expected), before = REFUSALS[cause], server.metric("eqs_errors_total")
    status, details = outcome(stub.ModelInfer, request)
    assert (status, cause in details) == (expected, True), details
    assert server.metric("eqs_errors_total") > before


def test_a_message_far_over_the_limit_or_of_no_kind_is_refused(server, stub):
    assert (
        outcome(stub.ModelInfer, request_for("small", " " * 3_000_000))[0] == "RESOURCE_EXHAUSTED"
    )
    with triton.grpc.insecure_channel(address_of(server)) as channel:
        infer = channel.unary_unary("/inference.GRPCInferenceService/ModelInfer")
        assert outcome(infer, b"\xff\xff")[0] == BAD


def test_a_call_is_counted_and_logged_under_its_id(server, stub, model):
    before = server.metric("eqs_predictions_total", model="small")
    request = request_for("small", QASM + " " * 300_000, shots=0)  # long enough for a thread
    answer, call = stub.ModelInfer.with_call(request, metadata=[("x-request-id", "grpc-1")])
    assert answer.outputs[1].contents.fp64_contents == [
        *model.predict(QASM, shots=0).scores.values()
    ]
    assert dict(call.trailing_metadata())["x-request-id"] == "grpc-1"
    assert server.metric("eqs_predictions_total", model="small") == before + 1
    (line,) = wait_for(lambda: [e for e in server.events("request") if e["request_id"] == "grpc-1"])
    assert (line["protocol"], line["status"]) == ("grpc", 200)


def test_where_grpc_cannot_be_served_the_error_says_why():
    with pytest.raises(InputError, match="use serve"):
        create_app(ServerSettings(grpc_port=0))
    with pytest.raises(InputError, match="a port of its own"):
        ServerSettings(port=8001, grpc_port=8001)
    program = "import sys; sys.modules['grpc'] = None; import eqs_serve.cli as c; c.main()"
    command = [sys.executable, "-c", program, "serve", "--port", "0", "--grpc-port", "0"]
    assert "eqs-serve[grpc]" in subprocess.run(command, capture_output=True, text=True).stderr
