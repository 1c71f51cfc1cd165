"""Each stage of a wide build, at a width where dense algebra and Qiskit can check it."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import special_ortho_group, unitary_group

from eqs_builder.ansatz.staircases.aqce import grow
from eqs_builder.ansatz.staircases.compression import compress
from eqs_builder.ansatz.staircases.gates import to_sequences
from eqs_builder.ansatz.staircases.surrogate import StaircaseSurrogate, misreading
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.search.made_up.circuits import splice
from eqs_builder.states import WideStates, wide
from eqs_serve.engine import simulate
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.qasm import read_qasm
from tests.datasets import clusters, qiskit_circuit, qiskit_state
from tests.engine.mps.oracles import amplitudes, zz_text

QUBITS = 6


@pytest.fixture(scope="module", params=[True, False], ids=["real", "complex"])
def both(request):
    """The same states, as matrix products and as Qiskit's vectors."""
    texts = [s.text for s in clusters((12, 12), QUBITS, real=request.param).samples]
    states = WideStates.join(
        [WideStates.prepare(read_qasm(text), DEFAULT_LIMITS) for text in texts]
    )
    vectors = np.array([amplitudes(state.tensors()) for state in states.each()])
    expected = np.array([qiskit_state(text).data for text in texts])
    assert np.abs(np.vecdot(vectors, expected)) == pytest.approx(1, abs=1e-5)
    return states, vectors  # with the matrix products' own phases


def vectors_of(tensors):
    return np.array([amplitudes(one) for one in zip(*tensors, strict=True)])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def mixtures(states):
    return np.random.default_rng(0).normal(size=(3, len(states)))


def random_surrogate(layers, is_real):
    group = special_ortho_group if is_real else unitary_group
    gates = group.rvs(4, 2 * layers * (QUBITS - 1), random_state=0).reshape(2, layers, -1, 4, 4)
    return surrogate_of(gates)


def surrogate_of(gates):
    weights = np.arange(6.0 * len(gates)).reshape(-1, 3) % 5
    return StaircaseSurrogate(to_sequences(gates), (2,) * len(gates), weights, np.zeros(3))


@pytest.mark.parametrize("most_for_all", [1500, 0], ids=["all values", "leading values"])
def test_the_spectrum_is_that_of_the_dense_observable(both, monkeypatch, most_for_all):
    monkeypatch.setattr(wide, "_MOST_FOR_ALL_VALUES", most_for_all)
    monkeypatch.setattr(wide, "_LEADING", 5)
    (states, vectors), weights = both, np.linspace(-1, 2, 24)
    values, columns = np.linalg.eigh((vectors.T * weights) @ vectors.conj())
    leading = np.argsort(-np.abs(values))[:3]
    found = states.diagonalize(weights, 3)
    assert found.values[:3] == pytest.approx(values[leading], rel=1e-3)
    assert found.shares()[0] == pytest.approx(values[leading[0]] ** 2 / (values @ values), rel=1e-3)
    ours = unit(found.vectors @ vectors)
    assert np.abs(np.vecdot(ours, columns.T[leading])) == pytest.approx(1, abs=1e-3)


def test_a_compressed_sum_loses_no_more_than_its_schmidt_values_must(both):
    states, vectors = both
    sums = unit(mixtures(states) @ vectors)
    for bond in (2, 4, 8):
        cuts = [np.linalg.svd(sums.reshape(3, 1 << k, -1))[1] for k in range(1, QUBITS)]
        tails = np.array([(values[:, bond:] ** 2).sum(axis=1) for values in cuts])
        found = vectors_of(compress(states.raw, mixtures(states), bond))
        lost = 1 - np.abs(np.vecdot(found, sums)) ** 2
        assert (tails.max(axis=0) - 1e-4 <= lost).all()
        assert (lost <= tails.sum(axis=0) + 1e-4).all()


def test_aqce_reports_the_fidelities_that_qiskit_finds_and_gains_by_a_layer(both):
    states, vectors = both
    targets, reached = compress(states.raw, mixtures(states), 8), []
    for layers in (1, 2, 3):
        gates, fidelities = grow(targets, layers, 10)
        written = surrogate_of(gates).readout_circuits(QUBITS)
        prepared = [
            qiskit_state("qreg q[6];").evolve(qiskit_circuit(c.qasm).inverse()) for c in written
        ]
        overlaps = np.vecdot([state.data for state in prepared], unit(mixtures(states) @ vectors))
        assert fidelities == pytest.approx(np.abs(overlaps) ** 2, abs=1e-4)
        reached.append(fidelities)
    assert (np.diff(reached, axis=0) > 1e-3).all()


@pytest.mark.parametrize("layers", [1, 2])
def test_the_gradient_is_that_of_finite_differences_on_state_vectors(both, layers, workers):
    (states, vectors), generator = both, np.random.default_rng(0)
    is_real = not vectors.imag.any()
    surrogate, aims = random_surrogate(layers, is_real), generator.normal(size=(len(states), 3))
    reading = surrogate.read(states, Hardware(allowed_pairs("line", QUBITS)), workers)
    errors = surrogate.scores(reading.expectations) - aims
    slopes = reading.backward(2 * errors @ surrogate.weights.T)["gates"]
    turns = generator.normal(size=slopes.shape) * (1 if is_real else 1 + 1j)
    turns -= turns.conj().mT

    def loss(amount):
        gates = expm(amount * turns) @ np.concatenate([c.gates for c in surrogate.circuits])
        listed = []
        for circuit in to_sequences(gates.reshape(2, layers, -1, 4, 4)):
            seen = np.abs(circuit.inverse().apply(vectors.astype(np.complex64))) ** 2
            listed += [seen[:, 0], seen[:, 1 << np.arange(QUBITS)].sum(axis=1)]
        return ((surrogate.scores(np.column_stack(listed)) - aims) ** 2).sum()

    assert (errors**2).sum() == pytest.approx(loss(0), rel=1e-4)
    slope = (loss(1e-3) - loss(-1e-3)) / 2e-3
    assert np.vdot(slopes, turns).real == pytest.approx(slope, rel=0.01)


def test_misreading_follows_that_of_independent_bits():
    def listed(chances):
        return np.prod(1 - chances) * np.array([1, (chances / (1 - chances)).sum()])

    chances = np.random.default_rng(0).uniform(0, 0.02, 100)
    exact = listed(chances)[None, None]
    mixing, inflow = misreading(exact, np.array([0.01]), 100)
    misread = listed(chances * 0.99 + (1 - chances) * 0.01)
    assert (exact @ mixing + inflow)[0, 0] == pytest.approx(misread, rel=1e-3)


def test_spliced_circuits_have_each_qubits_gates_from_its_owner():
    def text(angles):
        turns = "".join(f"ry({angle}) q[{qubit}];" for qubit, angle in enumerate(angles))
        pairs = "".join(f"crz({angles[q + 1]}) q[{q}], q[{q + 1}];" for q in range(QUBITS - 1))
        return f'include "qelib1.inc"; qreg q[{QUBITS}];{turns}{pairs}{turns}'

    rows, owners = np.random.default_rng(0).normal(size=(3, QUBITS)), np.array([0, 0, 1, 2, 2, 2])
    parts = [read_qasm(text(row)) for row in rows]
    expected = qiskit_state(text(rows[owners, np.arange(QUBITS)])).data
    assert abs(np.vdot(simulate(splice(parts, owners)), expected)) == pytest.approx(1, abs=1e-5)
    unlike = splice([*parts[:2], read_qasm(zz_text(rows[0]))], owners)
    assert np.linalg.norm(simulate(unlike)) == pytest.approx(1, abs=1e-5)
