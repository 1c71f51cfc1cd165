"""Rows to states, against Qiskit."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import zz_feature_map
from qiskit.quantum_info import Statevector

from eqs_serve import BundleError, InputError, Model, load_bundle
from eqs_serve.bundle import publish
from eqs_serve.encoders import FEATURE_MAPS, FeatureEncoder
from eqs_serve.engine import simulate
from tests.conftest import ROOT

ROW = [0.3, -1.2, 2]


def encoder(kind, **more):
    qasm = FEATURE_MAPS[kind](3) if kind in FEATURE_MAPS else None
    return FeatureEncoder(kind, np.ones(3), np.zeros(3), qasm, names=("a", "b", "c"), **more)


def test_the_zz_map_is_qiskits():
    expected = Statevector(zz_feature_map(3).assign_parameters(ROW)).data
    np.testing.assert_allclose(simulate(encoder("zz").encode(ROW)), expected, atol=1e-6)


def test_scaling_comes_before_the_angles():
    weights, offset = np.arange(6.0).reshape(3, 2), np.array([0.5, -1])
    scaled = FeatureEncoder("angle", weights, offset, FEATURE_MAPS["angle"](2))
    circuit = QuantumCircuit(2)
    circuit.ry(-1.2 * 2 + 2 * 4 + 0.5, 0)
    circuit.ry(0.3 - 1.2 * 3 + 2 * 5 - 1, 1)
    np.testing.assert_allclose(simulate(scaled.encode(ROW)), Statevector(circuit).data, atol=1e-6)


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_amplitudes_are_padded_and_normalized(size):
    state = simulate(encoder("amplitude").encode([3 * size, 0, -4 * size]))
    np.testing.assert_allclose(state, [0.6, 0, -0.8, 0], atol=1e-7)


def test_a_constant_amplitude_keeps_the_length_of_a_row():
    state = simulate(encoder("amplitude", constant=4.0).encode([3, 0, 0]))
    np.testing.assert_allclose(state, [0.6, 0, 0, 0.8], atol=1e-7)


def test_a_row_may_come_in_any_container():
    by_name = {"c": 2, "a": 0.3, "b": -1.2, "other": "x"}
    for row in (tuple(ROW), np.array(ROW), np.array(ROW, object), by_name, pd.Series(by_name)):
        assert encoder("angle").check(row).tolist() == ROW


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1, 2], "takes 3 features, not 2"),
        (np.ones((1, 3)), "not an array of shape (1, 3)"),
        ([1, None, 2], "features[1] ('b') must be a finite number, not None"),
        ([1, 2, "3"], "features[2] ('c') must be a finite number, not '3'"),
        ([True, 2, 3], "features[0] ('a')"),
        ([1, float("nan"), 3], "features[1] ('b') must be a finite number, not nan"),
        ([1, 10**400, 3], "features[1] ('b')"),
        ([1, [2], 3], "features[1] ('b')"),
        ({"a": 1, "c": 2}, "the feature 'b' is missing"),
        ("1,2,3", "must be a list of numbers"),
        ([0, 0, 0], "are all zero"),
    ],
)
def test_a_bad_row_names_its_fault(row, message):
    with pytest.raises(InputError, match=re.escape(message)):
        encoder("amplitude").encode(row)


@pytest.fixture
def plain():
    return load_bundle(ROOT / "tests/bundle/formats/1")


@pytest.mark.parametrize("backend", ["tuned", "qulacs"])
def test_a_stored_encoder_scores_a_row_as_its_circuit(plain, tmp_path, backend):
    size = plain.num_qubits
    angles = FeatureEncoder("angle", np.full(size, 2.0), np.ones(size), FEATURE_MAPS["angle"](size))
    amplitudes = FeatureEncoder("amplitude", np.ones(1 << size), np.zeros(1 << size))
    text = f"qreg q[{size}];" + "".join(f"ry({2 * i + 1}) q[{i}];" for i in range(size))
    state = simulate(plain.read(text)).real
    for stored, row in ((angles, list(range(size))), (amplitudes, 5 * state)):
        folder = publish(replace(plain.bundle, encoder=stored), tmp_path, "m")
        found = load_bundle(folder, backend=backend).predict(features=row, shots=0).scores
        assert found == pytest.approx(plain.predict(text, shots=0).scores, abs=1e-5)


def test_a_model_takes_features_only_with_a_fitting_encoder(plain):
    with pytest.raises(InputError, match="has no encoder"):
        plain.predict(features=[1, 2])
    with pytest.raises(InputError, match="either a circuit"):
        Model(plain.bundle).predict("qreg q[2];", features=[1, 2])
    with pytest.raises(BundleError, match="another width"):
        replace(plain.bundle, encoder=FeatureEncoder("amplitude", np.ones(999), np.zeros(999)))
