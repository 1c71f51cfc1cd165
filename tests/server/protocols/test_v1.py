import gzip
import json
import zlib

import msgpack
import pytest

from eqs_serve import load_bundle
from tests.samples import random_qasm
from tests.server.harness import Server

PREDICT = "/v1/models/small/predict"
QASM = random_qasm(3, seed=5)
COMMENTED = "// café\n" + QASM
AS_JSON = json.dumps({"qasm": COMMENTED}, ensure_ascii=False)


def expected(model, qasm=QASM, **options):
    prediction = model.predict(qasm, **options)
    return {"model": "small", "version": model.version, **prediction.to_dict()}


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 0},
        {"seed": 3},
        {"shots": 77, "seed": 2**64 - 1},
        {"method": "kernel"},
        {"shots": 100_000, "seed": 1, "confidence": 0.9},
    ],
)
def test_every_format_gives_the_answer_of_the_library(server, model, options):
    document = {"qasm": QASM, **options}
    for response in (
        server.post(PREDICT, json=document),
        server.post(PREDICT, content=msgpack.packb(document)),
        server.post(PREDICT, content=QASM, params=options),
        server.post(PREDICT, json={"qasm": QASM}, params=options),
    ):
        assert response.json() == expected(model, **options)


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (QASM, {"content-type": "application/x-www-form-urlencoded"}),
        (QASM, {"content-type": "application/json"}),
        (QASM.replace("\n", "\r\n").rstrip(), {}),
        (COMMENTED.encode("utf-8-sig"), {}),
        (COMMENTED.encode("utf-16"), {}),
        (COMMENTED.encode("utf-16-be"), {}),
        (COMMENTED.encode("cp1252"), {}),
        (gzip.compress(COMMENTED.encode("utf-16"), mtime=0), {}),
        (gzip.compress(QASM.encode(), mtime=0), {"content-encoding": "gzip"}),
        (gzip.compress(AS_JSON.encode(), mtime=0), {"content-encoding": "GZIP"}),
        (zlib.compress(AS_JSON.encode()), {"content-encoding": "deflate"}),
        (AS_JSON, {"content-type": "application/x-www-form-urlencoded"}),
        (AS_JSON.encode("utf-16"), {}),
        (AS_JSON.encode("utf-8-sig"), {}),
        (AS_JSON.encode("cp1252"), {}),
        (json.dumps({"qasm": "\ufeff" + QASM}), {}),
        (json.dumps({"qasm": '// "\\\n' * 50_000 + QASM}), {}),
        (msgpack.packb({"qasm": gzip.compress(COMMENTED.encode("utf-16"), mtime=0)}), {}),
        ([QASM[:50].encode(), QASM[50:].encode()], {}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_files_are_read_as_people_save_and_send_them(server, model, body, headers):
    content = iter(body) if isinstance(body, list) else body
    response = server.post(PREDICT, content=content, headers=headers, params={"seed": 1})
    assert response.json() == expected(model, seed=1)


def test_a_text_for_the_general_reader_gives_the_same_answer(server, model):
    qasm = "qubit[3] q; for int i in [0:2] { pow(0.3) @ h q[i]; } negctrl @ x q[0], q[2];"
    assert server.post(PREDICT + "?seed=1", content=qasm).json() == expected(model, qasm, seed=1)


def test_msgpack_comes_back_when_asked_for(server, model):
    response = server.post(
        PREDICT + "?seed=1", content=QASM, headers={"accept": "application/msgpack"}
    )
    assert msgpack.unpackb(response.content) == expected(model, seed=1)


def test_shots_default_to_the_bundles_and_differ_without_a_seed(server):
    answers = [server.post(PREDICT, content=QASM).json() for _ in range(3)]
    assert {answer["shots"] for answer in answers} == {1000}
    assert len({str(answer["scores"]) for answer in answers}) > 1


def test_a_batch_keeps_its_order_and_each_bad_item_its_own_error(server, model):
    texts = [random_qasm(3, seed) for seed in range(40)]
    answer = server.post(
        PREDICT, json={"qasm": ["qreg q[3];\nfoo q;", 7, *texts], "seed": 4}
    ).json()
    first, second, *rest = answer["predictions"]
    assert "line 2" in first["error"]
    assert "must be text" in second["error"]
    assert rest == [model.predict(text, seed=4).to_dict() for text in texts]


DOUBLING = "qreg q[3]; gate g0 a { x a; }" + "".join(
    f"gate g{n + 1} a {{ g{n} a; g{n} a; }}" for n in range(60)
)


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "empty"),
        (b'{"qasm": ', 400, "not valid JSON"),
        (b"[" * 100_000, 400, "not valid JSON"),
        (b"[1]", 400, "must be an object"),
        (b"{}", 400, "is missing"),
        (b"\x81\xa4qa", 400, "not valid msgpack"),
        (b"\x81\x01\x02", 400, "not valid msgpack"),
        (b"\xdd\xff\xff\xff\xff", 400, "not valid msgpack"),
        (b"\x1f\x8bnot gzip", 400, "damaged"),
        (bytes(range(1, 256)), 400, "line 1"),
        ({"qasm": 5}, 400, "not 5"),
        ({"qasm": QASM, "shot": 5}, 400, "'shot' is not a field"),
        ({"qasm": QASM, "shots": -1}, 400, "shots must be"),
        ({"qasm": QASM, "shots": True}, 400, "shots must be"),
        ({"qasm": QASM, "seed": "x"}, 400, "seed must be"),
        ({"qasm": QASM, "method": ["kernel"]}, 400, "method must be"),
        ({"features": [1.0]}, 400, "no encoder"),
        (random_qasm(4, 0), 400, "has 4 qubits, and the model takes 3"),
        ("qreg q[3];\n\nh q[3];", 400, "line 3"),
        ("qreg q[999999999];", 400, "--max-qubits"),
        (DOUBLING + "g60 q[0];", 400, "--max-"),
        ("qubit[3] q; for int i in [0:1000000000] { x q[0]; }", 400, "--max-loop-turns"),
        ("qreg q[3]; rx(9^9^9^9) q[0];", 400, "line 1"),
        ("qreg q[3]; rx" + "(" * 100_000, 400, "--max-nesting"),
        ({"qasm": [QASM] * 51}, 413, "--max-batch"),
        (b" " * 1_000_001, 413, "--max-bytes"),
        (gzip.compress(bytes(50_000_000), mtime=0), 413, "once decompressed"),
        ({"qasm": [[]] * 200_000}, 413, "far more values"),
        (msgpack.packb({"qasm": [[]] * 1000}), 413, "far more lists"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str | int) else "",
)
def test_bad_input_gets_a_4xx_that_names_the_cause(server, body, status, cause):
    response = server.post(PREDICT, **{"json" if isinstance(body, dict) else "content": body})
    assert (response.status_code, list(response.json())) == (status, ["error"])
    assert cause in response.json()["error"]


