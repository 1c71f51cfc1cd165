"""Serving through a Qiskit sampler."""

import asyncio
import json
import logging
import socket
import sys

import httpx
import numpy as np
import pytest
import tritonclient.grpc as triton
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from eqs_serve import InputError
from eqs_serve.cli import main
from eqs_serve.inference import Device
from eqs_serve.server import ServerSettings, create_app, serve
from tests.conftest import ROOT
from tests.devices import Recording, Stuck
from tests.samples import random_qasm
from tests.server.grpc.clients import address_of, connected, outcome, request_for
from tests.server.harness import PATIENCE, Server, free_port, running, wait_for

PREDICT = "/v1/models/small/predict"
TEXTS = [random_qasm(3, seed) for seed in range(5)]
FAILING, STUCK = 13, 17  # numbers of shots


class Moody(Recording):
    """Aer as a fake device, which tells of each job on standard error, and can be made to fail."""

    def run(self, pubs, *, shots=None):
        tell(event="job", circuits=len(pubs), shots=shots)
        if shots == FAILING:
            return Failing()
        return Telling() if shots == STUCK else super().run(pubs, shots=shots)


class Failing(Stuck):
    def result(self):
        logging.getLogger("vendor").warning("retrying with token=HUSH")
        raise RuntimeError("the fridge is warm, says a note for you, at https://x.invalid/?k=HUSH")


class Telling(Stuck):
    def cancel(self):
        tell(event="cancelled")
        super().cancel()


def tell(**fields):
    sys.stderr.write(json.dumps(fields, separators=(",", ":")) + "\n")


def manila():
    simulator = AerSimulator.from_backend(FakeManilaV2())
    return Device(Moody(SamplerV2.from_backend(simulator)), simulator, name="manila")


@pytest.fixture(scope="module")
def server(models):
    flags = "--backend", f"{__name__}:manila", "--job-circuits", 9, "--shadow", 1, "--grpc-port", 0
    with Server(models, *flags) as running:
        assert running.events("job") == []
        yield running


def test_a_batch_becomes_few_jobs_and_nothing_else_submits_any(server, model):
    before = len(server.events("job"))
    request = {"qasm": [*TEXTS[:2], "nonsense", *TEXTS[2:]], "shots": 4000}
    answers = server.post(PREDICT, json=request).json()["predictions"]
    assert "line 1" in answers.pop(2)["error"]
    for text, answer in zip(TEXTS, answers, strict=True):
        assert answer["scores"] == pytest.approx(model.predict(text, shots=0).scores, abs=0.25)
        assert answer["shots"] == 4000
    wait_for(lambda: server.metric("eqs_shadow_comparisons_total") == 5)
    kernel = server.post(PREDICT + "?method=kernel", content=TEXTS[0]).json()
    assert kernel["scores"] == model.predict(TEXTS[0], method="kernel").scores
    assert "exact probabilities" in server.post(PREDICT + "?shots=0", content="x").json()["error"]
    tensor = {"name": "qasm", "datatype": "BYTES", "shape": [2], "data": [TEXTS[0], "x"]}
    assert server.post("/v2/models/small/infer", json={"inputs": [tensor]}).status_code == 400
    assert [job["circuits"] for job in server.events("job")[before:]] == [9, 6]
    assert server.metric("eqs_predictions_total", method="surrogate") == 5


def test_what_is_served_says_where_it_runs_and_a_model_too_wide_for_it_is_refused(server):
    about = server.get("/v1/models/small").json()
    assert (about["device"], list(about["simulator_throughput"])) == ("manila", ["kernel"])
    assert "manila has 5 qubits, and the model needs 20" in server.events("refused")[0]["reason"]


def test_a_failed_job_is_a_502_with_its_id_and_only_the_log_has_the_cause(server):
    response = server.post(PREDICT, content=TEXTS[0], params={"shots": FAILING})
    assert (response.status_code, "fridge" in response.text) == (502, False)
    assert response.json()["error"].startswith("job j-17 on manila failed")
    (event,) = wait_for(lambda: server.events("device_failed"))
    assert event["request_id"] == response.headers["x-request-id"]
    assert "the fridge is warm" in event["cause"]
    assert "retrying with" in str(server.events("library"))
    assert "HUSH" not in str([event, server.events("library")])


def test_an_answer_names_its_device_and_jobs_in_every_protocol(server):
    answer = server.post(PREDICT, content=TEXTS[0]).json()
    assert (answer["backend"], len(answer["job_ids"])) == ("manila", 1)
    assert "backend" not in server.post(PREDICT + "?method=kernel", content=TEXTS[0]).json()
    tensor = {"name": "qasm", "datatype": "BYTES", "shape": [4], "data": TEXTS[:4]}
    about = server.post("/v2/models/small/infer", json={"inputs": [tensor]}).json()["parameters"]
    assert (about["backend"], len(about["job_ids"].split())) == ("manila", 2)
    qasm = triton.InferInput("qasm", [1], "BYTES").set_data_from_numpy(np.array(TEXTS[:1], object))
    with triton.InferenceServerClient(address_of(server)) as client:
        about = client.infer("small", [qasm]).get_response().parameters
    assert (about["backend"].string_param, bool(about["job_ids"].string_param)) == ("manila", True)


