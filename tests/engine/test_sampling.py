"""Shots of all qubits, against Qiskit's probabilities and Aer's expectations."""

import numpy as np
import pytest
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from scipy import stats

from eqs_serve.engine import ENGINES, MpsEngine
from eqs_serve.engine.contract import from_masks
from eqs_serve.engine.streams import Streams
from eqs_serve.qasm import read_qasm
from tests.datasets import qiskit_circuit
from tests.datasets import qiskit_state as state_of
from tests.engine.mps.oracles import zz_text
from tests.samples import random_qasm

ALL = ENGINES | {"mps": MpsEngine}


def measured(engine, first, then):
    """The `Bits` after both texts, and the one text that has the gates of both."""
    bits = engine.sampler(read_qasm(then))(engine.prepare(read_qasm(first)))
    return bits, first + then.split("\n", 3)[3]


def drawn(bits, shots, seed=0):
    return from_masks(bits.draw(shots, Streams(1, [(seed, 0)]).states[0]), shots).astype(int)


def second_moments(bits):
    means, covariances = bits.correlations()
    found = np.outer(means, means)
    for step, column in enumerate(covariances.T):
        found += sum(np.diag(column[: len(means) - step], k) for k in {step, -step})
    return means, found


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("width", "layers"), [(2, 1), (6, 1), (7, 2), (9, 4)])
def test_shots_and_correlations_are_those_of_the_exact_probabilities(name, width, layers):
    bits, text = measured(ALL[name](), random_qasm(width, 0, layers), random_qasm(width, 1, 1))
    chances, shots = state_of(text).probabilities(), 100_003
    signs = 1 - 2 * (np.arange(2**width)[:, None] >> np.arange(width) & 1)
    means, moments = second_moments(bits)
    assert means == pytest.approx(chances @ signs, abs=1e-5)
    assert moments == pytest.approx(signs.T * chances @ signs, abs=1e-5)
    outcomes = drawn(bits, shots) @ (1 << np.arange(width))
    common, found = chances * shots > 10, np.bincount(outcomes, minlength=len(chances))
    statistic = np.sum((found - chances * shots)[common] ** 2 / (chances * shots)[common])
    assert stats.chi2.sf(statistic, common.sum()) > 1e-6
    for lag in (1, 16, 256, 512):  # Shots in one vector, or from one random word, are independent.
        first = outcomes & 1
        assert abs(np.corrcoef(first[:-lag], first[lag:])[0, 1]) < 5 / shots**0.5


def test_shots_of_64_qubits_have_aers_local_expectations():
    angles, shots = np.random.default_rng(0).uniform(0, 2 * np.pi, 64), 20_000
    turns = "".join(f"u3({a},{2 * a},0) q[{qubit}];" for qubit, a in enumerate(angles))
    bits, text = measured(MpsEngine(), zz_text(angles), random_qasm(64, 0, 0) + turns)
    sets = [[a] for a in range(64)] + [[a, a + k] for k in (1, 2, 3, 9) for a in range(64 - k)]
    circuit = qiskit_circuit(text)
    for index, qubits in enumerate(sets):
        circuit.save_expectation_value(Pauli("Z" * len(qubits)), qubits, label=str(index))
    saved = AerSimulator(method="matrix_product_state").run(circuit, shots=1).result().data()
    expected = np.array([saved[str(index)] for index in range(len(sets))])
    means, moments = second_moments(bits)
    exact = [*means, *(moments[tuple(qubits)] for qubits in sets[64:])]
    assert exact == pytest.approx(expected, abs=1e-5)
    assert np.abs(moments - np.outer(means, means))[np.triu_indices(64, 2)].max() > 0.1
    signs = 1 - 2 * drawn(bits, shots)
    found = np.array([signs[:, qubits].prod(axis=1).mean() for qubits in sets])
    assert (np.abs(found - expected) < 5 * np.sqrt((1 - expected**2) / shots)).all()


def test_a_thousand_qubits_of_a_ghz_state_agree_in_every_shot():
    chain = "".join(f"cx q[{low}], q[{low + 1}];" for low in range(999))
    bits, _ = measured(MpsEngine(), f"qreg q[1000]; h q[0]; {chain}", random_qasm(1000, 0, 0))
    ones = drawn(bits, 1000).sum(axis=1)
    assert ({*ones}, abs(ones.mean() - 500) < 80) == ({0, 1000}, True)
    assert bits.correlations()[1][0] == pytest.approx(np.ones(1000), abs=1e-4)


def test_a_thousand_coin_tosses_stay_fair_to_the_last_qubit():
    bits, _ = measured(MpsEngine(), "qreg q[1000]; h q;", random_qasm(1000, 0, 0))
    assert np.abs(drawn(bits, 4000).mean(axis=0) - 0.5).max() < 5 * 0.5 / 4000**0.5