def test_the_size_limit_holds_for_chunked_and_deflated_bodies(server):
    assert server.post(PREDICT, content=iter([b" " * 100_000] * 30)).status_code == 413
    bomb = zlib.compress(bytes(50_000_000))
    response = server.post(PREDICT, content=bomb, headers={"content-encoding": "deflate"})
    assert response.status_code == 413


@pytest.mark.parametrize(
    ("method", "path", "headers", "status", "cause"),
    [
        ("POST", PREDICT + "?shots=many", {}, 400, "not 'many'"),
        ("POST", PREDICT + "?shot=1", {}, 400, "'shot' is not an option"),
        ("POST", PREDICT, {"content-encoding": "br"}, 415, "'br'"),
        ("POST", "/v1/models/odd/predict?method=kernel", {}, 400, "build it with --baseline"),
        ("POST", "/v1/models/absent/predict", {}, 404, "odd, small, wide"),
        ("POST", "/v1/models/small/versions/3/predict", {}, 404, "it has 1, 2"),
        ("POST", "/v1/models/small/versions/%2E%2E/predict", {}, 404, "no version"),
        ("POST", "/predict", {}, 404, "needs one model"),
        ("GET", PREDICT, {}, 405, "POST"),
        ("GET", "/v1/models/absent", {}, 404, "no model 'absent'"),
        ("GET", "/nowhere", {}, 404, "not found"),
        ("DELETE", "/v1/models/small", {}, 405, "not allowed"),
        ("POST", "/v2/repository/models/small/unload", {}, 404, "not found"),
    ],
)
def test_a_wrong_route_or_option_is_explained(server, method, path, headers, status, cause):
    response = server.client.request(method, path, content=QASM, headers=headers)
    assert (response.status_code, list(response.json())) == (status, ["error"])
    assert cause in response.json()["error"]
    assert response.headers["x-request-id"]


def test_an_older_version_answers_when_named(server, models):
    answer = server.post("/v1/models/small/versions/1/predict?seed=1", content=QASM).json()
    assert answer == expected(load_bundle(models / "small" / "1"), seed=1)


def test_models_are_listed_and_described(server):
    listed = server.get("/v1/models").json()["models"]
    assert [(entry["name"], entry["qubits"]) for entry in listed] == [
        ("odd", 3), ("small", 3), ("wide", 20),
    ]  # fmt: skip
    small = server.get("/v1/models/small").json()
    assert (small["version"], small["versions"], small["labels"]) == (2, [1, 2], ["a", "b", "c"])


@pytest.mark.slow
def test_qulacs_serves_the_only_model_at_the_short_route(models, model):
    with Server(models, "--only", "small", "--backend", "qulacs") as server:
        answer = server.post("/predict?shots=0", content=QASM).json()
        sampled = server.post("/predict?seed=1", content=QASM).json()
    assert answer["scores"] == pytest.approx(model.predict(QASM, shots=0).scores, abs=1e-5)
    assert sampled == expected(load_bundle(models / "small", backend="qulacs"), seed=1)
