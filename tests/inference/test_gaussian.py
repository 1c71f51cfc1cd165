"""The Gaussian readout, against its rule in plain NumPy on Qiskit's states."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Pauli, Statevector

from eqs_serve import BundleError, Model
from eqs_serve.bundle import BasisCircuit, Bundle, Gaussians
from eqs_serve.inference.export import Exporter

WIDTH, GAMMA = 6, 0.6
TEXTS = [f"qreg q[{WIDTH}]; {gates}" for gates in ("h q;", "sdg q; h q;", "")]
GENERATOR = np.random.default_rng(0)
CENTRES, WEIGHTS = GENERATOR.uniform(0, 0.6, (7, 3 * WIDTH)), GENERATOR.normal(size=(7, 3))


def bundle_of(weights=WEIGHTS, centres=CENTRES, **more):
    circuits = tuple(
        BasisCircuit(t, 0, c) for t, c in zip(TEXTS, np.hsplit(centres, 3), strict=True)
    )
    labels = ("a", "b", "c") if weights.shape[1] == 3 else ("value",)
    parts = labels, WIDTH, 400, circuits, np.zeros(len(labels)), (np.empty(0),) * len(labels), 20
    return Bundle(*parts, gaussians=Gaussians(GAMMA, weights), **more)


def entangled():
    """Its qubits nearly always read alike, so their noise adds up."""
    circuit = QuantumCircuit(WIDTH)
    circuit.ry(1.9, 0)
    for qubit in range(1, WIDTH):
        circuit.cx(0, qubit)
        circuit.rx(0.1 * qubit, qubit)
    return circuit


QASM = qasm2.dumps(entangled())
STATE = Statevector(entangled())
POINT = [STATE.expectation_value(Pauli(a), [q]).real for a in "XYZ" for q in range(WIDTH)]
EXACT = np.exp(-GAMMA / 2 * np.square(POINT - CENTRES).sum(axis=1)) @ WEIGHTS


@pytest.mark.parametrize("simulator", ["dense", "mps"])
def test_exact_scores_follow_the_rule(simulator):
    answer = Model(bundle_of(simulator=simulator)).predict(QASM, shots=0)
    np.testing.assert_allclose(list(answer.scores.values()), EXACT, atol=1e-5)


def test_few_shots_leave_no_bias():
    """Uncorrected, the noise of the means would shrink every score by a tenth."""
    model, qasm = Model(bundle_of()), f"qreg q[{WIDTH}]; ry(0.9) q; rz(0.8) q;"
    scores = [list(model.predict(qasm, shots=30, seed=s).scores.values()) for s in range(1000)]
    exact = list(model.predict(qasm, shots=0).scores.values())
    np.testing.assert_allclose(np.mean(scores, axis=0), exact, atol=0.03 * np.abs(exact).max())


def test_the_errors_are_those_of_correlated_qubits():
    model = Model(bundle_of())
    answers = [model.predict(QASM, shots=200, seed=seed) for seed in range(500)]
    scores = np.array([list(answer.scores.values()) for answer in answers])
    errors = np.array([list(answer.standard_errors.values()) for answer in answers])
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=0)), scores.std(axis=0), rtol=0.12)


def test_a_race_stops_early_for_a_clear_lead_and_seldom_resolves_a_tie():
    clear = Model(bundle_of()).predict(QASM, shots=100_000, confidence=0.99, seed=0)
    assert (clear.label, clear.resolved) == ("abc"[EXACT.argmax()], True)
    assert clear.total_shots < 30_000
    tied = Model(bundle_of().with_weights(WEIGHTS, bias=-EXACT))
    answers = [tied.predict(QASM, shots=4000, confidence=0.9, seed=seed) for seed in range(200)]
    assert np.mean([answer.resolved for answer in answers]) <= 0.2


def test_a_value_gets_the_standard_error_that_is_asked_for():
    model = Model(bundle_of(WEIGHTS[:, :1], task="regress"))
    answers = [model.predict(QASM, standard_error=0.02, seed=seed) for seed in range(60)]
    assert all(answer.resolved for answer in answers)
    assert 0.01 < np.sqrt(np.mean([(answer.value - EXACT[0]) ** 2 for answer in answers])) < 0.026


def test_the_exported_rule_gives_the_scores_of_the_counts():
    bundle = bundle_of()
    exporter, model = Exporter(bundle, 2), Model(bundle)
    rule, counts, distances = exporter.scoring(["x", "y", "z"]), [], 0
    for text, about in zip(exporter.texts(model.read(QASM)), rule["circuits"], strict=True):
        circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        state.seed(0)
        counts.append({str(bits): int(n) for bits, n in state.sample_counts(50).items()})
        z = sum(n * (1 - 2 * np.array([*map(int, b[::-1])])) for b, n in counts[-1].items()) / 50
        distances += (np.square(z - about["centres"]) - (1 - z**2) / 49).sum(axis=1)
    expected = rule["bias"] + np.exp(-rule["gamma"] / 2 * distances) @ rule["weights"]
    np.testing.assert_allclose(list(model.predict_counts(counts).scores.values()), expected, 1e-6)


def test_centres_that_do_not_fit_are_refused():
    with pytest.raises(BundleError, match="the centres' weights must have shape"):
        bundle_of(WEIGHTS[1:])
    with pytest.raises(BundleError, match="its centres must lie between"):
        bundle_of(centres=CENTRES * np.nan)
