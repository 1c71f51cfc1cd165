"""Bounded queues, deadlines and fairness. These tests compare orders of events, never times."""

import collections
import contextlib
import http.client
import json
import select
import signal
import socket

import pytest

from tests.samples import random_qasm
from tests.server.grpc import clients
from tests.server.harness import Server, wait_for

SMALL, WIDE = "/v1/models/small/predict", "/v1/models/wide/predict"
QASM = random_qasm(3, seed=0)
# Each of these keeps the server busy for seconds.
SLOW_TO_READ = "qubit[3] q;\n" + "pow(0.3) @ ctrl @ h q[0], q[1];\n" * 300_000
SLOW_TO_RUN = random_qasm(20, seed=0, layers=100)
LARGE_BATCH = json.dumps({"qasm": ["qreg q[3]; h q;"] * 30_000})


@pytest.fixture(scope="module", params=["auto", "asgi"])
def server(models, request):
    flags = "--max-queue", 4, "--max-batch", 30_000, "--transport", request.param
    with Server(models, *flags, "--grpc-port", 0) as running:
        yield running


@contextlib.contextmanager
def connected(server):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        connection.request("GET", "/healthz")
        connection.getresponse().read()
        yield connection


@pytest.mark.parametrize(
    ("path", "body"), [(SMALL, SLOW_TO_READ), (WIDE, SLOW_TO_RUN), (SMALL, LARGE_BATCH)],
    ids=["slow to read", "slow to run", "large batch"],
)  # fmt: skip
def test_small_requests_overtake_a_heavy_one(server, path, body):
    decoded = server.metric("eqs_stage_duration_seconds_count", stage="decode")
    abandoned = server.metric("eqs_errors_total", reason="abandoned")
    with connected(server) as heavy:
        heavy.request("POST", path, body)
        wait_for(
            lambda: server.metric("eqs_stage_duration_seconds_count", stage="decode") > decoded
        )
        for _ in range(5):
            assert server.post(SMALL, content=QASM).status_code == 200
            assert server.post(SMALL, content="nonsense").status_code == 400
            assert server.get("/healthz").status_code == 200
        assert select.select([heavy.sock], [], [], 0)[0] == []
    wait_for(lambda: server.metric("eqs_errors_total", reason="abandoned") > abandoned)


def burst(server, path, body, size):
    """Requests that the server finds all at once."""
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(connected(server)) for _ in range(size)]
        server.process.send_signal(signal.SIGSTOP)
        try:
            for connection in connections:
                connection.request("POST", path, body)
        finally:
            server.process.send_signal(signal.SIGCONT)
        responses = [connection.getresponse() for connection in connections]
        return [(r.status, r.getheader("retry-after"), json.loads(r.read())) for r in responses]


@pytest.mark.parametrize(
    ("path", "body", "size"),
    [(SMALL, random_qasm(3, 0, layers=100), 200), (WIDE, random_qasm(20, 0, layers=10), 12)],
    ids=["inline", "thread"],
)
def test_what_does_not_fit_the_queue_is_shed_and_the_server_recovers(server, path, body, size):
    before = server.metric("eqs_errors_total", reason="overloaded")
    answers = burst(server, path, body, size)
    outcomes = collections.Counter((status, retry) for status, retry, _ in answers)
    assert outcomes.keys() == {(200, None), (503, "1")}
    assert outcomes[200, None] >= 4
    assert all("overloaded" in answer["error"] for status, _, answer in answers if status == 503)
    assert server.metric("eqs_errors_total", reason="overloaded") - before == outcomes[503, "1"]
    assert server.post(path, content=body).status_code == 200


def test_grpc_is_shed_alike_and_a_call_that_its_client_gives_up_is_dropped(server):
    def errors(reason):
        return server.metric("eqs_errors_total", reason=reason)

    shed, abandoned = errors("overloaded"), errors("abandoned")
    with clients.connected(clients.address_of(server)) as stub:
        request = clients.request_for("wide", random_qasm(20, 0, layers=4))
        calls = [stub.ModelInfer.future(request) for _ in range(40)]
        outcomes = collections.Counter(call.code().name for call in calls)
        assert outcomes.keys() == {"OK", "UNAVAILABLE"}
        assert errors("overloaded") - shed == outcomes["UNAVAILABLE"]
        decoded = server.metric("eqs_stage_duration_seconds_count", stage="decode")
        slow = stub.ModelInfer.future(clients.request_for("small", SLOW_TO_READ))
        wait_for(
            lambda: server.metric("eqs_stage_duration_seconds_count", stage="decode") > decoded
        )
        slow.cancel()
        wait_for(lambda: errors("abandoned") > abandoned)


def test_the_deadline_ends_slow_work_slow_uploads_and_silent_connections(models):
    flags = "--only", "small", "--timeout", 1, "--max-buffered", 1, "--grpc-port", 0
    with Server(models, *flags) as server:
        address = "127.0.0.1", server.port
        with socket.create_connection(address) as silent:
            response = server.post(SMALL, content=SLOW_TO_READ)
            assert (response.status_code, response.headers["retry-after"]) == (503, "1")
            assert "--timeout" in response.json()["error"]
            assert silent.recv(1) == b""
        with socket.create_connection(address) as slow:
            slow.sendall(f"POST {SMALL} HTTP/1.1\r\nContent-Length: 99\r\n\r\nqreg".encode())
            assert slow.recv(4096).startswith(b"HTTP/1.1 408")
        with clients.connected(clients.address_of(server)) as stub:
            late = clients.outcome(stub.ModelInfer, clients.request_for("small", SLOW_TO_READ))
        assert late == ("DEADLINE_EXCEEDED", "the request was not done within 1 s (--timeout)")


@pytest.mark.slow
def test_large_uploads_share_a_bound_on_memory_that_small_ones_ignore(models):
    padded = QASM + " " * 600_000
    with Server(models, "--only", "small", "--max-buffered", 1_000_000) as server:
        with socket.create_connection(("127.0.0.1", server.port)) as unfinished:
            head = f"POST /predict HTTP/1.1\r\nContent-Length: {len(padded) + 1}\r\n\r\n"
            unfinished.sendall((head + padded).encode())
            for _ in range(50):  # Each takes a turn of the loop, in which it reads on.
                server.get("/healthz")
            assert server.post("/predict", content=padded).status_code == 503
            assert server.post("/predict", content=QASM).status_code == 200
        wait_for(lambda: server.post("/predict", content=padded).status_code == 200)
