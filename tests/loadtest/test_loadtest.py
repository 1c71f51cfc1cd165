import gzip
import json
import signal
import socket
import threading
from dataclasses import replace

import pytest

from eqs_serve import EqsError, InputError, Options, load_bundle
from eqs_serve.bundle import publish
from eqs_serve.cli import main
from eqs_serve.loadtest import Input, LoadSettings, Target, load_test
from eqs_serve.qasm import Register
from tests.samples import random_bundle, random_qasm
from tests.server.harness import Server

TEXTS = [random_qasm(3, seed).encode() for seed in range(20)]
INPUTS = [Input(text, "abc"[index % 3]) for index, text in enumerate(TEXTS)]
OPTIONS = Options(shots=10, seed=7)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    publish(random_bundle(), models, "small")
    publish(replace(random_bundle(), register=Register(127, (9, 64, 100))), models, "chip")
    for name, size in (("few", 10), ("many", 10_000_000)):
        publish(replace(random_bundle(support=0), support_circuits=size), models, name)
    with Server(models, "--shadow", 0) as running:
        yield running


@pytest.fixture
def data(tmp_path):
    for index, (text, label) in enumerate(INPUTS):
        (tmp_path / "data" / label).mkdir(parents=True, exist_ok=True)
        (tmp_path / "data" / label / f"{index}.qasm").write_bytes(text)
    return tmp_path / "data"


def measure(server, inputs=INPUTS, progress=lambda message: None, **settings):
    settings = LoadSettings(**{"duration": 0.3, "method": "surrogate"} | settings)
    return load_test(Target(server.url, "small"), inputs, settings, OPTIONS, progress)


def command(server, data, *flags):
    arguments = ["loadtest", server.url, "--model", "small", "--data", data, "--duration", 0.3]
    return main(list(map(str, [*arguments, *flags])))


@pytest.mark.parametrize(("format", "batch"), [("json", 1), ("text", 1), ("msgpack", 7)])
def test_counts_match_the_servers_and_accuracy_the_librarys(server, format, batch):
    before = server.metric("eqs_predictions_total")
    report = measure(server, rate=200, method="both", format=format, batch=batch)
    assert server.metric("eqs_predictions_total") - before == 2 * 60 * batch
    model = load_bundle(server.models / "small")
    for method, summary in report.methods.items():
        right = [model.predict(t, shots=10, seed=7, method=method).label == y for t, y in INPUTS]
        assert (summary.requests, summary.errors, summary.samples) == (60, 0, 20)
        assert summary.accuracy == sum(right) / 20
    assert report.throughput_ratio() is None


def stalled(server, **settings):
    """A run during whose first 0.6 s the server is frozen."""
    resume = threading.Timer(0.6, server.process.send_signal, [signal.SIGCONT])

    def freeze(message):
        server.process.send_signal(signal.SIGSTOP)
        resume.start()

    try:
        return measure(server, progress=freeze, **settings).methods["surrogate"]
    finally:
        resume.join()


def test_an_open_loop_counts_a_stall_against_every_request_that_was_due(server):
    summary = stalled(server, rate=500, duration=0.1, max_connections=1)
    assert (summary.requests, summary.errors) == (50, 0)
    # Timed from their sending, all but the first would have been quick.
    assert summary.p50_ms > summary.max_ms / 3
    assert "--max-connections" in summary.generator_bottleneck


def test_requests_that_get_no_answer_time_out(server):
    summary = stalled(server, concurrency=3, duration=0.01, timeout=0.02)
    assert (summary.errors_by_kind, summary.p99_ms) == ({"timeout": 3}, None)


def test_a_rate_beyond_the_generator_is_blamed_on_the_generator(server):
    summary = measure(server, rate=2e6, duration=0.01, timeout=0.2, max_connections=50)
    assert summary.methods["surrogate"].generator_bottleneck


