import gzip
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from eqs_serve import InputError, Model, QasmError
from eqs_serve.bundle import ReadoutCircuit
from eqs_serve.engine.dense.overlaps import Overlaps
from tests.datasets import qiskit_circuit, qiskit_state
from tests.samples import random_bundle, random_qasm

BACKENDS = ["tuned", "qulacs"]
TEXT = random_qasm(3, 7)


def final_states(bundle, text):
    return [qiskit_state(text).evolve(qiskit_circuit(c.qasm)) for c in bundle.circuits]


def moments(bundle, text):
    """By Qiskit: the scores, and their variance for one shot of each circuit."""
    mean, variance = bundle.bias.copy(), 0
    for circuit, state in zip(bundle.circuits, final_states(bundle, text), strict=True):
        listed = state.probabilities(circuit.measured and list(circuit.measured))[circuit.outcomes]
        mean += listed @ circuit.weights
        variance += listed @ circuit.weights**2 - (listed @ circuit.weights) ** 2
    return mean, variance


def values(mapping):
    return np.array(list(mapping.values()))


def on_two_qubits():
    bundle = random_bundle(4)
    changes = {"measured": (3, 1), "outcomes": np.array([2, 1])}
    return replace(bundle, circuits=tuple(replace(c, **changes) for c in bundle.circuits))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    "bundle",
    [random_bundle(1), random_bundle(5), random_bundle(7, rank=128), on_two_qubits()],
    ids=["one qubit", "few outcomes", "all outcomes", "a subset of the qubits"],
)
def test_exact_scores_and_counts_match_qiskit(backend, bundle):
    model, text = Model(bundle, backend=backend), random_qasm(bundle.num_qubits, 3)
    expected, _ = moments(bundle, text)
    prediction = model.predict(text, shots=0)
    assert values(prediction.scores) == pytest.approx(expected, abs=1e-5)
    assert prediction.label == bundle.labels[expected.argmax()]
    assert values(prediction.probabilities) == pytest.approx(softmax(expected), abs=1e-5)
    assert (prediction.shots, prediction.standard_errors, prediction.resolved) == (0, None, None)
    counts = [state.probabilities_dict() for state in final_states(bundle, text)]
    assert values(model.predict_counts(counts).scores) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("bundle", [random_bundle(), random_bundle(rank=8), on_two_qubits()])
def test_shot_scores_have_the_mean_and_variance_of_a_multinomial(backend, bundle):
    model, text = Model(bundle, backend=backend), random_qasm(bundle.num_qubits, 3)
    mean, variance = moments(bundle, text)
    drawn = [model.predict(text, shots=200, seed=seed) for seed in range(1500)]
    scores = np.array([values(prediction.scores) for prediction in drawn])
    assert (np.abs(scores.mean(axis=0) - mean) < 4 * np.sqrt(variance / 200 / 1500)).all()
    assert scores.var(axis=0) == pytest.approx(variance / 200, rel=0.15)
    reported = np.mean([values(prediction.standard_errors) ** 2 for prediction in drawn], axis=0)
    assert reported == pytest.approx(variance / 200, rel=0.03)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_seed_fixes_the_answer_however_the_file_is_saved(backend):
    first, second = (Model(random_bundle(), backend=backend) for _ in range(2))
    saved = gzip.compress(("// note\n" + TEXT).replace("\n", "\r\n").encode("utf-16"))
    assert first.predict(TEXT, seed=5) == second.predict(saved, seed=5)
    assert first.predict(TEXT, seed=5) != first.predict(TEXT, seed=6)
    assert first.predict(TEXT) != first.predict(TEXT)
    assert first.predict(TEXT).shots == 1000


def test_the_kernel_method_is_the_sum_over_support_states():
    bundle = random_bundle()
    baseline = bundle.baseline
    kernel = np.abs(baseline.states.conj() @ qiskit_state(TEXT).data) ** 2
    prediction = Model(bundle).predict(TEXT, method="kernel")
    expected = baseline.bias + kernel @ baseline.coefficients
    assert values(prediction.scores) == pytest.approx(expected, abs=1e-5)
    assert (prediction.circuits, prediction.shots) == (4, 0)
    with pytest.raises(InputError, match="build it with --baseline"):
        Model(random_bundle(support=0)).predict(TEXT, method="kernel")


