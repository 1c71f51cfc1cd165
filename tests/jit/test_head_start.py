"""Real commands on an empty compile cache, against the library on a full one."""

import fcntl
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from eqs_serve import load_bundle
from tests.conftest import ROOT
from tests.samples import random_qasm
from tests.server.harness import PATIENCE, Server, wait_for

DIGITS, DIGIT = ROOT / "models/digits", ROOT / "models/digit-0.qasm"


def predict(cache, *arguments):
    command = [sys.executable, "-m", "eqs_serve", "predict", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=cache.env, text=True, **pipes)


def compilers(cache):
    return [
        process
        for process in psutil.process_iter(["cmdline", "environ"])
        if "eqs_serve.jit" in " ".join(process.info["cmdline"] or ())
        and (process.info["environ"] or {}).get("NUMBA_CACHE_DIR") == str(cache.folder.parent)
    ]


def input_for(model):
    if encoder := model.bundle.encoder:
        typical = [column.typical for column in encoder.columns or ()]
        return {"features": typical or [0.3] * encoder.num_features}
    return {"qasm": random_qasm(model.num_qubits, 5, layers=1)}


def test_a_first_prediction_needs_no_machine_code_and_leaves_no_process(fresh):
    expected = load_bundle(DIGITS).predict(DIGIT.read_text(), shots=0).scores
    out, err = predict(fresh, DIGITS, DIGIT, "--shots", 0).communicate(timeout=PATIENCE)
    assert (json.loads(out)["scores"], err) == (pytest.approx(expected, abs=1e-4), "")
    assert not compilers(fresh)
    assert not fresh.files("_simulate")


def test_what_is_too_much_for_python_waits_for_machine_code(stored, fresh, tmp_path):
    fresh.fill(but="start_reading")
    calls = [f"gate g{n} a {{ {f'g{n - 1} a; ' * 10} }}" for n in range(1, 6)]
    text = "\n".join(["qreg q[6]; gate g0 a { s a; }", *calls, "h q; g5 q;"])
    (tmp_path / "deep.qasm").write_text(text)
    out, _ = predict(fresh, DIGITS, tmp_path / "deep.qasm", "--shots", 0).communicate()
    assert json.loads(out)["scores"] == load_bundle(DIGITS).predict(text, shots=0).scores
    assert fresh.files("start_reading")


def test_a_server_answers_for_every_format_with_nothing_compiled_and_seeds_wait(stored, fresh):
    models = {folder.name: load_bundle(folder) for folder in stored.iterdir()}

    def scores(name, **options):
        body = input_for(models[name]) | options
        answer = server.post(f"/v1/models/{name}/predict", json=body).raise_for_status().json()
        return answer.get("scores") or {"value": answer["value"]}

    def check_plain_route(name, model):
        given = input_for(model)
        exact = model.predict(**given, shots=0).scores
        assert scores(name, shots=0) == pytest.approx(exact, rel=1e-4, abs=1e-4)
        drawn = model.predict(**given, shots=10**8)
        error = (
            max(drawn.standard_errors.values()) if drawn.standard_errors else drawn.standard_error
        )
        assert scores(name, shots=10**8) == pytest.approx(exact, abs=7 * error + 1e-4)
        goal = {"confidence": 0.9} if drawn.label else {"standard_error": 1.0}
        assert scores(name, **goal).keys() == exact.keys()
        if model.bundle.baseline:
            kernel = model.predict(**given, method="kernel").scores
            assert scores(name, method="kernel") == pytest.approx(kernel, rel=1e-4, abs=1e-4)

    with (fresh.folder / "compiler.lock").open("w") as lock, ThreadPoolExecutor(99) as threads:
        fcntl.flock(lock, fcntl.LOCK_EX)  # as if another command's compiler were at work
        with Server(stored, "--timeout", PATIENCE, env=fresh.env) as server:
            seeded = {name: threads.submit(scores, name, seed=3) for name in models}
            try:
                for name, model in models.items():
                    check_plain_route(name, model)
                bad = server.post("/v1/models/m1/predict", content="qreg q[1];\nnonsense q;")
                assert (bad.status_code, "nonsense" in bad.json()["error"]) == (400, True)
                assert not fresh.files()
                assert not any(answer.done() for answer in seeded.values())
            finally:
                fresh.fill()
                fcntl.flock(lock, fcntl.LOCK_UN)
            for name, model in models.items():
                given = input_for(model)
                assert seeded[name].result() == model.predict(**given, seed=3).scores
                assert scores(name, shots=0) == model.predict(**given, shots=0).scores
            wait_for(lambda: server.events("compiled"), "the event")
            assert server.metric("eqs_simulator_throughput", model="m1") > 0


def test_a_killed_server_leaves_no_compiler(stored, fresh):
    with Server(stored, "--only", "m1", env=fresh.env) as server:
        wait_for(lambda: compilers(fresh), "the compiler to start")
        server.process.kill()
        wait_for(lambda: not compilers(fresh), "the compiler to end")
    assert not fresh.files("_simulate")


def test_warming_leaves_a_server_nothing_to_compile(stored, fresh):
    fresh.fill(but="start_reading")
    command = [sys.executable, "-m", "eqs_serve", "warm", *stored.iterdir()]
    subprocess.run(command, env=fresh.env, check=True)
    with Server(stored, env=fresh.env) as server:
        assert not server.events("compiling")
