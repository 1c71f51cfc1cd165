"""New versions, pins and aliases, all driven from the disk."""

import json
import shutil

import pytest

from eqs_serve import load_bundle
from eqs_serve.bundle import publish
from eqs_serve.cli import main
from tests.samples import random_bundle, random_qasm
from tests.server.harness import Server, Traffic, wait_for

QASM = random_qasm(3, seed=0)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("models"), "--workers", 2, "--poll", 0.02) as running:
        yield running


def add(server, name, seed=0):
    return publish(random_bundle(seed=seed), server.models, name)


def wait_until_serving(server, name, version):
    labels = {"model": name, "version": str(version)}
    wait_for(lambda: server.metric("eqs_default_version_workers", **labels) == 2, labels)


def refusals(server, name, version=None):
    events = server.events("refused")
    return [e["reason"] for e in events if (e["model"], e.get("version")) == (name, version)]


def add_damaged(server, name, version, damage):
    aside = shutil.copytree(server.models / name / "1", server.models / ".aside")
    damage(aside)
    aside.rename(server.models / name / str(version))
    wait_for(lambda: len(refusals(server, name, version)) == 2, "both workers to refuse")
    return refusals(server, name, version)[0]


def corrupt(folder):
    (folder / "weights.msgpack").write_bytes(b"rubbish")


def date_forward(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))


def eqs(server, *arguments):
    return main([*map(str, arguments), "--models", str(server.models)])


def answered_by(server, name, version):
    return server.post(f"/v1/models/{name}/versions/{version}/predict", content=QASM).json()


def test_ready_means_that_a_model_is_loaded(tmp_path):
    with Server(tmp_path, "--poll", 0.02, "--empty-grace", 0.1) as server:
        assert server.get("/healthz").status_code == 200
        for path in ("/readyz", "/v2/health/ready"):
            response = server.get(path)
            assert (response.status_code, response.json()["ready"]) == (503, False)
        add(server, "m")
        wait_for(lambda: server.get("/readyz").status_code == 200)
        assert server.post("/predict", content=QASM).json()["version"] == 1
        shutil.rmtree(tmp_path / "m")
        wait_for(lambda: server.get("/readyz").status_code == 503)


@pytest.mark.slow
def test_twenty_swaps_and_a_corrupt_bundle_lose_no_request(server):
    add(server, "swap", 1)
    wait_until_serving(server, "swap", 1)
    with Traffic(server.port, "/v1/models/swap/predict?shots=0", QASM, clients=8) as traffic:
        for version in range(2, 23):
            if version == 10:
                add_damaged(server, "swap", version, corrupt)
            else:
                add(server, "swap", version)
                wait_until_serving(server, "swap", version)
            traffic.wait_for_more(30)
    assert traffic.failures == []
    sound = [version for version in range(1, 23) if version != 10]
    scores = {
        v: load_bundle(server.models / "swap" / str(v)).predict(QASM, shots=0).scores for v in sound
    }
    assert {answer["version"] for answer in traffic.answers} >= set(sound[1:])
    assert all(answer["scores"] == scores[answer["version"]] for answer in traffic.answers)
    assert server.metric("eqs_predictions_total", model="swap") == len(traffic.answers)
    index = server.post("/v2/repository/index").json()
    assert [e["version"] for e in index if (e["name"], e["state"]) == ("swap", "READY")] == ["22"]


def test_unsound_bundles_are_refused_until_they_are_mended(server):
    first = add(server, "hurt")
    assert "SHA-256" in add_damaged(server, "hurt", 2, corrupt)
    assert "upgrade" in add_damaged(server, "hurt", 3, date_forward)
    half = add_damaged(server, "hurt", 4, lambda folder: shutil.rmtree(folder / "circuits"))
    assert "circuits/000.qasm is missing" in half
    wait_until_serving(server, "hurt", 1)
    assert "was refused: weights.msgpack" in answered_by(server, "hurt", 2)["error"]
    shutil.copytree(first / "circuits", server.models / "hurt" / "4" / "circuits")
    wait_until_serving(server, "hurt", 4)
    shutil.rmtree(server.models / "hurt" / "4")
    wait_until_serving(server, "hurt", 1)


def test_a_rollback_skips_unsound_versions_and_holds_until_cleared(server, capsys):
    add(server, "back")
    add_damaged(server, "back", 2, corrupt)
    add(server, "back")
    wait_until_serving(server, "back", 3)
    assert eqs(server, "rollback", "back") == 0
    wait_until_serving(server, "back", 1)
    add(server, "back")
    assert answered_by(server, "back", 4)["version"] == 4
    assert server.get("/v1/models/back").json()["version"] == 1
    assert [eqs(server, *words) for words in (["rollback", "back"], ["pin", "back", 2])] == [1, 1]
    assert "no sound version that served before 1" in capsys.readouterr().err

    (server.models / "back" / "pinned").write_text("nonsense")
    wait_for(lambda: len(refusals(server, "back")) == 2)
    assert server.get("/v1/models/back").json()["pinned"] == 1
    assert eqs(server, "pin", "back", 3) == 0
    wait_until_serving(server, "back", 3)
    assert eqs(server, "pin", "back", "--clear") == 0
    wait_until_serving(server, "back", 4)


def test_an_alias_names_a_version_until_it_is_moved_or_removed(server, capsys):
    for seed in range(3):
        add(server, "named", seed)
    for version in (1, 2):
        assert eqs(server, "alias", "named", "stable", version) == 0
        wait_for(lambda v=version: answered_by(server, "named", "stable").get("version") == v)
        assert capsys.readouterr().out == f"stable -> {version}\n"
    for wrong in (["../x", 1], ["7", 1], ["next", 9], ["next"], ["next", "--remove"]):
        assert eqs(server, "alias", "named", *wrong) == 1
    assert eqs(server, "alias", "named", "stable", "--remove") == 0
    wait_for(
        lambda: "no version 'stable'" in answered_by(server, "named", "stable").get("error", "")
    )


def test_old_versions_load_on_demand_and_only_a_few_stay(server):
    for seed in range(6):
        add(server, "old", seed)
    wait_until_serving(server, "old", 6)
    assert [answered_by(server, "old", v)["version"] for v in range(1, 6)] == [1, 2, 3, 4, 5]
    index = server.post("/v2/repository/index").json()
    loaded = [e["version"] for e in index if (e["name"], e["state"]) == ("old", "READY")]
    assert loaded == ["4", "5", "6"]


@pytest.mark.slow
def test_a_model_that_found_no_room_loads_once_there_is_some(tmp_path):
    publish(random_bundle(2, "ab", support=0), tmp_path, "m")
    models = tmp_path / "models"
    for number in range(512):
        (models / f"m{number:03}").mkdir(parents=True)
        (models / f"m{number:03}/1").symlink_to(tmp_path / "m/1")
    with Server(models, "--poll", 0.02) as server:
        assert refusals(server, "m511", 1) == [
            "a server holds at most 511 versions of all its models at a time"
        ]
        shutil.rmtree(models / "m000")
        wait_for(lambda: server.get("/v1/models/m511").status_code == 200)