def test_refusals_are_errors_and_stay_out_of_the_latencies(server):
    inputs = [INPUTS[0], Input(b"qreg q[2];")]
    summary = measure(server, inputs, rate=100).methods["surrogate"]
    assert (summary.requests, summary.errors_by_kind) == (30, {"400": 15})
    assert summary.throughput * summary.seconds == pytest.approx(15)
    assert "the model takes 3" in summary.first_error


def test_a_search_climbs_under_a_loose_bound_and_finds_nothing_under_an_impossible_one(server):
    loose = measure(server, p99=60_000, search_steps=2, duration=0.1, max_connections=100)
    first, second = loose.searches["surrogate"]
    assert loose.max_rate("surrogate") == second.rate == pytest.approx(1.5 * first.rate)
    assert measure(server, p99=0.001, search_steps=2, duration=0.1).max_rate("surrogate") == 0


def test_the_command_prints_one_json_object_and_draws_a_plot(server, data, tmp_path, capsys):
    assert command(server, data, "--json", "--plot", tmp_path / "plot.png") == 0
    report = json.loads(capsys.readouterr().out)
    surrogate, kernel = report["methods"].values()
    assert (report["errors"], report["requests"]) == (0, surrogate["requests"])
    assert 0 < report["p50_ms"] <= report["p99_ms"]
    assert report["simulator_throughput_ratio"] == report["throughput"] / kernel["throughput"]
    assert report["device_circuits"] == {"surrogate": 3, "kernel": 4}
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_without_a_baseline_the_ratio_is_an_estimate_that_follows_the_kernel_model_s_size(server):
    said, settings = [], LoadSettings(duration=0.2)
    few, many = (
        load_test(Target(server.url, name), INPUTS, settings, OPTIONS, said.append)
        for name in ("few", "many")
    )
    assert (list(many.methods), many.throughput_ratio()) == (["surrogate"], None)
    assert many.estimated_ratio > few.estimated_ratio > 0
    assert "build it with --baseline" in said[-1]
    with pytest.raises(InputError, match="build it with --baseline"):
        load_test(Target(server.url, "few"), INPUTS, replace(settings, method="kernel"))
    for name, is_estimate in (("small", False), ("many", True)):
        assert Target(server.url, name).describe()["kernel_throughput_is_estimate"] == is_estimate
        assert server.metric("eqs_kernel_throughput_is_estimate", model=name) == is_estimate


def test_one_unlabelled_file_will_do(server, tmp_path, capsys):
    (tmp_path / "x.qasm.gz").write_bytes(gzip.compress(TEXTS[0].decode().encode("utf-16")))
    assert command(server, tmp_path / "x.qasm.gz", "--rate", 50) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert rows[:3] == [["surrogate", "kernel"], ["requests", "15", "15"], ["errors", "0", "0"]]
    assert "accuracy" not in [row[0] for row in rows if row]


def test_mistakes_are_reported_before_any_load(server):
    with pytest.raises(EqsError, match="404: there is no model 'other'"):
        Target(server.url, "other").describe()
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        with pytest.raises(EqsError, match="cannot reach"):
            Target(f"127.0.0.1:{bound.getsockname()[1]}", "small").describe()
    with pytest.raises(InputError, match="not a URL"):
        Target("http://127.0.0.1:port", "small")
    with pytest.raises(InputError, match="choose one"):
        LoadSettings(rate=1, concurrency=1)


def test_circuits_for_a_chip_are_sent_to_a_model_of_its_active_qubits(server, tmp_path, capsys):
    wide, narrow = (
        "qreg q[127]; ry(1) q[64]; cx q[64], q[9];",
        "qreg q[3]; ry(1) q[1]; cx q[1], q[0];",
    )
    (tmp_path / "x.qasm").write_text(wide)
    assert not command(server, tmp_path, "--model", "chip", "--method", "surrogate", "--json")
    assert '"errors": 0' in capsys.readouterr().out

    def answer(model, text):
        return server.post(f"/v1/models/{model}/predict", json={"qasm": text, "shots": 0}).json()

    assert answer("chip", wide) == answer("small", narrow) | {"model": "chip"}
    assert "qubit 0, idle in training" in answer("chip", wide + "x q[0];")["error"]