@pytest.mark.parametrize("rows_imaginary", [0, 1e-3, 1])
@pytest.mark.parametrize("state_imaginary", [0, 1e-3, 1])
def test_overlaps_are_right_for_real_and_complex_states(rows_imaginary, state_imaginary):
    generator = np.random.default_rng(0)
    parts = generator.normal(size=(2, 6, 32))
    states = parts[0] + 1j * parts[1] * np.array([state_imaginary] + 5 * [rows_imaginary])[:, None]
    states *= np.exp(1j * generator.normal(size=(6, 1))) / np.linalg.norm(states, axis=1)[:, None]
    found = Overlaps(states[1:].astype(np.complex64))(states[:1].astype(np.complex64))[0]
    assert found == pytest.approx(np.abs(states[1:].conj() @ states[0]) ** 2, abs=5e-7)


def coin(chance):
    """A model whose first label wins if qubit 0 reads 1 more than half the time, and an input."""
    circuit = ReadoutCircuit("qreg q[1];", 0, np.array([1]), np.array([[1.0, 0.0]]))
    bundle = replace(
        random_bundle(1, "ab", support=0), circuits=(circuit,), bias=np.array([0, 0.5])
    )
    return Model(bundle), f"qreg q[1]; ry({2 * np.arcsin(chance**0.5)}) q[0];"


def test_a_clear_winner_stops_early_and_a_near_tie_spends_all_shots():
    model, text = coin(0.9)
    clear = model.predict(text, shots=10_000, confidence=0.99, seed=0)
    assert (clear.label, clear.resolved) == ("a", True)
    assert (clear.shots, clear.total_shots, clear.rounds) == (256, 256, 1)
    model, text = coin(0.5001)
    close = model.predict(text, shots=10_000, confidence=0.99, seed=0)
    assert (close.shots, close.resolved) == (10_000, False)


def test_repeated_looks_do_not_raise_the_risk_of_a_wrong_winner():
    model, text = coin(0.5001)  # the worst case: any winner named is a guess
    drawn = [model.predict(text, shots=8192, confidence=0.9, seed=seed) for seed in range(1500)]
    assert 0 < np.mean([p.resolved and p.label == "b" for p in drawn]) < 0.1


def test_a_few_agreeing_shots_resolve_nothing():
    model, _ = coin(1)
    assert model.predict_counts({"1": 2}).resolved is False
    counted = model.predict_counts([{"1": 75, "0": 25}])
    assert (counted.resolved, counted.shots) == (True, 100)
    assert counted.standard_errors["a"] == pytest.approx((0.75 * 0.25 / 100) ** 0.5)


@pytest.mark.parametrize(
    ("counts", "complaint"),
    [
        ([{"000": 1}], "runs 3 circuits, and counts came for 1"),
        ([{"00": 1}] * 3, r"counts\[0\]: '00' is not a string of 3 bits"),
        ([{"000": 1}, {"0x1": 1}, {}], r"counts\[1\]: '0x1'"),
        ([{"000": -1}] * 3, "not a count"),
        ([{"000": 1}, {"000": 1}, {}], r"counts\[2\] holds no shots"),
    ],
)
def test_bad_counts_are_named(counts, complaint):
    with pytest.raises(InputError, match=complaint):
        Model(random_bundle()).predict_counts(counts)


@pytest.mark.parametrize(
    "options",
    [
        {"shots": -1},
        {"shots": 1.5},
        {"shots": True},
        {"seed": -1},
        {"method": "x"},
        {"confidence": 1},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Model(random_bundle()).predict(TEXT, **options)


def test_a_circuit_of_another_width_names_both():
    with pytest.raises(QasmError, match="has 4 qubits, and the model takes 3"):
        Model(random_bundle()).predict(random_qasm(4, 0))


@pytest.mark.parametrize("shots", [1, 2, 5])
def test_a_few_shots_never_claim_to_be_exact(shots):
    model = Model(bundle := random_bundle())
    errors = [values(model.predict(TEXT, shots=shots, seed=n).standard_errors) for n in range(50)]
    assert (np.array(errors) > 0.3 * np.sqrt(moments(bundle, TEXT)[1] / shots)).all()


def test_an_input_of_another_kind_is_told_what_to_become(tmp_path):
    circuit, path = Model(random_bundle()).predict_batch([qiskit_circuit(TEXT), tmp_path])
    assert "not a QuantumCircuit: export the circuit" in str(circuit)
    assert "not a path: pass the file's contents" in str(path)
