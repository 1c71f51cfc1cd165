"""The client against real servers. Each expected value is that of a loaded model."""

import gzip
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import httpx
import msgpack
import numpy as np
import pandas as pd
import pytest

from eqs_serve import (
    BundleError,
    Client,
    DeviceError,
    DeviceTimeout,
    EqsError,
    InputError,
    Limits,
    QasmError,
    ServerError,
    load_bundle,
)
from eqs_serve.client import connection
from tests.samples import random_qasm
from tests.server.conftest import COLUMNS, FEATURE_NAMES, KEY, ODD_CATEGORY
from tests.server.harness import free_port
from tests.server.proxy import Proxy, page_of
from tests.server.scheduling.test_devices import FAILING

TEXTS = [random_qasm(3, seed) for seed in range(120)]
QASM, BAD = TEXTS[0], "qreg q[3];\nfoo q;"


def comparable(answer):
    if isinstance(answer, list):
        return list(map(comparable, answer))
    return (type(answer), str(answer), vars(answer)) if isinstance(answer, Exception) else answer


def outcome(function, *arguments, **options):
    try:
        return comparable(function(*arguments, **options))
    except EqsError as error:
        return "raised", comparable(error)


def assert_same(server, name, call, *arguments, **options):
    expected = outcome(getattr(load_bundle(server.models / name), call), *arguments, **options)
    with Client(server.url) as client:
        assert outcome(getattr(client, call), name, *arguments, **options) == expected
    return expected


def sizes_of(proxy):
    return [len(msgpack.unpackb(body)["qasm"]) for _, body in proxy.posts]


@pytest.fixture
def waits(monkeypatch):
    """The client's waits, which move a clock of its own and take no time."""

    class Clock(list):
        sleep = list.append

        def time(self):
            return datetime(2030, 1, 1, tzinfo=UTC).timestamp() + sum(self)

        monotonic = time

    monkeypatch.setattr(connection, "time", clock := Clock())
    return clock


@pytest.mark.parametrize("name", ["table", "regression", "novelty"])
@pytest.mark.parametrize(
    "options",
    [
        {"shots": 0},
        {"seed": 2**64 - 1},
        {"seed": np.int64(1), "shots": np.uint16(77)},
        {"method": "kernel"},
        {"seed": 1, "shots": 100_000, "confidence": np.float32(0.999)},
        {"seed": 1, "standard_error": 0.02},
        {"shots": -1},
    ],
    ids=str,
)
def test_every_task_answers_as_a_loaded_model_does(table_server, name, options):
    assert_same(table_server, name, "predict", QASM, **options)
    assert_same(table_server, name, "predict_batch", [*TEXTS[:5], BAD], **options)
    assert_same(table_server, name, "predict_batch", [], **options)


def test_the_rounds_of_an_answer_come_through(table_server):
    answer = assert_same(table_server, "novelty", "predict", QASM, seed=1, standard_error=0.02)
    assert answer.rounds > 1


CIRCUITS = [
    gzip.compress(QASM.encode("utf-16")),
    "// \ud800\n" + QASM,
    *(BAD, "", "{}", "qreg q[9];", b"\x1f\x8bx"),
    *(Path("x.qasm"), 7, None),
]
ROWS = {
    "regression": [[1, 2, 3], np.ones(3)],
    "table": [
        *([0.5, -1, 20], (1, 2, 3), range(3), np.arange(3), np.float32([0.1, 0.2, 0.3])),
        *([np.float32(0.1), np.int8(2), 2**70], pd.Series([1.0, 2.0, 3.0])),
        pd.Series([1.0, 2.0, 3.0], FEATURE_NAMES[::-1]),
        dict.fromkeys(FEATURE_NAMES, 1) | {7: object()},
        *([], {}, {"size": 1}, [1, 2], [[1, 2, 3]], np.ones((1, 3)), np.float64(1)),
        *([1, None, 3], [1, np.inf, 3], [1, "2", 3], [1, True, 3], [1, Decimal(2), 10**400]),
    ],
    "mixed": [
        *(["x", 4.5, ODD_CATEGORY, 3], [9999, "mauve", None], [object(), pd.NA, np.nan, 3.0]),
        *([np.float64(3), " ", np.str_("01")], [3, date(2024, 1, 1), 2**70], [3, "\ud800", "3"]),
        *([3, Decimal(1), "3"], ["three", "", "3"], {"code": "3"}),
    ],
    "dated": [
        *(["2024-07-01"], [date(2024, 7, 1)], [np.datetime64("2024-07-01T01:02:03.456")]),
        *([pd.Timestamp("2024-07-01 12:00", tz="Asia/Tokyo")], [pd.NaT], ["soon"]),
    ],
}


@pytest.mark.parametrize("name", ROWS)
def test_every_form_of_input_gets_the_same_answer_or_error(table_server, name):
    for qasm in CIRCUITS if name == "table" else ():
        assert_same(table_server, name, "predict", qasm, seed=1)
    for row in [*ROWS[name], "1,2,3"]:
        assert_same(table_server, name, "predict", features=row, seed=1)
    mixed = [QASM, *ROWS[name], InputError("unreadable"), *CIRCUITS, *ROWS[name]]
    assert_same(table_server, name, "predict_batch", mixed, seed=1)


def test_wrong_arguments_get_the_same_errors(table_server):
    assert_same(table_server, "table", "predict", QASM, features=[1, 2, 3])
    assert_same(table_server, "table", "predict", [1, 2, 3])
    assert_same(table_server, "table", "predict_batch", QASM)
    assert_same(table_server, "table", "predict_batch", np.ones(3))


