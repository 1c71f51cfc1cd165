"""What `--models` may be, and volumes that come and go."""

import asyncio
import contextlib
import errno
import shutil
from unittest import mock

import pytest

from eqs_serve.bundle import publish, read_bundle
from eqs_serve.bundle.releases import pin, set_alias
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.server import ServerSettings
from eqs_serve.server.folder import ModelsFolder
from eqs_serve.server.registry import Registry
from eqs_serve.server.telemetry.counters import CounterTable, allocate
from tests.samples import random_bundle, random_qasm
from tests.server.harness import Server, wait_for

QASM = random_qasm(3, seed=0)
EIO = OSError(errno.EIO, "Input/output error")


@pytest.fixture
def root(tmp_path):
    for name in ("a", "a", "b"):
        publish(random_bundle(), tmp_path / "models", name)
    return tmp_path / "models"


def versions(contents):
    return {name: list(model.versions) for name, model in contents.models.items()}


def unmount(folder):
    """As an unmount does, leave another, empty folder at the path. Returns the real one."""
    away = folder.rename(folder.with_name(".away"))
    folder.mkdir()
    return away


@pytest.mark.parametrize(
    ("inside", "name", "expected"),
    [
        ("", None, {"a": [1, 2], "b": [1]}),
        ("a", None, {"a": [1, 2]}),
        ("a/2", None, {"a": [2]}),
        ("a", "iris", {"iris": [1, 2]}),
    ],
)
def test_models_may_be_all_models_or_one_or_one_version(root, inside, name, expected):
    contents = ModelsFolder(ServerSettings(root / inside, name=name)).read()
    assert (versions(contents), contents.skipped) == (expected, {})


def test_what_looks_like_a_bundle_is_skipped_with_a_reason(root):
    reasons = {
        "a/v3": "named by a number",
        "a/03": "named by a number",
        "flat": "numbered folder",
        "bad name/1": "a model's name",
        "team/c/1": "too deep",
    }
    for place in [*reasons, ".staging-1"]:
        shutil.copytree(root / "b" / "1", root / place)
    contents = ModelsFolder(ServerSettings(root, only="a")).read()
    reasons["b"] = "--only"
    assert versions(contents) == {"a": [1, 2]}
    assert contents.skipped.keys() == {root / place for place in reasons}
    assert all(reason in contents.skipped[root / place] for place, reason in reasons.items())


@pytest.mark.parametrize(("inside", "away"), [("", {"a", "b"}), ("a", {"a"})])
def test_a_volume_that_is_unmounted_is_away_until_it_is_back(root, inside, away):
    folder = ModelsFolder(ServerSettings(root, empty_grace=0))
    folder.read()
    real = unmount(root / inside)
    assert [folder.read().away.keys() for _ in range(2)] == [away, away]
    real.rename(root / inside)
    assert (versions(folder.read()), folder.read().away) == ({"a": [1, 2], "b": [1]}, {})


@pytest.mark.parametrize(("grace", "away"), [(0, set()), (1000, {"b"})])
def test_a_deleted_model_is_gone_at_once_and_the_last_after_the_grace(root, grace, away):
    folder = ModelsFolder(ServerSettings(root, empty_grace=grace))
    folder.read()
    shutil.rmtree(root / "a")
    assert folder.read().away == {}
    shutil.rmtree(root / "b" / "1")
    assert folder.read().away.keys() == away


def test_one_mounted_model_outlasts_its_volume_but_not_its_deletion(root):
    mount = root / "a"
    pin(mount, 1)
    set_alias(mount, "next", 2)
    shutil.copytree(mount / "1", mount / "old")

    def served():
        paths = "/predict", "/v1/models/iris/versions/next/predict"
        return [server.post(path, content=QASM).json().get("version") for path in paths]

    with Server(mount, "--name", "iris", "--poll", 0.01, "--empty-grace", 0) as server:
        assert served() == [1, 2]
        real = unmount(mount)
        wait_for(lambda: any("unmounted" in e["reason"] for e in server.events("refused")))
        assert served() == [1, 2]
        real.rename(mount)
        pin(mount, None)
        wait_for(lambda: served() == [2, 2])
        assert [event["path"] for event in server.events("skipped")] == [str(mount / "old")]
        for version in "12":
            shutil.rmtree(mount / version)
        wait_for(lambda: server.get("/readyz").status_code == 503)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["vanishes", "fails to read"])
def test_a_version_that_was_being_loaded_as_its_volume_failed_is_loaded_later(
    root, monkeypatch, fault
):
    def read_badly(folder):
        if fault == "vanishes":
            root.rename(root.with_name("away"))
            return read_bundle(folder)
        with mock.patch("os.open", side_effect=EIO), mock.patch("io.open", side_effect=EIO):
            return read_bundle(folder)

    def served():
        asyncio.run(registry.refresh())
        return registry.listing("b").default.model.version

    settings, table = ServerSettings(root, only="b"), CounterTable(allocate(1), 0)
    with contextlib.closing(Registry(settings, "tuned", DEFAULT_LIMITS, table)) as registry:
        assert served() == 1
        publish(random_bundle(), root, "b")
        with monkeypatch.context() as patch:
            patch.setattr("eqs_serve.server.loaded.read_bundle", read_badly)
            assert served() == 1
        if fault == "vanishes":
            root.with_name("away").rename(root)
        assert served() == 2
