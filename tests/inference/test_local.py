"""Models that weigh single qubits and pairs of them."""

import json
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from qiskit import qasm2
from qiskit_aer import AerSimulator

from eqs_serve import BundleError, InputError, Limits, Model, Options
from eqs_serve.bundle import Bundle, LocalCircuit, ReadoutCircuit, publish
from eqs_serve.cli import main
from eqs_serve.engine.terms import Terms
from eqs_serve.inference.readouts import readout_of
from tests.datasets import qiskit_circuit, qiskit_state
from tests.inference.test_model import values
from tests.samples import local_bundle, random_qasm
from tests.server.harness import Server

KINDS = [("dense", "tuned"), ("dense", "qulacs"), ("mps", "tuned")]


def by_the_rule(bits, centres, pairs, sums, weights):
    """One outcome's scores, as an export explains them."""
    z = 1 - 2 * np.array([int(bit) for bit in bits[::-1]]) - centres
    products = [a * b for a, b in combinations_with_replacement(np.dot(sums, z), 2)]
    return np.array([*z, *(z[i] * z[j] for i, j in pairs), *products]) @ weights


def scores_of_outcomes(circuit):
    terms, width = circuit.terms, len(circuit.terms.centres)
    parts = terms.centres, terms.pairs, terms.sums, circuit.weights
    return np.array([by_the_rule(f"{k:0{width}b}", *parts) for k in range(2**width)])


def moments(bundle, text):
    """The mean of the scores and their variance in one shot of each circuit, by Qiskit."""
    mean, variance = bundle.bias, 0
    for circuit in bundle.circuits:
        chances = qiskit_state(text).evolve(qiskit_circuit(circuit.qasm)).probabilities()
        scores = scores_of_outcomes(circuit)
        mean, variance = mean + chances @ scores, variance + chances @ scores**2
        variance -= (chances @ scores) ** 2
    return mean, variance


@pytest.mark.parametrize(("simulator", "backend"), [*KINDS, ("mps", "aer")])
def test_scores_and_their_errors_are_those_of_qiskit(simulator, backend):
    bundle, text = local_bundle(7, simulator, circuits=2, layers=1), random_qasm(7, 5)
    model, (mean, variance) = Model(bundle, backend=backend), moments(bundle, text)
    model.warm_up()
    if backend != "aer":
        assert values(model.predict(text, shots=0).scores) == pytest.approx(mean, abs=1e-4)
    answer, error = model.predict(text, shots=9001, seed=0), np.sqrt(variance / 9001)
    assert (abs(values(answer.scores) - mean) < 4 * error).all()
    assert values(answer.standard_errors) == pytest.approx(error, rel=0.05)
    (means,) = model.measure([model.read(text)], Options(9001, 0))
    weights = np.vstack([circuit.weights for circuit in bundle.circuits])
    assert bundle.bias + means @ weights == pytest.approx(values(answer.scores))


@pytest.mark.parametrize("labels", ["abc", ["value"]])
def test_its_moments_are_those_of_the_same_weights_on_listed_outcomes(labels):
    local = local_bundle(4, "dense", labels, 2, task="classify" if labels == "abc" else "novelty")
    circuits = (
        ReadoutCircuit("qreg q[4];", 0, np.arange(16), scores_of_outcomes(c))
        for c in local.circuits
    )
    counts, found = np.random.default_rng(0).integers(10**6, size=(2, 16)), []
    for readout in map(readout_of, (local, replace(local, circuits=tuple(circuits)))):
        sums, shots = np.zeros((1, readout.width)), counts.sum(axis=1)[None]
        for index, row in enumerate(counts):
            readout.add(sums[0], index, dict(enumerate(row.tolist())))
        moments, spreads = readout.leads(sums, shots)
        found.append(
            [*readout.estimate(sums, shots), readout.deviations(sums, shots), spreads, moments]
        )
    for ours, theirs in zip(*found, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-20)


@pytest.mark.parametrize("shots", [32, 1024])
def test_standard_errors_are_the_spread_of_repeated_answers(shots):
    model = Model(local_bundle(64))
    state = model.prepare(circuit := model.read(random_qasm(64, 0)))
    answers = [model.score(circuit, state, Options(shots, seed)) for seed in range(1000)]
    stated = np.mean([values(answer.standard_errors) for answer in answers], axis=0)
    assert np.std([values(a.scores) for a in answers], axis=0) == pytest.approx(stated, rel=0.1)


@pytest.mark.parametrize("chance", [0.5, 0.002])
def test_a_near_tie_is_wrongly_resolved_no_more_often_than_allowed(chance):
    """The score is above 0 by a hair. With rare flips, the first shots often show none."""
    terms = Terms(np.zeros(8), np.zeros((0, 2), int), np.zeros((0, 8)))
    circuit = LocalCircuit("qreg q[8];", 0, terms, -np.ones((8, 1)))
    bias = np.array([8 * (1 - 2 * chance) + 1e-4])
    bundle = Bundle(("value",), 8, 2048, (circuit,), bias, (bias,), 0, task="novelty")
    model, text = Model(bundle), f"qreg q[8]; ry({2 * np.arcsin(chance**0.5)}) q;"
    answers = [model.predict(text, seed=seed, confidence=0.95) for seed in range(600)]
    assert np.mean([a.resolved and a.label == "outlier" for a in answers]) <= 0.05
    assert model.predict("qreg q[8]; x q;", confidence=0.95).total_shots < 200


