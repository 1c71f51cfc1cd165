"""`EQSRegressor` and `EQSNoveltyDetector`, against scikit-learn and Qiskit."""

import pickle

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from sklearn.svm import SVR, OneClassSVM
from sklearn.utils.estimator_checks import check_estimator

from eqs_builder import EQSNoveltyDetector, EQSRegressor
from eqs_serve import InputError
from tests.builder.scikit.originals import NEW, X, angle_kernel
from tests.datasets import qiskit_state
from tests.samples import random_qasm

QUICK = {"preset": "paper", "rank": 4, "fidelity": 0.95, "max_gates": 12, "n_jobs": 1}
RAW = {"encoder": "angle", "scaling": "none", "baseline": True, **QUICK}
Y = np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2]


def kernel_values(fitted, rows):
    return np.array([a.value for a in fitted.model_.predict_batch(rows, method="kernel")])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [EQSRegressor, EQSNoveltyDetector])
def test_scikit_learns_checks_pass(kind):
    results = check_estimator(kind("amplitude", feature_scale=1.0, **QUICK), on_fail=None)
    others = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    others.pop("check_array_api_input", None)  # It runs only where SCIPY_ARRAY_API is set.
    assert others == {}
    assert len(results) > 40


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-30, 0), (1e30, 0), (1e-2, 2e9)])
def test_the_kernel_model_is_scikit_learns_svr_in_any_units(unit, offset):
    fitted = EQSRegressor(C=10, epsilon=0.05 * unit, **RAW).fit(X, offset + unit * Y)
    svr = SVR(kernel=angle_kernel, C=10 * Y.std(), epsilon=0.05).fit(X, Y)
    assert (kernel_values(fitted, NEW) - offset) / unit == pytest.approx(svr.predict(NEW), abs=0.01)
    assert (pickle.loads(pickle.dumps(fitted)).predict(NEW) == fitted.predict(NEW)).all()


def test_kernel_ridge_solves_its_linear_system():
    fitted, size = EQSRegressor(C=100, regressor="ridge", **RAW).fit(X, Y), len(X)
    system = np.pad(angle_kernel(X, X) + np.eye(size) / 100, (0, 1), constant_values=1)
    system[size, size] = 0  # The last unknown is the bias, and the coefficients add up to 0.
    *coefficients, bias = np.linalg.solve(system, np.append(Y, 0))
    expected = angle_kernel(NEW, X) @ coefficients + bias
    assert kernel_values(fitted, NEW) == pytest.approx(expected, abs=1e-3)


def test_the_energy_of_circuits_is_learned():
    texts = [random_qasm(2, seed) for seed in range(70)]
    ising = SparsePauliOp(["ZZ", "XI", "IX"], [-1, -0.7, -0.7])
    energies = [qiskit_state(text).expectation_value(ising).real for text in texts]
    fitted = EQSRegressor(n_jobs=1).fit(texts[:50], energies[:50])
    assert fitted.score(texts[50:], energies[50:]) > 0.98


@pytest.mark.parametrize(
    ("targets", "complaint"),
    [
        ([*range(39), -9999], "the target is -9999 or as far out in 1 sample, and 0 to 38 in all"),
        ([0] * 39 + [1.5], "the target is 0 in all but 1 sample"),
    ],
)
def test_a_target_whose_variance_is_in_one_sample_is_refused(targets, complaint):
    with pytest.raises(InputError, match=complaint):
        EQSRegressor(**RAW).fit(np.random.default_rng(0).normal(size=(40, 2)), targets)


def test_a_detector_refuses_samples_that_average_to_no_state_in_particular():
    with pytest.raises(InputError, match="would give every input about the same score"):
        EQSNoveltyDetector(**RAW).fit(np.linspace(0, 6, 90)[:, None])


def test_false_alarms_are_as_set_even_at_few_shots():
    rows = np.random.default_rng(0).normal(0, 0.5, (3000, 2))
    fitted = EQSNoveltyDetector(nu=0.1, shots=16, **RAW).fit(rows[:1500])
    with_shots, exact = (
        np.mean([a.label == "outlier" for a in fitted.model_.predict_batch(rows[1500:], **how)])
        for how in ({"seed": 0}, {"shots": 0})
    )
    assert with_shots == pytest.approx(0.1, abs=0.03)
    assert exact < with_shots - 0.015  # The threshold leaves room for the noise.
    svm = OneClassSVM(kernel=angle_kernel, nu=0.2).fit(rows[:1500])
    both = svm.decision_function(rows[1500:1700]), kernel_values(fitted, rows[1500:1700])
    assert np.corrcoef(both)[0, 1] > 0.98
