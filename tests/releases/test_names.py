"""What a model's name means after each change to its folder, and after half of one."""

import hashlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from eqs_serve import BundleError, load_bundle
from eqs_serve.bundle import list_versions, locate, publish, read_bundle
from eqs_serve.bundle.releases import pin, promote, roll_back, set_alias
from tests.conftest import ROOT
from tests.releases.conftest import shuffled, two_columns
from tests.samples import random_bundle, random_qasm
from tests.server.harness import Server, wait_for

MODEL = Path("models/m")
pytestmark = pytest.mark.usefixtures("eqs")


def add(held=None, backend=None):
    parent = backend and {"version": 1, "backend": backend}
    return int(publish(replace(random_bundle(), parent=parent), MODEL.parent, "m", held=held).name)


def serving(backend=None, model=MODEL):
    return locate(model, backend)[2]


def to_an_older_server(model=MODEL):
    """The rule of 978dc6b and 683e95d: the number in `pinned`, or else the highest."""
    pinned = model / "pinned"
    return int(pinned.read_text()) if pinned.exists() else max(list_versions(model))


def test_a_held_version_never_serves_unless_promoted_and_later_ones_do():
    assert [add(), add("worse")] == [1, 2]
    assert serving() == to_an_older_server() == 1
    assert load_bundle(MODEL / "2").version == 2
    pin(MODEL, None)
    assert serving() == to_an_older_server() == 1
    assert add() == serving() == to_an_older_server() == 3
    shutil.rmtree(MODEL / "3")
    assert serving() == 1
    promote(MODEL, 2)
    assert serving() == to_an_older_server() == 2
    assert not (MODEL / "pinned").exists()


def test_a_pin_outlasts_new_versions_even_where_the_gate_had_left_the_same_number():
    add(), add("worse")
    pin(MODEL, 1)
    assert (add(), serving(), to_an_older_server()) == (3, 1, 1)
    promote(MODEL, 3)
    assert add() == serving() == 4
    promote(MODEL, 2)
    assert (add(), serving()) == (5, 2)


def test_a_pin_written_by_hand_beside_a_held_version_counts():
    add(), add(), add("worse")
    (MODEL / "pinned").write_text("1\n")
    assert (add(), serving()) == (4, 1)


def test_each_rollback_returns_to_what_served_before():
    add(), add(), add("worse"), add()
    pin(MODEL, 4)
    add(), add()
    pin(MODEL, 6)
    assert [roll_back(MODEL) for _ in range(3)] == [4, 2, 1]
    with pytest.raises(BundleError, match="no sound version that served before 1"):
        roll_back(MODEL)


def test_a_fitted_version_is_the_default_on_its_back_end_alone_also_after_a_rollback():
    def everywhere():
        return serving(), serving("chip"), serving("other"), to_an_older_server()

    add(), add(backend="chip")
    assert everywhere() == (1, 2, 1, 1)
    add()
    assert everywhere() == (3, 3, 3, 3)
    roll_back(MODEL)
    assert everywhere() == (1, 2, 1, 1)
    roll_back(MODEL)
    assert everywhere() == (1, 1, 1, 1)
    promote(MODEL, add("worse", "chip"))
    assert everywhere() == (1, 4, 1, 1)
    pin(MODEL, 4)
    assert everywhere() == (4, 4, 4, 4)


def test_a_first_version_serves_whatever_it_was_fitted_to():
    assert add(backend="chip") == serving() == to_an_older_server() == 1


def test_no_number_is_used_twice():
    add(), add()
    shutil.rmtree(MODEL / "2")
    assert add() == 3
    shutil.copytree(MODEL / "1", MODEL / "7")
    set_alias(MODEL, "stable", 7)
    shutil.rmtree(MODEL / "7")
    assert add() == 8
    with pytest.raises(BundleError, match="no version 7, which 'stable' names"):
        load_bundle("models/m@stable")


def test_versions_that_are_published_at_once_are_each_recorded():
    add()
    with ThreadPoolExecutor(4) as threads:
        assert sorted(threads.map(add, ["worse"] * 8)) == [*range(2, 10)]
    assert serving() == to_an_older_server() == 1