def test_a_data_frame_or_an_array_is_a_batch(table_server):
    frame = pd.DataFrame([[0, 3.5, "red (dark)", "01"], [1, None, None, "x"]], columns=[*COLUMNS])
    for inputs in (frame, frame.iloc[:, ::-1], frame.iloc[:, 1:], frame.to_numpy()):
        first, second = assert_same(table_server, "mixed", "predict_batch", inputs, seed=1)
        assert (first.warnings, len(second.warnings)) == ([], 1)
    images = np.random.default_rng(0).random((9, 784))
    assert_same(table_server, "images", "predict_batch", images, seed=1)


def test_a_batch_is_split_to_fit_and_keeps_its_order_and_its_errors(server):
    padded = [f"//{' ' * 400_000}\n{text}" for text in TEXTS[:3]]
    inputs = [*TEXTS[:50], BAD, *TEXTS[50:], *padded, " " * 1_000_001, BAD]
    model = load_bundle(server.models / "small", limits=Limits(max_bytes=1_000_000))
    with Proxy(server) as proxy, Client(proxy.url) as client:
        answers = client.predict_batch("small", iter(inputs), seed=3)
    assert comparable(answers) == comparable(model.predict_batch(inputs, seed=3))
    assert (type(answers[50]), answers[50].line) == (QasmError, 2)
    assert sizes_of(proxy) == [50, 50, 23, 1, 1, 1]
    assert {path for path, _ in proxy.posts} == {"/v1/models/small/versions/2/predict"}


LATE = {"error": "the request was not done within 60 s (--timeout)"}


@pytest.mark.parametrize(
    "refusal", [page_of(413), httpx.Response(503, headers={"retry-after": "1"}, json=LATE)]
)
def test_a_part_that_is_too_much_for_a_proxy_or_the_deadline_is_halved(
    server, model, refusal, waits
):
    def limit(body, forward):
        return refusal if len(msgpack.unpackb(body)["qasm"]) > 3 else forward()

    with Proxy(server, limit) as proxy, Client(proxy.url) as client:
        answers = client.predict_batch("small", TEXTS[:10], seed=1)
    assert answers == model.predict_batch(TEXTS[:10], seed=1)
    assert sizes_of(proxy) == [10, 5, 3, 3, 3, 1]


def test_a_version_may_be_named_and_an_unknown_model_is_a_bundle_error(server):
    with Client(server.url) as client:
        old = load_bundle(server.models / "small/1").predict(QASM, shots=0)
        assert client.predict("small@1", QASM, shots=0) == old
        assert client.predict("small", QASM, shots=0) != old
        with pytest.raises(BundleError, match="no model 'large'"):
            client.predict_batch("large", [QASM])


@pytest.mark.parametrize("header", ["7", "Tue, 01 Jan 2030 00:00:07 GMT"])
def test_only_the_refused_part_is_repeated_and_not_before_its_time(device_server, waits, header):
    def refuse_the_second(body, forward):
        return page_of(503, retry_after=header) if len(proxy.posts) == 2 else forward()

    before = len(device_server.events("job"))
    with Proxy(device_server, refuse_the_second) as proxy, Client(proxy.url, KEY) as client:
        answers = client.predict_batch("small", TEXTS[:3], shots=20)
    assert [7 <= wait < 9 for wait in waits] == [True]
    assert [job["circuits"] for job in device_server.events("job")[before:]] == [6, 3]
    assert {(a.backend, type(a.job_ids), len(a.job_ids)) for a in answers} == {("manila", tuple, 1)}


def test_a_server_that_stays_overloaded_is_given_up(server, waits):
    with (
        Proxy(server, lambda *_: page_of(429, retry_after="4")) as proxy,
        Client(proxy.url, retry_seconds=11) as client,
        pytest.raises(ServerError, match=r"429 Too Many Requests.*retry_seconds=11"),
    ):
        client.predict("small", QASM)
    assert len(proxy.posts) == 3


@pytest.mark.parametrize(
    ("response", "kind", "message"),
    [
        (None, ServerError, "may have run the request"),
        (page_of(502, retry_after="1"), ServerError, "502 Bad Gateway"),
        (page_of(503), ServerError, "503 Service Unavailable"),
        (page_of(200), ServerError, "200 OK"),
        (httpx.Response(504, json={"error": "too late"}), DeviceTimeout, "too late"),
    ],
)
def test_a_job_whose_answer_is_lost_is_not_repeated(device_server, response, kind, message):
    before = len(device_server.events("job"))
    with (
        Proxy(device_server, lambda body, forward: forward() and response) as proxy,
        Client(proxy.url, KEY) as client,
        pytest.raises(kind, match=message),
    ):
        client.predict("small", QASM, shots=20)
    assert len(device_server.events("job")) == before + 1


def test_a_failed_job_is_a_device_error_and_is_not_repeated(device_server):
    before = len(device_server.events("job"))
    with Client(device_server.url, KEY) as client, pytest.raises(DeviceError, match="job j-17"):
        client.predict_batch("small", TEXTS[:5], shots=FAILING)
    assert len(device_server.events("job")) == before + 1


def test_a_wrong_address_or_key_is_named_without_the_secret(device_server):
    with pytest.raises(InputError, match="such as http://"):
        Client("127.0.0.1:8000")
    with Client(device_server.url, "guess") as client, pytest.raises(ServerError, match="API key"):
        client.predict("small", QASM)
    with (
        Client(f"http://me:HUSH@127.0.0.1:{free_port()}") as client,
        pytest.raises(ServerError, match=r"at http://127.0.0.1:\d+ cannot be reached"),
    ):
        client.predict("small", QASM)


def test_importing_the_package_loads_no_http_library():
    code = "import sys, eqs_serve; assert not {'httpx', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
