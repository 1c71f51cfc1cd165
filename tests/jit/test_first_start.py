"""Real commands on a compile cache that lacks something."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from eqs_serve import load_bundle
from eqs_serve.jit.cache import writable_folder
from tests.conftest import ROOT
from tests.samples import random_qasm
from tests.server.harness import PATIENCE, Server, eqs

DIGITS, DIGIT = ROOT / "models/digits", ROOT / "models/digit-0.qasm"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A folder with a model of every stored format, after `eqs warm` for all of them."""
    folder = tmp_path_factory.mktemp("stored")
    for bundle in (ROOT / "tests/bundle/formats").iterdir():
        shutil.copytree(bundle, folder / f"m{bundle.name}/1")
    assert eqs("warm", *folder.iterdir()).returncode == 0
    return folder


def cache_without(part, root):
    """Compiling everything would take a minute, so the rest comes from the tests' own cache."""
    (folder := root / writable_folder().name).mkdir()
    for file in writable_folder().glob("*.code"):
        if part not in file.name:
            shutil.copy(file, folder)
    return {"NUMBA_CACHE_DIR": str(root)}


@pytest.mark.slow
def test_a_command_names_what_it_compiles_once_and_compiles_only_what_it_needs(stored, tmp_path):
    command = [sys.executable, "-m", "eqs_serve", "predict", DIGITS, DIGIT, "--shots", "0"]
    env = os.environ | cache_without("scanner", tmp_path)
    for file in tmp_path.glob("*/*.mps.*"):
        file.unlink()
    first, second = (
        subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE)
        for _ in range(2)
    )
    assert (first.stderr, second.stderr) == (
        "compiling the OpenQASM reader, once for this machine\n",
        "",
    )
    assert json.loads(first.stdout) == json.loads(second.stdout)
    assert not [*tmp_path.glob("*/*.mps.*")]


def requests_for(model):
    """Bodies that between them take every route through the server."""
    text = random_qasm(model.num_qubits, 5, layers=1)
    inputs = [{"qasm": text}, {"qasm": [text + "pow(0.5) @ x q[0];", text + " " * 300_000]}]
    if encoder := model.bundle.encoder:
        row = [column.typical for column in encoder.columns or ()] or [0.3] * encoder.num_features
        inputs += [{"features": row}, {"features": [row] * 70}]
    goal = {"standard_error": 1.0} if model.bundle.task == "regress" else {"confidence": 0.9}
    options = [{}, {"shots": 0}, {"seed": 1}, goal]
    if model.bundle.baseline:
        options.append({"method": "kernel"})
    return [given | asked for given in inputs for asked in options]


def test_a_server_compiles_before_it_is_ready_and_never_after(stored, tmp_path):
    """Loading code from the cache counts too, as it would have been compiled on a first start."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "def note(event, arguments):\n"
        "    if event == 'open' and str(arguments[0]).endswith('.code'):\n"
        '        print(\'{"event":"code","file":"%s"}\' % arguments[0], file=sys.stderr)\n'
        "sys.addaudithook(note)\n"
    )
    env = cache_without("long_json", tmp_path) | {"PYTHONPATH": str(tmp_path)}
    with Server(stored, env=env) as server:
        assert [event["part"] for event in server.events("compiling")] == ["the JSON reader"]
        loaded = server.events("code")
        for folder in stored.iterdir():
            for body in requests_for(load_bundle(folder)):
                server.post(f"/v1/models/{folder.name}/predict", json=body).raise_for_status()
        assert server.events("code") == loaded != []