@pytest.mark.slow
def test_the_server_the_commands_and_the_library_agree_on_a_name(eqs):
    def answers(name):
        return [
            load_bundle(name).version,
            eqs.json(f"inspect {name}")["version"],
            eqs.json(f"predict {name} x.qasm")["version"],
        ]

    def wait_until(server, version):
        wait_for(lambda: server.post("/predict", content=text).json()["version"] == version)

    Path("x.qasm").write_text(text := random_qasm(3, 0))
    add(), eqs("pin m 1"), add(), add(), eqs("pin m 3"), eqs("alias models/m trial 2")
    with Server("models", "--poll", 0.02) as server:
        wait_until(server, 3)
        eqs("rollback m")
        wait_until(server, 1)
        assert answers("models/m") == [1] * 3
        (MODEL / "3" / "weights.msgpack").write_text("damaged")
        eqs("pin m --clear")
        wait_until(server, 2)
        assert answers("models/m") == [2] * 3
    add()
    with Server("models/m@trial", "--poll", 0.02) as server:
        wait_until(server, 2)
        assert answers("models/m@trial") == [2] * 3
        eqs("alias m trial 1")
        wait_until(server, 1)
    assert "no alias 'trail': it has trial" in eqs("inspect models/m@trail", 1)


def test_a_damaged_record_is_named_and_nothing_is_guessed(eqs):
    add(), add("worse")
    (MODEL / "releases.json").write_text("{")
    assert "releases.json is damaged" in eqs("inspect models/m", 1)
    (MODEL / "releases.json").unlink()
    assert serving() == 1


@pytest.mark.parametrize("release", ["978dc6b", "683e95d"])
def test_a_model_folder_of_a_release_opens_as_it_is(eqs, release):
    stored = min((ROOT / "tests/released" / release).glob("models/*/1"))
    for version in "123":
        shutil.copytree(stored, MODEL / version)
    (MODEL / "aliases").mkdir()
    (MODEL / "aliases/stable").write_text("1\n")
    (MODEL / "pinned").write_text("2\n")
    files = sorted(MODEL.rglob("*"))
    assert [load_bundle(name).version for name in ("models/m", "models/m@stable")] == [2, 1]
    states = [version["state"] for version in eqs.json("versions m")["versions"]]
    assert states == ["stored", "in service", "stored"]
    assert sorted(MODEL.rglob("*")) == files
    assert roll_back(MODEL) == 1


@pytest.mark.slow
def test_versions_says_what_each_was_made_from(eqs):
    def digest(name):
        return {"name": name, "sha256": hashlib.sha256(Path(name).read_bytes()).hexdigest()}

    built = eqs.distill(two_columns())
    eqs.refit(shuffled(two_columns()), status=3)
    first, second = eqs.json("versions m")["versions"]
    assert (first["state"], first["parent"], first["data"]) == (
        "in service",
        None,
        digest("data.csv"),
    )
    assert (second["state"], second["parent"], second["data"]) == (
        "held back",
        1,
        digest("new.csv"),
    )
    assert first["quality"] == built["measured"]["accuracy"]
    assert first["total_shots"] == built["default_shots"] * len(built["circuits"])
    assert "2 is held back: neither it nor version 1" in eqs("versions m")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
@pytest.mark.parametrize(
    ("change", "held", "pinned", "before", "after"),
    [
        ("publish", "worse", None, 2, 4),
        ("hold", None, None, 3, 3),
        ("promote", "worse", None, 2, 3),
        ("promote", "worse", 1, 1, 3),
        ("roll back", "worse", None, 2, 1),
        ("clear", "worse", 1, 1, 2),
    ],
)
def test_a_kill_at_any_step_leaves_a_valid_version_in_service(change, held, pinned, before, after):
    add(), add(), add(held)
    pin(MODEL, pinned)
    command = [
        sys.executable,
        "-m",
        "tests.releases.killed",
        *map(os.path.abspath, ("models", "c")),
    ]
    subprocess.run([*command, change], cwd=ROOT, check=True)
    models = sorted(Path("c").glob("*/m"))
    assert len(models) > 6
    assert [serving(model=model) for model in (models[0], models[-1])] == [before, after]
    for model in models:
        assert {serving(model=model), to_an_older_server(model)} <= {before, after}
        assert list_versions(model)[:3] == [1, 2, 3]
        bundles = [read_bundle(model / str(version)) for version in list_versions(model)]
        was_serving, added = serving(model=model), publish(bundles[0], model.parent, "m")
        promote(model, int(added.name))
        assert serving(model=model) == to_an_older_server(model) == int(added.name)
        assert roll_back(model) == was_serving
