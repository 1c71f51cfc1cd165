"""A path prefix, CORS and the less common parts of HTTP, alike on both transports."""

import re

import pytest

from eqs_serve.errors import InputError
from eqs_serve.server import ServerSettings
from eqs_serve.server.http.routing import route_of
from tests.server.harness import Server
from tests.server.http.test_connection import QASM, SMALL, connect, head, talk

OURS, OTHER = "https://app.example", "https://other.example"
ALLOW, KEY = "access-control-allow-origin", {"x-api-key": "k"}
KEY_LINE = "X-API-Key: k"


@pytest.fixture(scope="module", params=["auto", "asgi"])
def proxied(request, models):
    flags = "--only", "small", "--root-path", "/ml/", "--transport", request.param
    origins = "--cors-origin", "HTTPS://App.example:443/", "--cors-origin", "http://localhost:3000"
    with Server(models, *flags, *origins, env={"EQS_API_KEYS": "k"}) as running:
        yield running


@pytest.mark.parametrize("prefix", ["", "/ml"], ids=["stripped", "kept"])
def test_routes_and_links_work_under_a_prefix(proxied, prefix):
    assert proxied.post(prefix + SMALL, content=QASM, headers=KEY).json()["model"] == "small"
    assert proxied.get(f"{prefix}/metrics").status_code == 401
    assert proxied.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": "/ml"}]
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", proxied.get(f"{prefix}/docs").text)
    links.remove("data:,")
    assert sorted(links) == ["/ml/docs/swagger.css", "/ml/docs/swagger.js", "/ml/openapi.json"]
    assert {proxied.get(link).status_code for link in [*links, f"{prefix}/"]} == {200}


def test_a_prefix_may_be_the_start_of_a_route():
    for url in (b"/v1/models/m/predict", b"/v1/v1/models/m/predict"):
        assert route_of(url, "/v1").target == ("m", None)


def test_only_named_origins_may_read_answers_and_errors(proxied):
    ask = {"access-control-request-method": "POST"}
    for origin in (OURS, "http://localhost:3000"):
        preflight = proxied.client.options(SMALL, headers=ask | {"origin": origin})
        assert (preflight.status_code, preflight.headers[ALLOW]) == (200, origin)
        assert "authorization" in preflight.headers["access-control-allow-headers"]
    refused = proxied.client.options(SMALL, headers=ask | {"origin": OTHER})
    assert "--cors-origin" in refused.json()["error"]
    assert ALLOW not in refused.headers
    for origin, allowed, statuses in ((OURS, OURS, [200, 401, 200]), (OTHER, None, [403] * 3)):
        answers = [
            proxied.post(SMALL, content=QASM, headers=KEY | {"origin": origin}),
            proxied.post(SMALL, content=QASM, headers={"origin": origin}),
            proxied.get("/v1/models", headers=KEY | {"origin": origin}),
        ]
        assert [answer.status_code for answer in answers] == statuses
        assert {(a.headers.get(ALLOW), a.headers["vary"]) for a in answers} == {(allowed, "origin")}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": OURS}, 403),
        ({"origin": "null"}, 403),
        ({"origin": "http://own.example:81", "host": "own.example:80"}, 403),
        (
            {"origin": "http://own.example", "host": "own.example", "sec-fetch-site": "cross-site"},
            403,
        ),
        ({"origin": "http://own.example:81", "host": "Own.example:81"}, 200),
        ({"origin": "https://own.example", "x-forwarded-host": "own.example"}, 200),
        ({"origin": "https://own.example", "sec-fetch-site": "same-origin"}, 200),
    ],
)
def test_by_default_only_the_servers_own_page_may_call_it(server, headers, status):
    answer = server.post(SMALL, content=QASM, headers=headers)
    assert (answer.status_code, ALLOW in answer.headers) == (status, False)


@pytest.mark.parametrize("path", ["/", "/docs", "/readyz", "/v2/models/small", "/v2/models/absent"])
def test_head_gives_the_status_and_the_length_of_get(proxied, path):
    got, asked = proxied.get(path, headers=KEY), proxied.client.head(path, headers=KEY)
    assert (asked.status_code, asked.content) == (got.status_code, b"")
    assert int(asked.headers["content-length"]) == len(got.content) > 0


def test_a_client_that_asks_first_is_told_to_continue_or_refused_at_once(proxied):
    with connect(proxied) as connection:
        connection.sendall(head(KEY_LINE, "Expect: 100-continue").encode())
        assert connection.recv(4096) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(QASM.encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 200")
    assert talk(proxied, head("Expect: 100-continue")).startswith(b"HTTP/1.1 401")


def test_pipelined_requests_are_answered_in_order(proxied):
    preflight = f"Origin: {OURS}\r\nAccess-Control-Request-Method: POST\r\n"
    requests = [
        head(KEY_LINE, path="/predict?shots=11") + QASM,
        "HEAD /healthz HTTP/1.1\r\nHost: a\r\n\r\n",
        head() + QASM,
        f"OPTIONS /predict HTTP/1.1\r\nHost: a\r\n{preflight}\r\n",
        head(KEY_LINE, "Expect: 100-continue") + QASM,
        head(KEY_LINE, "Connection: close", path="/predict?shots=33") + QASM,
    ]
    answers = talk(proxied, "".join(requests)).split(b"HTTP/1.1 ")[1:]
    final = [answer for answer in answers if not answer.startswith(b"100")]
    assert [int(answer[:3]) for answer in final] == [200, 200, 401, 200, 200, 200]
    assert b'"shots":11' in final[0]
    assert final[1].endswith(b"\r\n\r\n")
    assert b'"shots":33' in final[-1]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("root_path", path) for path in ("ml", "//host", "/a/../b", "/'><b>")),
        *(("cors_origin", [o]) for o in ("*", "app.example", f"{OURS}/page", f"{OURS}\r\nx: y")),
    ],
)
def test_a_bad_prefix_or_origin_is_refused_by_its_flag(name, value):
    with pytest.raises(InputError, match=f"--{name.replace('_', '-')} must be"):
        ServerSettings(**{name: value})
