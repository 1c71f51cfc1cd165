"""Starting, dying and stopping."""

import contextlib
import json
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest
from tritonclient.grpc import service_pb2

from eqs_serve.cli import main
from tests.conftest import ROOT, slow
from tests.samples import random_qasm
from tests.server.grpc.clients import GrpcTraffic, address_of, connected, request_for
from tests.server.harness import (
    PATIENCE,
    Server,
    Traffic,
    free_port,
    is_listening,
    need,
    running,
    wait_for,
)
from tests.server.http.test_connection import head
from tests.server.scheduling.test_devices import STUCK

QASM = random_qasm(3, seed=0)


@pytest.mark.slow
def test_a_killed_worker_is_replaced_and_its_counts_survive(models, model):
    with Server(models, "--only", "small", "--workers", 2) as server:
        with Traffic(server.port, "/predict?seed=1", QASM, keep_alive=False) as traffic:
            traffic.wait_for_more(300)
        assert len({json.dumps(answer) for answer in traffic.answers}) == 1
        assert traffic.answers[0]["scores"] == model.predict(QASM, seed=1).scores
        server.client.headers["connection"] = "close"
        for worker in server.workers():
            worker.kill()
        wait_for(lambda: len(server.events("serving")) == 4, "the replacements")
        assert server.post("/predict", content=QASM).status_code == 200
        assert server.metric("eqs_predictions_total") == len(traffic.answers) + 1
        assert server.metric("eqs_worker_restarts_total") == 2
        orphans = server.workers()
        server.process.kill()
        wait_for(lambda: all(map(has_ended, orphans)), "the workers to follow their supervisor")


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("workers", "transport"),
    [(1, "auto"), *slow((2, "auto"), (1, "asgi"))],
)
def test_sigterm_loses_no_accepted_request(models, workers, transport):
    wide = random_qasm(20, seed=0, layers=8).encode()
    with (
        Server(models, "--workers", workers, "--transport", transport, "--grpc-port", 0) as server,
        socket.create_connection(("127.0.0.1", server.port)) as half_sent,
        Traffic(server.port, "/v1/models/wide/predict", wide, clients=2) as slow,
        Traffic(server.port, "/v1/models/small/predict", QASM, clients=6) as quick,
        GrpcTraffic(address_of(server), request_for("wide", wide.decode()), clients=2) as remote,
    ):
        start = head(path="/v1/models/wide/predict", length=len(wide))
        half_sent.sendall(start.encode() + wide[:100])
        slow.wait_for_more(2)
        remote.wait_for_more(1)
        server.process.terminate()
        wait_for(lambda: not is_listening(server.port), "the listener to close")
        half_sent.sendall(wide[100:])
        assert half_sent.recv(4096).startswith(b"HTTP/1.1 200")
        assert server.process.wait() == 0
        served = [event for event in server.events("request") if event["status"] == 200]
        assert len(served) == len(server.events("request"))
    assert len(served) == len(slow.answers) + len(quick.answers) + len(remote.answers) + 1
    # The kernel may reset a connection that it completes in the very instant of the close.
    failures = slow.failures + quick.failures + remote.failures
    lost = [each for each in failures if not isinstance(each, ConnectionRefusedError)]
    assert len(lost) <= 1, lost


def test_sigterm_ends_a_start_even_where_the_signal_has_no_default(models, tmp_path):
    """It has none for process 1 of a container. With an empty cache, a start takes long."""
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        server = Server(models, "--only", "small", env=env)
    finally:
        signal.signal(signal.SIGTERM, before)
    with contextlib.ExitStack() as stack:
        stack.push(server)
        wait_for(lambda: server.events("compiling"))
        server.process.terminate()
        assert server.process.wait(PATIENCE) == 0
        assert server.events("listening") == []


@pytest.mark.slow
def test_a_draining_server_is_not_ready_and_still_answers(models):
    with Server(models, "--only", "small", "--drain", 100, "--grpc-port", 0) as server:
        server.process.terminate()
        wait_for(lambda: server.events("draining"))
        assert server.get("/readyz").json()["error"] == "the server is shutting down"
        response = server.post("/predict", content=QASM)
        assert (response.status_code, response.headers["connection"]) == (200, "close")
        with connected(address_of(server)) as stub:
            assert not stub.ServerReady(service_pb2.ServerReadyRequest()).ready
            assert stub.ModelInfer(request_for("small", QASM)).model_version == "2"
            server.process.send_signal(signal.SIGINT)
            assert server.process.wait() == 0


