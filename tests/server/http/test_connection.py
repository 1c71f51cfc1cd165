"""HTTP/1.1 as real clients speak it."""

import http.client
import json
import signal
import socket
import time
import urllib.error
import urllib.request

import pytest

from tests.samples import random_qasm
from tests.server.harness import PATIENCE, Server

SMALL = "/v1/models/small/predict"
QASM = random_qasm(3, seed=0)


def head(*lines, path=SMALL, length=None):
    length = len(QASM) if length is None else length
    start = [f"POST {path} HTTP/1.1", "Host: a", f"Content-Length: {length}"]
    return "\r\n".join([*start, *lines, "", ""])


def connect(server):
    return socket.create_connection(("127.0.0.1", server.port), PATIENCE)


def talk(server, text):
    """All that the server says until it closes the connection."""
    with connect(server) as connection, connection.makefile("rb") as stream:
        connection.sendall(text.encode())
        return stream.read()


@pytest.fixture(scope="module")
def impatient(models):
    with Server(models, "--only", "small", "--keep-alive", 1) as server:
        yield server


def test_pipelined_requests_are_answered_in_order_and_an_idle_connection_is_closed(impatient):
    first, last = (head(path=f"/predict?shots={shots}") + QASM for shots in (11, 33))
    others = first.replace("POST", "HEAD") + "GET /healthz HTTP/1.1\r\n\r\n"
    refused = (head(path="/v1/models/absent/predict") + QASM) * 1500
    answers = talk(impatient, first + others + refused + last).split(b"HTTP/1.1 ")[1:]
    assert [int(answer[:3]) for answer in answers] == [200, 405, 200, *[404] * 1500, 200]
    assert b'"shots":11' in answers[0]
    assert answers[1].endswith(b"\r\n\r\n")
    assert b'"shots":33' in answers[-1]


def test_a_request_that_arrives_while_the_server_is_frozen_is_answered(impatient):
    connection = http.client.HTTPConnection("127.0.0.1", impatient.port, timeout=PATIENCE)
    for pause in (0, 2.1):
        impatient.process.send_signal(signal.SIGSTOP)
        connection.request("POST", "/predict", QASM)
        time.sleep(pause)
        impatient.process.send_signal(signal.SIGCONT)
        assert "label" in json.load(connection.getresponse())
    connection.close()


def test_a_client_that_asks_first_is_told_to_continue_or_refused_at_once(server):
    with connect(server) as connection:
        connection.sendall(head("Expect: 100-Continue").encode())
        assert connection.recv(4096) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(QASM.encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 200")
    assert talk(server, head("Expect: 100-continue", length=10**9)).startswith(b"HTTP/1.1 413")


def test_an_early_refusal_reaches_a_client_that_closes_after_each_request(server):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="413") as refusal:
        opener.open(server.url + SMALL, bytes(20_000_000))
    refusal.value.close()


@pytest.mark.parametrize(
    "text",
    [
        head().replace("HTTP/1.1", "HTTP/1.0") + QASM,
        head("Connection: close", path=f"http://proxied{SMALL}") + QASM,
        head("Connection: Upgrade, HTTP2-Settings, close", "Upgrade: h2c") + QASM,
        f"POST {SMALL} HTTP/1.1\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n"
        f"{len(QASM):x}\r\n{QASM}\r\n0\r\nContent-Encoding: br\r\n\r\n",
    ],
    ids=["HTTP/1.0", "absolute URL", "offer of HTTP/2", "trailer"],
)
def test_other_ways_to_frame_a_request_work(server, text):
    answer = talk(server, text)
    assert answer.startswith(b"HTTP/1.1 200")
    assert "label" in json.loads(answer.partition(b"\r\n\r\n")[2])


@pytest.mark.parametrize("text", ["OPENQASM 2.0;\r\n\r\n", "CONNECT a:1 HTTP/1.1\r\n\r\n"])
def test_what_is_not_http_is_answered_in_json(server, text):
    assert talk(server, text).endswith(b'{"error":"the request is not valid HTTP/1.1"}')


@pytest.mark.parametrize("middle", ["", "Transfer-Encoding: chunked\r\n\r\n0\r\n"])
def test_endless_headers_and_trailers_are_cut_off(server, middle):
    with connect(server) as connection:
        connection.sendall(f"POST {SMALL} HTTP/1.1\r\n{middle}x: ".encode())
        with pytest.raises(ConnectionError):
            connection.sendall(b"y" * 50_000_000)
