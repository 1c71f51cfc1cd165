"""The server as a plain ASGI application. Tests of the tuned route run here again, unchanged."""

import asyncio
import os
import re
import socket

import httpx
import pytest
from fastapi import FastAPI

from eqs_serve.limits import Limits
from eqs_serve.server import ServerSettings, create_app
from tests.server.harness import PATIENCE, Server, wait_for
from tests.server.http import test_connection
from tests.server.protocols import test_v1, test_v2

QASM, client = test_v1.QASM, test_v2.client
SHARED = re.compile(
    r"test_(?!qulacs|pipelined|.*frozen|what_is_not_http|endless|other_ways|schemathesis)"
)
for module in (test_v1, test_v2, test_connection):
    globals().update({name: test for name, test in vars(module).items() if SHARED.match(name)})


def factory():
    settings = ServerSettings(os.environ["MODELS"], shadow=0)
    return create_app(settings, Limits(max_bytes=1_000_000, max_batch=50))


class Uvicorn(Server):
    def program(self):
        return ["uvicorn", "--factory", f"{__name__}:factory", "--port", 0, "--no-access-log"]

    def find_url(self):
        return next(iter(re.findall(r"running on (http\S+)", self.log_file.read_text())), None)


@pytest.fixture(scope="module")
def server(models):
    with Uvicorn(models, env={"MODELS": str(models)}) as running:
        yield running


def client_of(app):
    return httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://test")


def test_a_mount_needs_no_lifespan_and_keeps_keys_metrics_and_docs(models, model, monkeypatch):
    monkeypatch.setenv("EQS_API_KEYS", "secret")
    host, app = FastAPI(), create_app(ServerSettings(models, only="small"))
    host.mount("/a b", app)

    async def use():
        async with client_of(host) as web:
            assert (await web.get("/a b/readyz")).status_code == 200
            assert (await web.post("/a b/predict", content=QASM)).status_code == 401
            web.headers["x-api-key"] = "secret"
            answer = await web.post("/a b/predict?seed=1", content=QASM)
            assert answer.json() == test_v1.expected(model, seed=1)
            assert 'reason="unauthorized",version=""} 1.0' in (await web.get("/a b/metrics")).text
            assert "/a b/openapi.json" in (await web.get("/a b/docs")).text
            async with app.lifespan():  # only to close it
                pass

    asyncio.run(use())


def test_an_application_can_be_started_again_and_ends_late_requests(models):
    app = create_app(ServerSettings(models, only="small", timeout=0.3))
    slow_to_read = "qubit[3] q;\n" + "pow(0.3) @ ctrl @ h q[0], q[1];\n" * 300_000

    async def stalled():
        yield b"qreg"
        await asyncio.sleep(PATIENCE)

    async def status_of(content):
        async with app.lifespan(), client_of(app) as web:
            return (await web.post("/predict", content=content)).status_code

    assert [asyncio.run(status_of(body)) for body in (stalled(), slow_to_read)] == [408, 503]


def test_a_client_that_leaves_is_counted(server):
    before = server.metric("eqs_errors_total", reason="abandoned")
    with socket.create_connection(("127.0.0.1", server.port)) as leaving:
        leaving.sendall(test_connection.head("Expect: 100-continue").encode())
        assert leaving.recv(4096).startswith(b"HTTP/1.1 100")
    wait_for(lambda: server.metric("eqs_errors_total", reason="abandoned") == before + 1)