def test_a_value_in_large_units_gets_the_standard_error_that_is_asked_for():
    bundle = local_bundle(30, labels=["value"], task="regress").rescaled(1e60, 0)
    model, text = Model(bundle), random_qasm(30, 0)
    answer = model.predict(text, standard_error=5e58, seed=0)
    assert 3e58 < answer.standard_error <= 5e58
    assert abs(answer.value - model.predict(text, shots=0).value) < 2e59
    with pytest.raises(InputError, match="over the limit of 10,000,000"):
        model.predict(text, shots=10**9)


def test_a_seed_gives_the_same_answer_alone_and_in_a_batch():
    model, texts = Model(local_bundle(30, layers=1)), [random_qasm(30, seed) for seed in range(4)]
    assert model.predict_batch(texts, seed=3) == [model.predict(t, seed=3) for t in texts]


def test_an_input_that_the_models_gates_take_over_the_bond_limit_fails_alone():
    model = Model(local_bundle(12, layers=1), limits=Limits(max_bond=4))
    texts = [random_qasm(12, 0, layers) for layers in (1, 2, 0)]
    first, refused, last = model.predict_batch(texts, seed=0)
    assert [first, last] == [model.predict(text, seed=0) for text in texts[::2]]
    assert "with the model's own gates after it" in str(refused)


@pytest.fixture
def exported(tmp_path):
    """The folder of one input's export, and Aer's counts for it."""
    (tmp_path / "in.qasm").write_text(random_qasm(70, 0, 1))
    folder, out = publish(local_bundle(70), tmp_path, "m"), tmp_path / "out"
    assert main(["export", str(folder), str(tmp_path / "in.qasm"), "--output", str(out)]) == 0
    circuit = qasm2.load(out / "inputs/000000/000.qasm")
    aer = AerSimulator(
        method="matrix_product_state", mps_sample_measure_algorithm="mps_probabilities"
    )
    return out, aer.run(circuit, shots=200, seed_simulator=0).result().get_counts()


def test_an_export_states_the_rule_that_counts_are_scored_by(exported):
    (out, counts), model = exported, Model(local_bundle(70))
    scoring, answer = json.loads((out / "scoring.json").read_text()), model.predict_counts(counts)
    parts = [scoring["circuits"][0][key] for key in ("centres", "pairs", "sums", "weights")]
    scores = scoring["bias"] + sum(n * by_the_rule(k, *parts) for k, n in counts.items()) / 200
    assert values(answer.scores) == pytest.approx(scores, abs=1e-4)
    exact = values(model.predict(random_qasm(70, 0, 1), shots=0).scores)
    assert (abs(scores - exact) < 4 * values(answer.standard_errors)).all()


@pytest.mark.parametrize("step", [1, -1])
def test_wide_counts_with_their_bits_reversed_are_refused(exported, tmp_path, capsys, step):
    out, counts = exported
    table = {"inputs/000000/000.qasm": {bits[::step]: n for bits, n in counts.items()}}
    (tmp_path / "counts.json").write_text(json.dumps(table))
    status = main(["score", str(out), str(tmp_path / "counts.json")])
    assert (status != 0) == ("bits reversed" in capsys.readouterr().err) == (step == -1)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"pairs": np.array([[0, 5]] * 5)}, "two qubits below 5"),
        ({"pairs": np.array([[2, 1]] * 5)}, "in rising order"),
        ({"pairs": np.zeros((5, 3), int)}, "5, 2 and 5 columns"),
        ({"centres": np.full(5, np.nan)}, "between -1 and 1"),
        ({"sums": np.zeros((2, 5))}, "the weights must have shape"),
    ],
)
def test_terms_that_do_not_fit_are_refused(change, complaint):
    (circuit,) = (bundle := local_bundle(5)).circuits
    with pytest.raises(BundleError, match=complaint):
        replace(bundle, circuits=(replace(circuit, terms=replace(circuit.terms, **change)),))


@pytest.mark.slow
def test_a_server_names_the_readout_and_draws_many_shots_off_its_event_loop(tmp_path):
    publish(bundle := local_bundle(64), tmp_path, "m")
    text, path = random_qasm(64, 0), "/v1/models/m/predict"
    with Server(tmp_path, "--timeout", 0.3) as server:
        assert server.get("/v1/models/m").json()["readout"] == "local"
        answer = server.post(path, json={"qasm": text, "seed": 1}).json()
        assert answer["scores"] == Model(bundle).predict(text, seed=1).scores
        late = server.post(path, json={"qasm": text, "shots": 10**7})
        assert (late.status_code, "--timeout" in late.text) == (503, True)