def test_neither_another_origin_nor_a_load_test_starts_a_job_unasked(server, tmp_path, capsys):
    before = len(server.events("job"))
    headers = {"origin": "https://other.example", "content-type": "text/plain"}
    assert server.post(PREDICT, content=TEXTS[0], headers=headers).status_code == 403
    (tmp_path / "x.qasm").write_text(TEXTS[0])
    load = f"loadtest {server.url} --model small --data {tmp_path} --duration 0.1 --concurrency 1"
    assert main(load.split()) == 1
    assert "pass --allow-device" in capsys.readouterr().err
    assert main([*load.split(), "--method", "kernel"]) == 0
    assert len(server.events("job")) == before
    assert main([*load.split(), "--allow-device"]) == 0
    assert len(server.events("job")) > before


@pytest.mark.parametrize(
    ("origin", "status"),
    [
        *((f"http://{host}", 403) for host in ("other.example:80", "127.0.0.1.example", "other.")),
        *((f"http://{host}", 200) for host in ("localhost:81", "10.0.0.7:81", "[::1]:81", "lab")),
        ("https://own.example", 200),
    ],
)
def test_a_domain_that_was_pointed_at_the_server_is_not_its_own_page(server, origin, status):
    headers = {"origin": origin, "host": origin.partition("://")[2]}
    assert server.post(PREDICT, content=TEXTS[0], headers=headers).status_code == status


def test_a_slow_job_holds_up_nothing_else_and_is_cancelled_when_its_client_leaves(server):
    with socket.create_connection(("127.0.0.1", server.port)) as slow:
        head = f"POST {PREDICT}?shots={STUCK} HTTP/1.1\r\nContent-Length: {len(TEXTS[0])}\r\n\r\n"
        slow.sendall((head + TEXTS[0]).encode())
        wait_for(lambda: STUCK in [job["shots"] for job in server.events("job")])
        assert server.get("/healthz").status_code == 200
        assert server.post(PREDICT, content="nonsense").status_code == 400
        assert server.post(PREDICT + "?method=kernel", content=TEXTS[0]).status_code == 200
        assert server.events("cancelled") == []
    wait_for(lambda: server.events("cancelled"))
    assert server.post(PREDICT, content=TEXTS[0]).status_code == 200


@pytest.mark.slow
def test_a_call_that_waits_for_a_job_survives_its_clients_keep_alive_pings(server):
    """By default, gRPC drops the connection at the third ping that it finds too early."""
    pings = [("grpc.keepalive_time_ms", 100), ("grpc.http2.max_pings_without_data", 0)]
    cancelled = len(server.events("cancelled"))
    with connected(address_of(server), options=pings) as stub:
        request = request_for("small", TEXTS[0], shots=STUCK)
        assert outcome(stub.ModelInfer, request, timeout=5)[0] == "DEADLINE_EXCEEDED"
    wait_for(lambda: len(server.events("cancelled")) > cancelled)


@pytest.mark.slow
def test_a_live_sampler_is_served_from_python_and_a_late_job_is_a_504(models):
    program = f"""
from eqs_serve.server import ServerSettings, serve
from tests.devices import Stuck
settings = ServerSettings({str(models)!r}, port={(port := free_port())}, only="small", timeout=0.5)
serve(settings, device=Stuck())
"""
    with running([sys.executable, "-c", program], port, cwd=ROOT):
        response = httpx.post(
            f"http://127.0.0.1:{port}/predict", content=TEXTS[0], trust_env=False, timeout=PATIENCE
        )
    assert response.status_code == 504
    assert "the device did not answer within 0.5 s" in response.json()["error"]
    with pytest.raises(InputError, match="MODULE:FUNCTION"):
        serve(ServerSettings(models, workers=2), device=Stuck())


def test_an_application_that_ends_under_a_request_cancels_its_job(models):
    async def end_early():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as web:
            async with app.lifespan():
                answer = asyncio.create_task(web.post("http://test/predict", content=TEXTS[0]))
                assert await asyncio.to_thread(sampler.submitted.wait, PATIENCE)
            return await answer

    app = create_app(ServerSettings(models, only="small"), device=(sampler := Stuck()))
    assert "called off, and was cancelled" in asyncio.run(end_early()).json()["error"]
    assert sampler.cancelled.is_set()
