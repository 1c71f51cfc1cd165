"""Keys, TLS and what the log may hold."""

import json
import ssl
import subprocess
import sys

import pytest
from tritonclient.grpc import service_pb2

from eqs_serve.loadtest import Input, LoadSettings, Target, load_test
from tests.conftest import ROOT
from tests.samples import random_qasm
from tests.server.grpc.clients import address_of, connected, outcome, request_for
from tests.server.harness import Server, free_port, need, wait_for

QASM = random_qasm(3, seed=0)
KEY = {"x-api-key": "secret-one"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    (folder / "keys").write_bytes(
        b"\xef\xbb\xbf# a comment\r\nsecret-one\r\nfour, fi#ve # Ann's, Bo's"
    )
    command = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext"
    command = [need("openssl"), *command.split(), "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def server(models, folder):
    flags = (
        "--api-keys-file",
        folder / "keys",
        "--tls-cert",
        folder / "cert",
        "--tls-key",
        folder / "key",
        "--grpc-port",
        0,
    )
    trust = ssl.create_default_context(cafile=folder / "cert")
    keys = {"EQS_API_KEYS": "secret-two,secret-three"}
    with Server(models, "--only", "small", *flags, env=keys, verify=trust) as running:
        yield running


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (KEY, 200),
        ({"authorization": "Bearer secret-three"}, 200),
        ({"x-api-key": "four"}, 200),
        ({"x-api-key": "fi#ve"}, 200),
        ({}, 401),
        ({"x-api-key": "Bo's"}, 401),
        ({"x-api-key": ""}, 401),
        ({"x-api-key": "secret"}, 401),
        ({"x-api-key": "# a comment"}, 401),
        ({"authorization": "Basic secret-one"}, 401),
    ],
)
def test_a_key_is_needed_for_all_but_the_probes_and_the_page(server, headers, status):
    assert server.post("/predict", content=QASM, headers=headers).status_code == status
    for path in ("/v1/models", "/v2/models/small", "/metrics"):
        assert server.get(path, headers=headers).status_code == status
    for path in ("/healthz", "/readyz", "/v2/health/ready", "/"):
        assert server.get(path, headers=headers).status_code == 200


def test_grpc_has_the_same_keys_and_certificate(server, folder):
    request, about = request_for("small", QASM), service_pb2.ModelMetadataRequest(name="small")
    with connected(address_of(server), (folder / "cert").read_bytes()) as stub:
        for metadata, status in (
            ([*KEY.items()], "OK"),
            ([("authorization", "Bearer secret-three")], "OK"),
            ([("x-api-key", "secret")], "UNAUTHENTICATED"),
            ([], "UNAUTHENTICATED"),
        ):
            assert outcome(stub.ModelInfer, request, metadata=metadata)[0] == status
            assert outcome(stub.ModelMetadata, about, metadata=metadata)[0] == status
        assert stub.ServerReady(service_pb2.ServerReadyRequest()).ready
    with connected(address_of(server)) as plain:
        assert outcome(plain.ModelInfer, request, metadata=[*KEY.items()])[0] == "UNAVAILABLE"


def test_the_load_tester_speaks_tls_and_sends_its_key(server, folder):
    target = Target(server.url, "small", api_key="secret-two", ca_file=folder / "cert")
    report = load_test(target, [Input(QASM.encode())], LoadSettings(rate=100, duration=0.1))
    assert server.url.startswith("https://")
    assert [(run.requests, run.errors) for run in report.methods.values()] == [(10, 0), (10, 0)]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the image is Linux, and it reads /proc")
@pytest.mark.parametrize("has_tls", [False, True])
def test_the_images_health_check_follows_the_port_and_tls(models, folder, tmp_path, has_tls):
    flags = ["--port", free_port(), "--poll", 0.02]
    flags += ["--tls-cert", folder / "cert", "--tls-key", folder / "key"] if has_tls else []
    with Server(tmp_path, *flags) as server:
        check = [sys.executable, ROOT / "deploy/healthcheck.py", str(server.process.pid)]
        unready = subprocess.run(check, capture_output=True)
        assert (unready.returncode, unready.stderr) == (1, b"")
        (tmp_path / "small").symlink_to(models / "small")
        wait_for(lambda: subprocess.run(check).returncode == 0)


def test_the_log_has_request_ids_and_no_circuit_key_or_path(server):
    server.post("/predict", content=QASM, headers={"x-api-key": "secret-wrong"})
    server.post("/v1/models/secret/predict?secret", content=QASM, headers=KEY)
    server.post("/predict", content="// secret\n" + QASM, headers=KEY | {"x-request-id": "mine-1"})
    bad = server.post("/predict", content="secret q;", headers=KEY | {"x-request-id": '"secret"'})
    assert "secret" in bad.json()["error"]

    def statuses():
        return {event["request_id"]: event["status"] for event in server.events("request")}

    assert wait_for(lambda: statuses().get(bad.headers["x-request-id"])) == 400
    assert statuses()["mine-1"] == 200
    log = server.log_file.read_text()
    assert all({"time", "level", "event"} <= json.loads(line).keys() for line in log.splitlines())
    assert "secret" not in log
    assert "secret" not in server.get("/metrics", headers=KEY).text
