import json
import math
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import pauli_basis

from eqs_builder import BuildSettings, Dataset, build, compiled
from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.hadamard_tests import HadamardTests
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.paper import measured
from eqs_builder.paper.build_cost import build_cost
from eqs_builder.paper.measured import measure_gram, measure_spectrum, repair_gram
from eqs_serve import InputError, load_bundle
from eqs_serve.cli import main
from tests.builder.test_building import built, files_of
from tests.datasets import accuracy, clusters, qiskit_state, write_folders

PAULIS = pauli_basis(2).to_matrix(array=True)


def states_of(dataset, real=False):
    states = np.array([qiskit_state(sample.text).data for sample in dataset.samples])
    return states.real if real else states


def hadamard(exact, shots, generator):
    """Shot by shot: an ancilla reads 0 with probability (1 + part) / 2."""
    real, imag = (
        2 * generator.binomial(shots, (1 + part) / 2) / shots - 1
        for part in (exact.real, exact.imag)
    )
    return real + 1j * imag


@pytest.mark.parametrize("real", [False, True])
def test_overlaps_have_the_noise_of_their_shots_and_repair_brings_them_closer(real):
    states = states_of(clusters((40, 40), 4, real=real, spread=0.6), real)
    exact = states.conj() @ states.T
    gram = measure_gram(states, 400, np.random.default_rng(0))
    below = np.tril_indices(80, -1)
    for part in (np.real,) if real else (np.real, np.imag):
        errors = part(gram - exact)[below] / np.sqrt((1 - part(exact)[below] ** 2) / 400)
        assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.05)
    assert np.linalg.eigvalsh(gram)[0] < -0.3
    vectors = repair_gram(gram, 16)
    repaired = vectors.conj() @ vectors.T
    assert vectors.shape[1] <= 16
    assert np.trace(repaired) == pytest.approx(80)
    assert np.linalg.norm(repaired - exact) < 0.7 * np.linalg.norm(gram - exact)


@pytest.mark.parametrize("num_qubits", [2, 6], ids=["more states than dimensions", "fewer"])
def test_many_shots_give_the_dense_observables_eigenvectors(num_qubits):
    states = states_of(clusters((8, 8), num_qubits, spread=0.6))
    coefficients = np.random.default_rng(0).normal(size=16) * (np.arange(16) % 4 > 0)
    values, vectors = np.linalg.eigh((states.T * coefficients) @ states.conj())
    leading = np.argsort(-np.abs(values))[:3]
    coordinates = repair_gram(measure_gram(states, 10**12, np.random.default_rng(0)), 2**num_qubits)
    generator = np.random.default_rng(1)
    spectrum, _ = measure_spectrum(states, coordinates, coefficients, generator, 3, 10**12)
    assert spectrum.values[:3] == pytest.approx(values[leading], abs=1e-4)
    assert np.abs(spectrum.vectors.conj() @ vectors[:, leading]) == pytest.approx(
        np.eye(3), abs=1e-3
    )


def test_the_summed_noise_is_that_of_running_every_test():
    generator, shots, repeats = np.random.default_rng(0), 50, 400
    mixtures = generator.normal(size=(2, 5, 2)) @ [1, 1j]
    weights = np.array([1, 0.5], np.float32)
    device = HadamardTests(mixtures, shots, generator)
    # Amplitudes of zero, as the variance is at its bound there.
    tests = hadamard(np.zeros((repeats, 2, 5, 16)), shots, generator)
    tensors = np.einsum("k,km,rkmp,pij->rij", weights, mixtures, tests, PAULIS) / 4
    assert device.tensor_noise(repeats, weights).std() == pytest.approx(tensors.std(), rel=0.03)
    assert device.count == 2 * tests.size
    read = np.array([device.overlaps(np.zeros(2, complex)) for _ in range(16 * repeats)])
    summed = np.einsum("km,rkmp->krp", mixtures, tests)
    assert read.std(axis=0) == pytest.approx(summed.std(axis=(1, 2)), rel=0.03)

    pairs = np.tril(hadamard(np.zeros((repeats, 16, 5, 5)), shots, generator))
    pairs = (pairs + pairs.conj().swapaxes(2, 3)) / (1 + np.eye(5))
    densities = np.einsum(
        "k,km,kn,rpmn,pij->rij", weights**2, mixtures.conj(), mixtures, pairs, PAULIS / 4
    )
    bound = device.densities(np.zeros((repeats, 4, 4), complex), weights).std()
    assert densities.std() < bound < 1.25 * densities.std()


def test_tensor_noise_reaches_the_gates():
    class NoisyTensors(HadamardTests):
        overlaps = densities = staticmethod(lambda exact, *_: exact)

    target, pairs = states_of(clusters((1,), 3)).astype(np.complex64), allowed_pairs("all", 3)

    def infidelity(shots):
        generator = np.random.default_rng(0)
        device = NoisyTensors(np.ones((1, 1), complex), shots, generator)
        circuit = Aqce(target, pairs, tests=device).grow(GateSequence.empty(), 6, 9, generator)
        return 1 - Aqce(target, pairs).fidelities(circuit)[0]

    assert infidelity(10**10) < 1e-4 < 1e-2 < infidelity(20)


