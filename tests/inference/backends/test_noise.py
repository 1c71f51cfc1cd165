"""Our own simulator under a chip's recorded noise, judged by Aer's noise model."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import fake_provider
from scipy.stats import chisquare

from eqs_serve import Device, DeviceError, DeviceSettings, InputError, Model, Options, load_bundle
from eqs_serve.bundle import ReadoutCircuit
from eqs_serve.encoders import FeatureEncoder
from eqs_serve.engine import engine_for
from eqs_serve.engine.contract import from_masks
from eqs_serve.engine.noisy.density import EveryOutcome, ShotByShot, Sweep
from eqs_serve.engine.noisy.trajectories import Trajectories
from eqs_serve.engine.streams import Streams
from eqs_serve.inference import open_backend
from eqs_serve.inference.backends.devices.chip import Chip
from eqs_serve.inference.backends.devices.translation import to_qiskit
from tests.aer_noise import AerJudge, bits_of_counts
from tests.conftest import ROOT, slow
from tests.devices import line_target
from tests.samples import local_bundle, random_bundle, random_qasm

BY_CHANCE = 1e-4
NO_ANGLES = np.empty(0)


@functools.cache
def chip(name):
    target = getattr(fake_provider, name)().target
    return target, AerJudge(target)


def routed_at_random(target, width, seed):
    circuit = random_circuit(width, 6, max_operands=2, seed=seed)
    circuit.measure_all()
    return circuit, transpile(circuit, target=target, seed_transpiler=seed)


def p_value(bits, chances):
    counts = np.bincount(bits @ (1 << np.arange(bits.shape[1])), minlength=len(chances))
    return chisquare(counts, chances.astype(float) / chances.sum(dtype=float) * len(bits)).pvalue


def drawn(simulator, shots):
    return from_masks(simulator.run(NO_ANGLES).draw(shots, Streams(1, [(0, 0)]).states[0]), shots)


@pytest.mark.parametrize(
    ("name", "gate"), [("FakeManilaV2", "cx"), ("FakeSherbrooke", "ecr"), ("FakeTorino", "cz")]
)
def test_exact_chances_are_those_of_aer_s_noise_model(name, gate):
    target, aer = chip(name)
    for seed in range(3):
        circuit, routed = routed_at_random(target, 3 + seed, seed)
        assert gate in routed.count_ops()
        bits = bits_of_counts(aer.counts(routed, 200_000, method="density_matrix"))
        ours = EveryOutcome(Sweep(Chip(target).noisy(routed)[0])).run(NO_ANGLES).chances
        assert p_value(bits, ours) > BY_CHANCE
        noiseless = Statevector(circuit.remove_final_measurements(False)).probabilities()
        assert p_value(bits, noiseless + 1e-9) < 1e-20


@pytest.mark.parametrize("engine", [None, "dense", "mps"])
def test_shots_follow_the_exact_chances(engine):
    target, _ = chip("FakeTorino")
    noisy, _ = Chip(target).noisy(routed_at_random(target, 5, 1)[1])
    noisy = replace(noisy, measured=noisy.measured[[3, 0, 2]], misreading=np.array([0.2, 0, 0.05]))
    simulator = (
        Trajectories(noisy, engine_for("tuned", engine)) if engine else ShotByShot(Sweep(noisy))
    )
    exact = EveryOutcome(Sweep(noisy)).run(NO_ANGLES).chances
    assert p_value(drawn(simulator, 10_000 if engine else 200_000), exact) > BY_CHANCE


@pytest.mark.parametrize(
    ("width", "layers", "simulator", "shots"),
    slow((13, 6, "dense", 200), (64, 1, "mps", 100)),
)
def test_a_model_too_wide_to_be_exact_scores_as_under_aer(width, layers, simulator, shots):
    target, aer = chip("FakeSherbrooke")
    bundle, text = local_bundle(width, simulator, "abcdefgh"), random_qasm(width, 0, layers)
    model = Model(bundle, noise=target)
    (routed,) = model.backend.compile(model.read(text))
    theirs = model.predict_counts(aer.counts(routed, shots))
    ours = model.predict(text, shots=16 * shots, seed=0)
    gaps = [(ours.scores[k] - theirs.scores[k]) / theirs.standard_errors[k] for k in ours.scores]
    assert np.abs(gaps).max() < 4.5


@pytest.mark.parametrize("measured", [None, (2, 0), (2, 0, 1)])
def test_a_model_s_exact_scores_are_what_its_device_gives(measured):
    bundle, text = random_bundle(), random_qasm(3, 0, layers=12)
    circuits = (
        ReadoutCircuit(c.qasm, 4, np.array([1, 2]), c.weights, measured) for c in bundle.circuits
    )
    bundle = replace(bundle, circuits=tuple(circuits))
    ours = Model(bundle, noise="fake_manila").predict(text, shots=0)
    on_aer = Model(bundle, backend=open_backend("fake_manila", DeviceSettings(ignore_noise=True)))
    theirs, ideal = (
        on_aer.predict(text, shots=100_000, seed=0),
        Model(bundle).predict(text, shots=0),
    )
    for label, error in theirs.standard_errors.items():
        assert ours.scores[label] == pytest.approx(theirs.scores[label], abs=4.5 * error)
    assert ours.scores != pytest.approx(ideal.scores, abs=0.02)
    assert (ours.backend, ours.job_ids) == (None, ())


def test_listed_outcomes_of_a_wide_model_lose_what_misreading_takes():
    # "same" is 0.1 plus the chance of one outcome. "near" is twice that of one flip from it.
    target = line_target(70, readout_error=0.01)
    model = load_bundle(ROOT / "tests/bundle/formats/3-wide", noise=target)
    answer = model.predict("qreg q[70];", shots=20_000, seed=0)
    assert answer.scores["same"] == pytest.approx(0.1 + 0.99**70, abs=0.02)
    assert answer.scores["near"] == pytest.approx(2 * 70 * 0.01 * 0.99**69, abs=0.03)
    with pytest.raises(InputError, match="too many qubits for those: ask for shots"):
        model.predict("qreg q[70];", shots=0)


GATES = """input float a; input float b; qubit[3] q; h q;
ry(a) q[0]; p(a * b) q[1]; rzz(b) q[0], q[2];
cp(a) q[0], q[1]; crz(b) q[2], q[0]; cry(a - b) q[1], q[2]; negctrl @ rx(b) q[0], q[1];
negctrl @ rz(a) q[2], q[1]; inv @ U(a, b, 1) q[2];"""


@pytest.mark.parametrize(("more", "routings"), [("", 1), ("ctrl(2) @ ry(a) q[0], q[1], q[2];", 6)])
def test_a_table_s_map_is_routed_once_and_keeps_its_state(more, routings, monkeypatch):
    encoder = FeatureEncoder("circuit", np.ones(2), np.zeros(2), GATES + more)
    bundle = replace(local_bundle(3, "dense"), encoder=encoder)
    model, seen = Model(bundle, noise=line_target(3, readout_error=1e-9)), []
    monkeypatch.setattr(
        Device, "transpile", lambda *given, own=Device.transpile: seen.append(1) or own(*given)
    )
    rows = [[0, 0], [np.pi, -np.pi], *np.random.default_rng(0).normal(0, 2, (4, 2)).tolist()]
    ours, ideal = (m.predict_batch(rows, shots=0) for m in (model, Model(bundle)))
    assert len(seen) == routings
    for row, noisy, exact in zip(rows, ours, ideal, strict=True):
        assert noisy.scores == pytest.approx(exact.scores, abs=1e-4)
        (sent,) = model.backend.compile(circuit := model.encode(row))
        state = Statevector(sent.remove_final_measurements(False))
        expected = Statevector(to_qiskit(circuit)).evolve(to_qiskit(bundle.circuits[0].read(3)))
        chances = state.probabilities(sent.layout.final_index_layout())
        assert chances == pytest.approx(expected.probabilities(), abs=1e-6)


@pytest.mark.parametrize("width", [3, 30])
def test_a_seed_gives_the_same_shots_alone_and_in_a_batch(width):
    model = Model(local_bundle(width), noise=line_target(width, 0.01, 0.02))
    texts = [random_qasm(width, seed, 1) for seed in range(3)]
    batch = model.score_batch(texts, Options(300, seed=1, confidence=0.9))
    assert batch == [model.predict(text, shots=300, seed=1, confidence=0.9) for text in texts]
    assert batch != model.score_batch(texts, Options(300, seed=2, confidence=0.9))


@pytest.mark.parametrize(
    ("how", "error", "complaint"),
    [
        ({"noise": "aer"}, InputError, "needs a chip's recorded errors, and aer has none"),
        ({"noise": "tuned"}, InputError, "--noise must be fake_NAME"),
        ({"noise": "fake_manilla"}, InputError, "the nearest are fake_manila"),
        ({"noise": "fake_manila", "backend": "aer"}, InputError, "does not combine with --backend"),
        ({"noise": "fake_manila"}, DeviceError, "fake_manila has 5 qubits, and the model needs 6"),
    ],
)
def test_noise_that_cannot_be_simulated_is_refused(how, error, complaint):
    with pytest.raises(error, match=complaint):
        Model(random_bundle(6), **how)