@pytest.mark.slow
def test_without_httptools_uvicorn_speaks_http_and_drains_alike(models, tmp_path):
    (tmp_path / "httptools.py").write_text("raise ImportError")
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with Server(models, "--only", "small", "--drain", 100, env=env) as server:
        assert server.post("/predict", content=QASM).headers["server"] == "uvicorn"
        server.process.terminate()
        wait_for(lambda: server.events("draining"))
        assert server.get("/readyz").status_code == 503
        response = server.post("/predict", content=QASM)
        assert (response.status_code, response.headers["connection"]) == (200, "close")
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait() == 0


@contextlib.contextmanager
def nginx_before(first, second, folder, repeats=False):
    """Runs the shipped file, or with `repeats`, the change that it suggests. Gives the port."""
    nginx, port, site = need("nginx"), free_port(), (ROOT / "deploy" / "nginx.conf").read_text()
    for shipped, actual in ((8080, port), (8001, first.port), (8002, second.port)):
        site = site.replace(f"127.0.0.1:{shipped}", f"127.0.0.1:{actual}")
    site = site.replace("error timeout;", "error timeout non_idempotent;") if repeats else site
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} "
        f"http {{ access_log off; {paths}\n{site}}}"
    )
    with running([nginx, "-e", folder / "log", "-c", folder / "nginx.conf"], port):
        yield port


@pytest.mark.slow
def test_behind_an_nginx_that_repeats_killing_one_of_two_replicas_loses_nothing(models, tmp_path):
    with (
        Server(models, "--only", "small") as first,
        Server(models, "--only", "small") as second,
        nginx_before(first, second, tmp_path, repeats=True) as port,
        Traffic(port, "/predict", QASM, clients=8) as traffic,
    ):
        traffic.wait_for_more(500)
        assert first.metric("eqs_predictions_total") > 0
        first.process.kill()
        traffic.wait_for_more(500)
    assert traffic.failures == []
    assert "upstream" in (tmp_path / "log").read_text()


@pytest.mark.slow
def test_the_shipped_nginx_repeats_no_request_that_has_started_a_job(models, tmp_path):
    flags = "--only", "small", "--backend", "tests.server.scheduling.test_devices:manila"
    with (
        Server(models, *flags) as first,
        Server(models, *flags) as second,
        nginx_before(first, second, tmp_path) as port,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=PATIENCE) as web,
        ThreadPoolExecutor() as pool,
    ):
        answer = pool.submit(web.post, f"/predict?shots={STUCK}", content=QASM)
        (busy,) = wait_for(lambda: [each for each in (first, second) if each.events("job")])
        busy.process.kill()
        assert answer.result().status_code == 502
        assert len(first.events("job") + second.events("job")) == 1
        own = {"origin": f"http://127.0.0.1:{port}"}
        assert {web.post("/predict", content=QASM, headers=own).status_code for _ in "ab"} == {200}


def test_a_start_that_cannot_work_is_one_clear_error(models, tmp_path, capsys):
    (tmp_path / "empty").write_text("# no key yet\n")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for flags, cause in (
            (["--port", taken.getsockname()[1]], "the port is in use"),
            (["--grpc-port", taken.getsockname()[1]], "choose another with --grpc-port"),
            (["--models", tmp_path / "absent"], "is not a folder"),
            (["--api-keys-file", tmp_path / "empty"], "holds no key"),
            (["--tls-cert", tmp_path / "empty"], "cannot load a PEM certificate"),
            (["--shadow", 2], "--shadow must be"),
        ):
            assert main(list(map(str, ["serve", "--models", models, "--port", 0, *flags]))) == 1
            (line,) = capsys.readouterr().err.splitlines()
            assert cause in line


@pytest.mark.slow
def test_serving_loads_neither_the_builder_nor_scikit_learn(models):
    with Server(models, "--only", "small", env={"PYTHONPROFILEIMPORTTIME": "1"}) as server:
        assert server.post("/predict", content=QASM).status_code == 200
        imports = server.log_file.read_text()
    assert "eqs_serve.server.http.gateway" in imports
    assert "sklearn" not in imports
    assert "eqs_builder" not in imports
