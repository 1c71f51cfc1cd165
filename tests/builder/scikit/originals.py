"""Small trained models, and what an import of one must do."""

from unittest import mock

import numpy as np
from qiskit.circuit.library import z_feature_map
from qiskit_machine_learning.algorithms import QSVC
from qiskit_machine_learning.kernels import FidelityStatevectorKernel

from eqs_builder import import_model

ROWS = np.random.default_rng(0).uniform(0, 1.2, (80, 3))
X, NEW = ROWS[:30], ROWS[30:]
Y = np.where(X[:, 0] + X[:, 1] - X[:, 2] > 0.6, 7, 3)
THREE = np.array(["a", "b", "c"])[X.argmax(axis=1)]
CRUDE = {"baseline": True, "min_agreement": 1e-9}  # Any surrogate will do, but no other model.


def quantum_kernel(feature_map=None, **options):
    feature_map = z_feature_map(3, reps=1) if feature_map is None else feature_map
    return FidelityStatevectorKernel(feature_map=feature_map, auto_clear_cache=False, **options)


def qsvc(feature_map=None, **options):
    return QSVC(quantum_kernel=quantum_kernel(feature_map), **options)


def angle_kernel(first, second):
    """The fidelity of the `angle` encoder, in closed form."""
    differences = np.asarray(first, float)[:, None] - np.asarray(second, float)
    return np.prod(np.cos(differences / 2) ** 2, axis=2)


def imported(model, X=None, **options):
    """For tests of the kernel model: with the smallest circuits, and without tuning them."""
    with mock.patch.multiple("eqs_builder.search.tuning", _FEWEST_STEPS=1, _SAMPLES_A_STEP=np.inf):
        return import_model(model, X, rank=1, max_gates=1, shots=100, n_jobs=1, **CRUDE | options)


def kernel_labels(surrogate, inputs):
    answers = surrogate.model_.predict_batch(inputs, method="kernel")
    return [answer.label for answer in answers]


def assert_same_labels(surrogate, expected, inputs=NEW):
    assert len(set(expected)) > 1
    assert kernel_labels(surrogate, inputs) == [str(label) for label in expected]
