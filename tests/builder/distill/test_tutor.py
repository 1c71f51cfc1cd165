"""What one circuit for all labels learns from: blends of the samples, and a circuit a label."""

import numpy as np
import pytest

from eqs_builder import BuildSettings, build
from eqs_builder.distill.tuning.blends import Blender, Observable
from eqs_serve import load_bundle
from tests.datasets import accuracy, clusters, qiskit_state


def states_of(dataset):
    return np.array([qiskit_state(sample.text).data for sample in dataset.samples], np.complex64)


def blends(states, teacher):
    everything = np.arange(len(states))
    return Blender(states, everything, teacher).around(everything, np.random.default_rng(0))


@pytest.fixture(scope="module")
def states():
    return states_of(clusters((40, 40, 40), num_qubits=5, spread=0.2))


@pytest.fixture(scope="module")
def teacher(states):
    weights = np.random.default_rng(1).normal(size=(12, 3))
    return Observable(states[::10], weights, lambda products: 1 + products)


def test_a_blend_is_a_new_state_of_its_samples_kind_with_the_teachers_scores(states, teacher):
    moved, scores = blends(states, teacher)
    assert np.linalg.norm(moved, axis=1) == pytest.approx(1, abs=1e-5)
    overlaps = np.abs(moved.conj() @ states.T) ** 2
    assert 0.5 < overlaps.diagonal().mean() < 0.99
    assert (overlaps.argmax(axis=1) // 40 == np.arange(120) // 40).all()
    assert scores == pytest.approx(1 + overlaps[:, ::10] @ teacher.weights, abs=1e-4)


def test_blends_do_not_depend_on_the_samples_global_phases(states, teacher):
    phases = np.exp(2j * np.pi * np.random.default_rng(2).random((120, 1))).astype(np.complex64)
    assert blends(states * phases, teacher)[1] == pytest.approx(
        blends(states, teacher)[1], abs=1e-4
    )


@pytest.mark.slow
def test_one_circuit_with_too_few_gates_still_comes_near_its_svm(tmp_path):
    train, test = (clusters([150] * 8, 6, seed, spread=0.55, real=True) for seed in (0, 1))
    settings = BuildSettings(layout="single", max_gates=6, seed=1, baseline=True)
    model = load_bundle(build(train, "m", tmp_path, settings))
    assert [circuit.two_qubit_gates for circuit in model.bundle.circuits] == [6]
    assert accuracy(model, test, seed=0) >= accuracy(model, test, method="kernel") - 0.06