@pytest.mark.parametrize("real", [False, True])
def test_the_count_of_tests_is_the_one_worked_out_by_hand(tmp_path, real):
    data = clusters((4, 4), 2, real=real)
    bundle = built(tmp_path, data, build_shots=10**6, rank=1, max_gates=1, sweeps=1).bundle
    parts = 1 if real else 2
    expected = parts * math.comb(8, 2)
    for support in np.count_nonzero(bundle.baseline.coefficients, axis=0):
        # One pair: its density before and after the gate; two passes that each try it twice; the
        # overlap before, between and after them, and for the fidelity; and a second Gram matrix.
        density = 10 * math.comb(support + 1, 2) if real else 16 * support**2
        expected += 2 * density + ((2 * 2 * 16 + 4) * support + math.comb(support, 2)) * parts
    assert bundle.measured["build_cost"]["hadamard_tests"] == expected


def test_a_surrogate_pays_for_itself_when_it_has_saved_what_it_took():
    assert build_cost(9001, 1000, 10, 100, 50) == {
        "hadamard_tests": 9001,
        "break_even_in_circuits": 101,
        "break_even_in_shots": 2001,
    }
    assert build_cost(9001, 1000, 2, 2, 50)["break_even_in_shots"] is None


@pytest.mark.slow
@pytest.mark.parametrize("num_qubits", [1, 4])
def test_a_build_needs_enough_shots(tmp_path, num_qubits):
    data, test = (clusters((15, 15), num_qubits, seed, spread=0.2) for seed in (0, 1))
    exact, fine, coarse = (
        built(tmp_path, data, preset="paper", rank=2, max_gates=24, build_shots=shots)
        for shots in (None, 10**9, 2)
    )
    assert "build_cost" not in exact.bundle.measured
    values = pytest.approx(sorted(exact.bundle.eigenvalues[0]), abs=0.01)
    assert sorted(fine.bundle.eigenvalues[0]) == values != sorted(coarse.bundle.eigenvalues[0])
    assert accuracy(fine, test, shots=0) >= accuracy(exact, test, shots=0) - 0.04 > 0.8
    if num_qubits > 1:  # One qubit's labels are told apart even by two shots.
        assert "--build-shots" in " ".join(coarse.bundle.measured["warnings"])


def test_directions_that_are_only_noise_are_not_encoded(tmp_path):
    bundle = built(tmp_path, clusters((20, 20, 20), 6, spread=0), build_shots=10**6).bundle
    assert [len(circuit.outcomes) for circuit in bundle.circuits] == [3, 3, 3]
    assert np.min(bundle.measured["fidelities"]) > 0.58
    assert "hides eigenvectors of 3 labels" in " ".join(bundle.measured["warnings"])


@pytest.mark.parametrize("real", [False, True])
def test_labels_that_share_one_state_still_get_a_short_circuit(tmp_path, real):
    same = clusters((4,), spread=0, real=real).samples
    data = Dataset([*same, *(replace(sample, label="b") for sample in same)], 3)
    bundle = built(tmp_path, data, build_shots=10**6).bundle
    assert [circuit.two_qubit_gates for circuit in bundle.circuits] == [12, 12]


@pytest.mark.slow
def test_a_resumed_build_has_the_same_noise_and_count(tmp_path, monkeypatch):
    data, settings = clusters((9, 9), 5), BuildSettings(build_shots=10**5, rank=4)
    whole = files_of(build(data, "m", tmp_path / "a", settings, jobs=1))
    with monkeypatch.context() as patch:
        patch.setattr(compiled, "release", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            build(data, "m", tmp_path / "b", settings, jobs=2)
    monkeypatch.setattr(Aqce, "grow", lambda *_: pytest.fail("finished work was done again"))
    assert files_of(build(data, "m", tmp_path / "b", settings)) == whole


def test_the_command_reports_the_count_and_the_break_even(tmp_path, capsys):
    data = write_folders(clusters(), tmp_path / "data")
    flags = ["--name", "m", "--models", str(tmp_path), "--build-shots", "1000000", "--rank", "2"]
    assert main(["build", str(data), *flags]) == 0
    manifest = json.loads((tmp_path / "m/1/manifest.json").read_text())
    assert manifest["settings"]["preset"] == "paper"
    output, report = capsys.readouterr().out, load_bundle(tmp_path / "m").bundle.attachments
    for number in manifest["measured"]["build_cost"].values():
        assert f"{number:,}" in output
        assert f"{number:,}" in report["report.html"].decode()


def test_what_cannot_be_measured_is_refused(tmp_path, monkeypatch):
    for other, flag in ({"preset": "auto"}, "--preset auto"), ({"layout": "single"}, "--layout"):
        with pytest.raises(InputError, match=f"--build-shots does not combine with {flag}"):
            BuildSettings(build_shots=100, **other)
    with pytest.raises(InputError, match="--build-shots does not combine with --scheduler"):
        build(clusters(), "m", tmp_path, BuildSettings(build_shots=9), scheduler="unused")
    monkeypatch.setattr(measured, "MAX_SAMPLES", 59)
    with pytest.raises(InputError, match="at most 59 samples, not 60"):
        built(tmp_path, clusters(), build_shots=100)
