"""The metrics, as a client, promtool and a real Prometheus see them."""

import contextlib
import json
import re
import subprocess
import sys

import httpx
import numpy as np
import psutil
import pytest
import yaml

from eqs_builder import EQSClassifier
from eqs_serve.server.telemetry.counters import CounterTable, allocate
from tests.conftest import ROOT
from tests.samples import random_qasm
from tests.server.harness import Server, free_port, need, running, wait_for

TEXTS = [random_qasm(3, seed) for seed in range(30)]
PROMETHEUS = ROOT / "deploy" / "prometheus"


@pytest.fixture(scope="module")
def server(models):
    with Server(models, "--only", "small", "--shadow", 1) as running:
        yield running


def test_every_count_follows_from_the_requests(server, model):
    for text in TEXTS:
        server.post("/predict?shots=10&seed=1", content=text)
    server.post("/predict", json={"qasm": [*TEXTS[:5], "bad"], "method": "kernel"})
    server.post("/v1/models/stranger/predict", content=TEXTS[0])
    surrogate = {"model": "small", "version": "2", "method": "surrogate"}
    kernel = surrogate | {"method": "kernel"}
    for name, expected in {
        "predictions_total": (30, 5),
        "request_duration_seconds_count": (30, 1),
        "shots_total": (30 * 3 * 10, 0),
        "circuits_total": (30 * 3, 5 * 4),
        "kernel_circuits_total": (30 * 4, 5 * 4),
        "errors_total": (0, 1),
    }.items():
        assert tuple(server.metric(f"eqs_{name}", **x) for x in (surrogate, kernel)) == expected
    assert server.metric("eqs_errors_total", model="", reason="not_found") == 1
    assert "stranger" not in server.get("/metrics").text
    stages = server.metric("eqs_stage_duration_seconds_sum", **surrogate)
    assert 0 < stages < server.metric("eqs_request_duration_seconds_sum", **surrogate)

    wait_for(lambda: server.metric("eqs_shadow_comparisons_total") == 30)
    agreeing = sum(
        model.predict(text, shots=10, seed=1).label == model.predict(text, method="kernel").label
        for text in TEXTS
    )
    assert 0 < server.metric("eqs_shadow_agreements_total") == agreeing < 30
    rates = [server.metric("eqs_simulator_throughput", **x) for x in (surrogate, kernel)]
    assert server.metric("eqs_simulator_speedup_ratio") == pytest.approx(rates[0] / rates[1])


def test_old_versions_leave_the_metrics_and_those_in_use_never_do():
    table = CounterTable(allocate(1), 0)
    table.open("模型", 1).add("shadow_comparisons", 7)
    for version in range(2, 1000):
        counters = table.open("模型", version)
        counters.add("shadow_comparisons")
        counters.close()
    counts = {version: rows["shadow_comparisons"].sum() for _, version, rows in table.versions()}
    assert counts == {1: 7} | dict.fromkeys(range(968, 1000), 1)


def test_promtool_accepts_the_metrics_the_rules_and_the_configuration(server):
    promtool = need("promtool")
    subprocess.run([promtool, "check", "metrics"], input=server.get("/metrics").content, check=True)
    subprocess.run([promtool, "check", "config", PROMETHEUS / "prometheus.yml"], check=True)
    subprocess.run([promtool, "check", "rules", PROMETHEUS / "alerts.yml"], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="prometheus-client reads /proc")
def test_the_process_metrics_are_the_workers(server):
    process = psutil.Process(server.process.pid)
    found = server.metric("process_resident_memory_bytes", worker="0")
    assert found == pytest.approx(process.memory_info().rss, rel=0.2)
    assert server.metric("process_start_time_seconds") == pytest.approx(
        process.create_time(), abs=5
    )
    assert 0 < server.metric("process_cpu_seconds_total") <= sum(process.cpu_times()[:2]) + 0.1


