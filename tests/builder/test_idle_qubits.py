"""Models of circuits for a whole chip, against Qiskit and the models of the narrow circuits."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector

from eqs_builder import (
    BuildSettings,
    Dataset,
    FeatureSettings,
    adapt,
    build,
    read_dataset,
    read_features,
)
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_serve import InputError, load_bundle
from eqs_serve.cli import main
from eqs_serve.engine.dense import engine
from eqs_serve.inference import Options
from eqs_serve.qasm import Register, read_qasm
from tests.datasets import clusters, qiskit_circuit, qiskit_state, write_folders

CHIP, SMALL = Register(127, (9, 64, 100)), Register(12, (1, 4, 10))
QUICK = BuildSettings("paper", rank=2, max_gates=4, shots=4000, baseline=True)
NARROW = clusters((12, 12))


def widen(text, register):
    text = text.decode().replace("qreg q[3]", "qreg q[all]")
    text = re.sub(r"q\[(\d)]", lambda found: f"q[{register.active[int(found[1])]}]", text)
    return text.replace("q[all]", f"q[{register.width}]")


def write_wide(folder, register, extra=""):
    samples = [replace(s, text=(widen(s.text, register) + extra).encode()) for s in NARROW.samples]
    return write_folders(Dataset(samples, register.width), folder)


def scores(answer):
    return np.array(list(answer.scores.values()))


def final_states(bundle, text):
    """After each C†, on all the qubits that the text declares."""
    start, active = qiskit_state(text), list(bundle.register.active)
    return [start.evolve(qiskit_circuit(circuit.qasm), active) for circuit in bundle.circuits]


def qiskit_scores(bundle, text):
    total, active = bundle.bias.copy(), bundle.register.active
    idle = [qubit for qubit in range(bundle.register.width) if qubit not in active]
    for circuit, final in zip(bundle.circuits, final_states(bundle, text), strict=True):
        read = [active[qubit] for qubit in circuit.measured or ()] or [*active, *idle]
        total += final.probabilities(read)[circuit.outcomes] @ circuit.weights
    return total


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("idle")
    for name, register in (("chip", CHIP), ("small", SMALL)):
        build(write_wide(home / name, register), name, home / "models", QUICK)
    build(write_folders(NARROW, home / "narrow"), "narrow", home / "models", QUICK)
    return home


PLAIN = widen(NARROW.samples[0].text, SMALL)
STRAY = PLAIN + "ry(0.9) q[7]; cx q[7], q[4]; rx(0.4) q[0];"


def test_circuits_for_a_chip_give_the_model_of_the_narrow_ones(home):
    chip, narrow = load_bundle(home / "models/chip"), load_bundle(home / "models/narrow")
    assert (chip.num_qubits, chip.bundle.register, narrow.bundle.register) == (3, CHIP, None)
    manifests = [
        (home / f"models/{name}/1/manifest.json").read_text() for name in ("chip", "narrow")
    ]
    assert [json.loads(text)["format_version"] for text in manifests] == [2, 1]
    assert "register" not in manifests[1]
    text, chip = clusters(seed=1).samples[0].text, pickle.loads(pickle.dumps(chip))
    for method in ("surrogate", "kernel"):
        answer = chip.predict(widen(text, CHIP), method=method, seed=1)
        assert answer.scores == pytest.approx(narrow.predict(text, method=method, seed=1).scores)
        assert not answer.warnings


@pytest.mark.parametrize("backend", ["tuned", "qulacs", "aer"])
def test_an_input_that_uses_idle_qubits_is_refused(home, backend):
    model = load_bundle(home / "models/small", backend=backend)
    plain, *strays = model.predict_batch([PLAIN, STRAY, read_qasm(STRAY)], shots=50_000, seed=0)
    errors = np.array(list(plain.standard_errors.values()))
    assert (np.abs(scores(plain) - qiskit_scores(model.bundle, PLAIN)) < 4 * errors).all()
    assert ["gates act on qubits 0, 7, idle in training" in str(s) for s in strays] == [True] * 2


def test_a_small_chip_s_other_qubits_are_refused_too(tmp_path):
    data = write_wide(tmp_path / "data", Register(5, (0, 1, 2)))
    model = load_bundle(build(data, "m", tmp_path, QUICK))
    with pytest.raises(InputError, match="qubits 3, 4, idle in training"):
        model.predict(widen(NARROW.samples[0].text, Register(5, (2, 3, 4))))


def test_a_device_needs_room_only_for_the_active_qubits(home):
    model = load_bundle(home / "models/small", backend=GenericBackendV2(3, seed=0))
    assert model.predict(PLAIN).label == NARROW.samples[0].label


def test_what_was_read_without_the_model_is_placed_on_its_qubits(home, tmp_path):
    model = load_bundle(home / "models/small")
    (answer,) = model.score_batch([model.circuit_of(read_qasm(PLAIN))], Options(shots=0))
    assert scores(answer) == pytest.approx(qiskit_scores(model.bundle, PLAIN), abs=1e-4)
    elsewhere = read_dataset(write_wide(tmp_path, Register(12, (1, 4, 9))))
    with pytest.raises(InputError, match="qubit 9, idle in training"):
        model.circuit_of(elsewhere.samples[0].parsed)
    with pytest.raises(InputError, match="has 4 qubits, and the model takes"):
        model.prepare(read_qasm("qreg q[4];"))


def test_counts_of_all_the_declared_qubits_bear_some_noise_on_the_idle_ones(home):
    model = load_bundle(home / "models/small")

    def counts(text):
        return [final.probabilities_dict() for final in final_states(model.bundle, text)]

    answer = model.predict_counts(counts(PLAIN + "rx(0.4) q[0]; rx(0.4) q[7];"))
    assert scores(answer) == pytest.approx(qiskit_scores(model.bundle, PLAIN), abs=1e-4)
    with pytest.raises(InputError, match="qubit 7, idle in training, read 1 in 19% of the shots"):
        model.predict_counts(counts(STRAY))


@pytest.mark.parametrize("gates", [False, True])
def test_adapting_keeps_the_register(home, tmp_path, gates, monkeypatch):
    monkeypatch.setattr(engine, "_MAX_ROW_BYTES", 0)
    parent = build(home / "small", "m", tmp_path, QUICK)
    data = write_wide(tmp_path / "data", SMALL)
    child = load_bundle(adapt(parent, read_dataset(data) if gates else data, gates=gates))
    assert child.bundle.register == SMALL
    answers = child.predict_batch([s.text for s in read_dataset(data).samples], shots=0)
    assert [answer.label for answer in answers] == [sample.label for sample in NARROW.samples]


@pytest.mark.parametrize(
    ("text", "parts"), [("0-4/5,10", "1,4/10"), ("10/2", "10"), (None, "1,4/10")]
)
def test_subsystems_name_qubits_as_the_inputs_do(home, tmp_path, text, parts):
    settings = BuildSettings(kernel="projected", subsystems=text, baseline=True)
    model = load_bundle(build(home / "small", "m", tmp_path, settings))
    assert model.bundle.settings["subsystems"] == parts
    found = scores(model.predict(PLAIN, shots=0))
    assert found == pytest.approx(qiskit_scores(model.bundle, PLAIN), abs=1e-3)
    assert found == pytest.approx(scores(model.predict(PLAIN, method="kernel")), abs=1e-3)


def test_an_encoder_for_a_chip_gives_a_model_of_its_own_qubits(tmp_path):
    rows = np.random.default_rng(0).uniform(0, 2, (40, 2))
    lines = [f"{a},{b},{'low' if a + b < 2 else 'high'}" for a, b in rows]
    (tmp_path / "t.csv").write_text("\n".join(["a,b,kind", *lines]))
    encoder = """OPENQASM 3; input float a; input float b; qubit[127] q;
    def turn(qubit target, float by) { ry(by) target; } turn(q[60], a); turn(q[72], b);"""
    data = read_features(tmp_path / "t.csv", "kind", FeatureSettings(encoder, scaling="none"))
    model = load_bundle(build(data, "m", tmp_path, QUICK))
    assert (model.num_qubits, model.register) == (2, Register(127, (60, 72)))
    expected = model.predict("ry(0.2) $60; ry(0.5) $72;", shots=0)
    assert model.predict(features=[0.2, 0.5], shots=0).scores == pytest.approx(expected.scores)
    assert expected.label == "low"


def test_a_coupling_file_names_qubits_as_the_inputs_do(tmp_path):
    (path := tmp_path / "map").write_text("0 1\n1 2\n60 62\n62 61\n61 63\n63 64\n")
    pairs = allowed_pairs(str(path), 4, Register(127, (60, 61, 62, 64)))
    assert pairs.tolist() == [[0, 2], [1, 2], [1, 3]]
    with pytest.raises(InputError, match="joins 1 and 60"):
        allowed_pairs(str(path), 2, Register(127, (1, 60)))


def test_a_narrow_circuit_among_wide_ones_is_a_bad_input(tmp_path):
    (write_wide(tmp_path, CHIP) / "a/odd.qasm").write_bytes(NARROW.samples[0].text)
    with pytest.raises(InputError, match=r"odd\.qasm: it does not fit .* 9, 64, 100 of 127"):
        read_dataset(tmp_path)


def test_a_fault_in_every_wide_circuit_is_named_and_not_their_width(tmp_path):
    with pytest.raises(InputError, match=r"0\.qasm:\d+: gate 'own' is not defined"):
        read_dataset(write_wide(tmp_path, CHIP, "own q[9];"))


def test_the_commands_take_the_wide_circuits(home, tmp_path, capsys):
    def run(*arguments):
        assert not main([*map(str, arguments), "--json"])
        return json.loads(capsys.readouterr().out)

    folder, file = home / "models/chip", home / "chip/b/12.qasm"
    evaluated = run("evaluate", folder, home / "chip", "--seed", 0)
    narrow = run("evaluate", home / "models/narrow", home / "narrow", "--seed", 0)
    assert evaluated == narrow | {"model": "chip"}
    run("export", folder, file, "--output", tmp_path / "out")
    rule = json.loads((tmp_path / "out/scoring.json").read_text())
    assert (rule["qubits"], rule["circuits"][0]["measured"]) == (127, [9, 64, 100])
    counts = []
    for entry, joined in zip(rule["circuits"], rule["inputs"][0]["files"], strict=True):
        wide = qiskit_circuit(file.read_text()).compose(
            qasm2.load(tmp_path / "out" / entry["file"])
        )
        wide.remove_final_measurements()
        appended = QuantumCircuit([wide.qubits[qubit] for qubit in CHIP.active])
        for instruction in wide.data:
            appended.append(instruction)
        ready = qasm2.load(tmp_path / "out" / joined).remove_final_measurements(inplace=False)
        assert Statevector(ready).equiv(Statevector(appended), atol=1e-6)
        counts.append(Statevector(ready).probabilities_dict())
    model = load_bundle(folder)
    expected = model.predict(file.read_text(), shots=0).scores
    assert model.predict_counts(counts).scores == pytest.approx(expected, abs=1e-4)
