import json
import shlex
import signal
import subprocess
import sys

import pytest

from eqs_serve import load_bundle
from eqs_serve.cli import main
from tests.conftest import ROOT
from tests.datasets import accuracy, clusters, qiskit_circuit, write_folders
from tests.server.harness import need, wait_for

EQS = [sys.executable, "-m", "eqs_serve"]
TEST = clusters(seed=1, spread=0.7)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with `data/{train,test}` and the model `models/m`."""
    folder = tmp_path_factory.mktemp("home")
    write_folders(clusters(spread=0.7), folder / "data/train")
    write_folders(TEST, folder / "data/test")
    command = [*EQS, "build", "data", "--name", "m", "--baseline", "--json"]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
    assert json.loads(done.stdout)["path"] == "models/m/1"
    return folder


@pytest.fixture
def eqs(home, capsys, monkeypatch):
    monkeypatch.chdir(home)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_inspect_counts_the_gates_that_qiskit_finds(eqs, home):
    about = json.loads(eqs("inspect models/m/1 --json")[1])
    assert (about["qubits"], about["labels"]) == (3, ["a", "b", "c"])
    for entry in about["circuits"]:
        circuit = qiskit_circuit((home / "models/m/1" / entry["file"]).read_text())
        assert entry["cx"] == circuit.count_ops()["cx"] == 3 * entry["two_qubit_gates"]
    assert about["circuits"][-1]["file"] in eqs("inspect models/m/1")[1]


@pytest.mark.parametrize("backend", ["tuned", "qulacs"])
def test_evaluate_uses_the_test_part_and_agrees_with_the_library(eqs, backend):
    result = json.loads(
        eqs(f"evaluate models/m/1 data --shots 8 --seed 4 --backend {backend} --json")[1]
    )
    model = load_bundle("models/m/1", backend=backend)
    assert (result["samples"], result["mean_shots"]) == (60, 8)
    assert result["accuracy"] == pytest.approx(accuracy(model, TEST, shots=8, seed=4))
    assert result["kernel_accuracy"] == pytest.approx(accuracy(model, TEST, method="kernel"))


def test_predict_prints_a_line_for_each_input_and_fails_if_one_is_bad(eqs, home):
    (home / "bad.qasm").write_text("qreg q[3];\nx q[3];")
    status, out, err = eqs(
        "predict models/m/1 data/test/a/0.qasm bad.qasm gone.qasm data/test/b --shots 0"
    )
    lines = [json.loads(line) for line in out.splitlines()]
    assert (
        lines[0]["scores"]
        == load_bundle("models/m/1").predict(TEST.samples[0].text, shots=0).scores
    )
    assert ["error" in line for line in lines] == [False, True, True] + 20 * [False]
    assert status == 1
    assert err.startswith("eqs: error: bad.qasm:2: q[3] does not exist")


@pytest.mark.parametrize("command", ["refit", "tune"])
def test_adapting_publishes_the_next_version(eqs, command):
    about = json.loads(eqs(f"{command} models/m/1 data --split test --json")[1])
    assert about["version"] > 1
    assert (about["parent"]["version"], about["parent"]["step"]) == (1, command)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("inspect nowhere", "nowhere is not a folder"),
        ("build nowhere --name m", "nowhere does not exist"),
        ("build data --name ../m", "cannot name a model"),
        ("build data --name m --fidelity 2", "--fidelity must be a number from 0.0 to 1.0"),
        ("build data --name m --coupling star", "--coupling must be"),
        ("evaluate models/m data --shots -1", "shots must be"),
        ("evaluate models/m data --max-input-gates 0", "--max-input-gates must be"),
    ],
)
def test_a_failure_is_one_clear_message(eqs, line, complaint):
    status, out, err = eqs(line + " --json")
    assert (status, out) == (1, "")
    assert complaint in err.splitlines()[-1]


@pytest.mark.slow
def test_a_killed_build_leaves_no_version_and_resumes(tmp_path):
    write_folders(clusters([30] * 6, 6, spread=0.6), tmp_path / "data")
    command = [*EQS, "build", "data", "--name", "m", "--max-gates", "8"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: list(tmp_path.glob("models/.resume-*/aqce*.npz")), "a checkpoint")
        process.kill()
    assert not (tmp_path / "models/m").exists()
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "resuming" in done.stderr
    assert load_bundle(tmp_path / "models/m").version == 1


@pytest.mark.slow
def test_the_demo_prints_a_curl_line_that_works(tmp_path):
    need("curl")
    with subprocess.Popen(
        [*EQS, "demo", "--port", "0"], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            curl = shlex.split(next(line for line in demo.stdout if line.startswith("curl")))
            answer = json.loads(
                subprocess.run([*curl, "--noproxy", "*"], capture_output=True, check=True).stdout
            )
        finally:
            demo.send_signal(signal.SIGTERM)
    assert (answer["model"], answer["label"]) == ("digits", "0")


def test_the_shipped_bundle_reads_its_example():
    example = (ROOT / "models/digit-0.qasm").read_bytes()
    assert load_bundle(ROOT / "models/digits").predict(example, seed=0).label == "0"