@pytest.mark.parametrize(
    ("refusals", "minute", "fires"),
    [("1x60", 5, True), ("1x60", 30, False), ("0x60", 5, False), ("0x24 1x35", 30, True)],
    ids=["at the start", "long ago", "none", "later"],
)
def test_the_alert_on_refused_bundles_fires_for_a_quarter_of_an_hour(
    tmp_path, refusals, minute, fires
):
    series = {
        'eqs_bundle_refusals_total{job="eqs",instance="a"}': refusals,
        'process_start_time_seconds{job="eqs",instance="a",worker="0"}': "0x60",
    }
    query = 'count(ALERTS{alertname="EqsBundleRefused"}) or vector(0)'
    expected = {"expr": query, "eval_time": f"{minute}m", "exp_samples": [{"value": int(fires)}]}
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [expected],
    }
    file = tmp_path / "test.yml"
    file.write_text(json.dumps({"rule_files": [str(PROMETHEUS / "alerts.yml")], "tests": [test]}))
    subprocess.run([need("promtool"), "test", "rules", file], check=True)


@contextlib.contextmanager
def prometheus(server, folder, rules):
    """It scrapes the server often, and gives the function from a query to its series."""
    configuration = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    configuration["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    configuration["rule_files"] = [str(rules)]
    configuration["scrape_configs"][0]["static_configs"] = [
        {"targets": [f"127.0.0.1:{server.port}"]}
    ]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(configuration))
    port = free_port()
    command = [
        need("prometheus"),
        "--config.file=prometheus.yml",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    with (
        running(command, port, cwd=folder, stderr=subprocess.DEVNULL),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
    ):

        def ask(query):
            answer = client.get("/api/v1/query", params={"query": query}).raise_for_status().json()
            return answer["data"]["result"]

        wait_for(lambda: client.get("/-/ready").is_success)
        yield ask


@pytest.mark.slow
def test_prometheus_answers_the_dashboards_queries_and_has_the_alerts_series(tmp_path):
    panels = json.loads((ROOT / "deploy" / "grafana" / "dashboard.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    queries += re.findall(r"\b(?:eqs_\w+|up)\b(?:{.*?})?", (PROMETHEUS / "alerts.yml").read_text())
    text = (ROOT / "models/digit-0.qasm").read_text()
    with (
        Server(ROOT / "models", "--only", "digits", "--shadow", 1) as own,
        prometheus(own, tmp_path, PROMETHEUS / "alerts.yml") as ask,
    ):

        def has_a_number(query):
            own.post("/predict", content=text)
            query = query.replace("$model", ".+").replace("$__rate_interval", "1m")
            return any(series["value"][1] != "NaN" for series in ask(query))

        for query in queries:
            wait_for(lambda query=query: has_a_number(query), query)


@pytest.mark.slow
def test_the_alert_fires_in_prometheus_for_shifted_rows_and_not_for_ordinary_ones(tmp_path):
    """The rule is the shipped one, with seconds in place of its minutes."""
    old, new = np.random.default_rng(0).normal(size=(2, 300, 4))
    fitted = EQSClassifier("angle", feature_scale=0.5, max_gates=2).fit(old, old[:, 0] > 0)
    for name in ("ordinary", "shifted"):
        fitted.save(tmp_path / "models" / name)
    rules = (PROMETHEUS / "alerts.yml").read_text().replace("m]", "s]").replace("5m\n", "2s\n")
    (tmp_path / "alerts.yml").write_text(rules)
    with Server(tmp_path / "models") as own, prometheus(own, tmp_path, "alerts.yml") as ask:

        def alerts():
            own.post("/v1/models/ordinary/predict", json={"features": new.tolist()})
            own.post("/v1/models/shifted/predict", json={"features": (new + 2).tolist()})
            return [series["metric"] for series in ask('ALERTS{alertname="EqsUnfamiliarInputs"}')]

        wait_for(lambda: any(alert["alertstate"] == "firing" for alert in alerts()))
        assert [alert["model"] for alert in alerts()] == ["shifted"]
        assert own.metric("eqs_familiarity_count", model="ordinary") > 100
