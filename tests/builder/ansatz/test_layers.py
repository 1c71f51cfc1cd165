"""One circuit of layers, for states so spread out that no few outcomes show their label."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from eqs_builder import BuildSettings, Dataset, Sample, adapt, build
from eqs_builder.ansatz.layers import brickwork, parities
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_serve import load_bundle
from tests.datasets import accuracy, qiskit_circuit, qiskit_state

QUBITS = 13


def chains(size, seed):
    """The two spins of each pair are parallel, or opposite. Each pair points either way."""
    generator, samples = np.random.default_rng(seed), []
    for index in range(size):
        spins = np.repeat(generator.integers(2, size=7), 2)[:QUBITS] + index * np.arange(QUBITS)
        angles = np.pi * (spins % 2) + generator.normal(0, 0.3, QUBITS)
        gates = "".join(f"ry({angle:.4f}) q[{qubit}];" for qubit, angle in enumerate(angles))
        text = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{QUBITS}]; {gates}'
        samples.append(Sample(f"{index}.qasm", ("parallel", "opposite")[index % 2], text.encode()))
    return Dataset(samples, QUBITS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    settings = BuildSettings(layout="single", max_gates=12, baseline=True)
    return build(chains(200, 0), "m", tmp_path_factory.mktemp("models"), settings)


@pytest.mark.slow
def test_it_does_as_well_as_its_svm_from_few_shots(folder):
    model, test = load_bundle(folder), chains(200, 1)
    assert accuracy(model, test, shots=256, seed=0) >= max(
        accuracy(model, test, method="kernel") - 0.03, 0.95
    )


@pytest.mark.slow
def test_a_score_is_a_sum_of_z_and_zz_terms_in_qiskit(folder):
    model, text = load_bundle(folder), chains(1, 2).samples[0].text
    (circuit,) = model.bundle.circuits
    state = qiskit_state(text).evolve(qiskit_circuit(circuit.qasm))
    sets = [[a] for a in circuit.measured]
    sets += [[a, b] for a in circuit.measured for b in circuit.measured if a < b]
    paulis = [SparsePauliOp.from_sparse_list([("Z" * len(s), s, 1)], QUBITS) for s in sets]
    values = np.array([state.expectation_value(pauli).real for pauli in paulis])
    expected = model.bundle.bias + values @ (parities(10).T @ circuit.weights) / 1024
    assert [*model.predict(text, shots=0).scores.values()] == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("gates", [False, True], ids=["refit", "tune"])
def test_it_adapts_to_new_data(folder, gates):
    model = load_bundle(adapt(folder, chains(60, 3), gates=gates))
    assert model.bundle.circuits[0].measured == load_bundle(folder).bundle.circuits[0].measured
    assert accuracy(model, chains(100, 4), shots=0) >= 0.95


@pytest.mark.slow
def test_a_default_build_learns_such_states_too(tmp_path):
    model = load_bundle(build(chains(200, 0), "m", tmp_path, BuildSettings(max_gates=12)))
    assert accuracy(model, chains(200, 1), seed=0) >= 0.95


@pytest.mark.parametrize("coupling", ["all", "ring", "grid"])
def test_layers_keep_to_the_coupling_and_join_all_qubits(coupling):
    allowed = allowed_pairs(coupling, 9)
    pairs, joined = brickwork(allowed, 9).tolist(), {0}
    assert all(pair in allowed.tolist() for pair in pairs)
    for pair in 8 * pairs:
        joined |= set(pair) if joined & set(pair) else set()
    assert (len(pairs), len(joined)) == (8, 9)
