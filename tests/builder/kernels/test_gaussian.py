"""The Gaussian projected kernel, against scikit-learn on Qiskit's expectation values."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import zz_feature_map
from qiskit.quantum_info import Pauli, Statevector
from scipy.spatial.distance import cdist
from sklearn.svm import SVC, SVR

from eqs_builder import BuildSettings, EQSClassifier, EQSNoveltyDetector, EQSRegressor
from eqs_serve import InputError, load_bundle
from eqs_serve.cli import main
from tests.devices import line_target

GENERATOR = np.random.default_rng(0)
X, NEW = GENERATOR.uniform(0, 1.2, (150, 3)), GENERATOR.uniform(0, 1.2, (100, 3))
MAP = zz_feature_map(3, reps=1, entanglement="linear")
SETTINGS = {"encoder": MAP, "scaling": "none", "kernel": "projected-rbf", "gamma": 0.8}


def values_of(rows):
    return np.sin(3 * rows[:, 0]) + rows[:, 1] - rows[:, 2]


def labels_of(rows):
    return np.digitize(values_of(rows), [0.4, 0.9])


def by_qiskit(rows):
    states = [Statevector(MAP.assign_parameters(row)) for row in rows]
    terms = [(Pauli(axis), [qubit]) for axis in "XYZ" for qubit in range(3)]
    return np.array([[state.expectation_value(*term).real for term in terms] for state in states])


OLD_POINTS, NEW_POINTS = by_qiskit(X), by_qiskit(NEW)
SVC_SCORES = np.column_stack(
    [
        SVC(C=4, gamma=0.4).fit(OLD_POINTS, labels_of(X) == label).decision_function(NEW_POINTS)
        for label in range(3)
    ]
)


@pytest.fixture(scope="module")
def default():
    return EQSClassifier(C=4, **SETTINGS).fit(X, labels_of(X))


@pytest.mark.parametrize(
    "more", [{}, {"simulator": "mps"}, {"preset": "paper"}], ids=["dense", "mps", "paper"]
)
def test_with_a_baseline_the_scores_are_those_of_an_svc(more, tmp_path):
    EQSClassifier(C=4, baseline=True, **SETTINGS, **more).fit(X, labels_of(X)).save(tmp_path / "m")
    model = load_bundle(tmp_path / "m")
    for how in ({"shots": 0}, {"method": "kernel"}):
        answers = model.predict_batch(NEW, **how)
        # Both solvers stop at a tolerance of 0.001.
        found = [list(answer.scores.values()) for answer in answers]
        np.testing.assert_allclose(found, SVC_SCORES, atol=5e-3)
        assert answers[0].circuits == 3


def test_a_regression_is_an_svr_in_the_targets_units():
    values = 100 * values_of(X)
    ours = EQSRegressor(C=4, regressor="svr", baseline=True, **SETTINGS).fit(X, values)
    theirs = SVR(C=4 * values.std(), gamma=0.4, epsilon=values.std() / 10).fit(OLD_POINTS, values)
    np.testing.assert_allclose(ours.predict(NEW), theirs.predict(NEW_POINTS), atol=0.3)


def test_by_default_fewer_centres_that_are_no_samples_give_the_same_labels(default):
    bundle = default.bundle_
    centres = np.hstack([circuit.centres for circuit in bundle.circuits])
    assert bundle.baseline is None
    assert len(centres) <= bundle.support_circuits / 2
    between = cdist(OLD_POINTS, OLD_POINTS) + np.diag(np.full(len(X), np.inf))
    distances = cdist(centres, OLD_POINTS)
    assert (distances.min(axis=1) > 0.33 * between.min(axis=1)[distances.argmin(axis=1)]).all()
    labels = [int(answer.label) for answer in default.model_.predict_batch(NEW, seed=0)]
    assert np.mean(labels == SVC_SCORES.argmax(axis=1)) >= 0.9


def test_gamma_is_chosen_to_suit_the_target():
    rows = np.random.default_rng(1).uniform(-1, 1, (200, 1))
    settings = {"encoder": "angle", "scaling": "none", "kernel": "projected-rbf"}
    fitted = [EQSRegressor(**settings).fit(rows, np.sin(k * rows[:, 0])) for k in (1, 10)]
    smooth, wiggly = (each.bundle_.settings["gamma"] for each in fitted)
    assert wiggly >= 4 * smooth
    assert fitted[1].score(rows, np.sin(10 * rows[:, 0])) > 0.95


def test_a_detector_of_30_qubits_keeps_its_share_of_false_alarms():
    old, new = np.random.default_rng(2).normal(size=(2, 300, 30))
    detector = EQSNoveltyDetector(kernel="projected-rbf", feature_scale=0.5).fit(old)
    assert detector.bundle_.num_qubits == 30
    for rows, low, high in (new, 0.03, 0.2), (new + 1.5, 0.98, 1):
        answers = detector.model_.predict_batch(rows, seed=0)
        assert low <= np.mean([answer.label == "outlier" for answer in answers]) <= high


def test_the_linear_projected_kernel_takes_30_qubits_with_three_circuits(tmp_path):
    old, new = np.random.default_rng(3).normal(size=(2, 60, 30))
    labels = old[:, :4].argmax(axis=1)
    settings = {"scaling": "none", "components": "all", "kernel": "projected", "baseline": True}
    EQSClassifier("angle", C=1, **settings).fit(old, labels).save(tmp_path / "m")
    model = load_bundle(tmp_path / "m")

    def kernel(rows):
        return (np.cos((rows[:, None] - old) / 2) ** 2).sum(axis=2) / 30**0.5

    machines = (SVC(kernel="precomputed", tol=1e-6).fit(kernel(old), labels == k) for k in range(4))
    expected = np.column_stack([machine.decision_function(kernel(new)) for machine in machines])
    for how in ({"shots": 0}, {"method": "kernel"}):
        found = [list(answer.scores.values()) for answer in model.predict_batch(new, **how)]
        np.testing.assert_allclose(found, expected, atol=5e-3)
    assert len(model.bundle.circuits) == 3
    with pytest.raises(InputError, match="subsystem 0,1 has several qubits"):
        EQSClassifier("angle", subsystems="0,1/2", **settings).fit(old, labels)


def poor_chip():
    from qiskit.primitives import StatevectorSampler

    from eqs_serve import Device

    return Device(StatevectorSampler(), line_target(3, 0.06, 0.12), name="poor")


@pytest.mark.slow
def test_noise_is_made_up_for_by_a_refit_or_by_a_build_for_the_chip(tmp_path):
    chip, slopes = f"{__name__}:poor_chip", np.random.default_rng(4).normal(size=9)
    values, truth = np.sin(OLD_POINTS @ slopes), np.sin(NEW_POINTS @ slopes)
    EQSRegressor(**SETTINGS).fit(X, values).save(tmp_path / "m")
    EQSRegressor(device=chip, **SETTINGS).fit(X, values).save(tmp_path / "built")
    table = tmp_path / "table.csv"
    np.savetxt(table, np.column_stack([X, values]), delimiter=",")
    for command in (["refit", "--noise", chip], ["tune"]):
        assert main([*command, str(tmp_path / "m/1"), str(table), "--target", "last"]) == 0

    def error(folder, noise):
        answers = load_bundle(folder, noise=noise).predict_batch(NEW, shots=0)
        return np.sqrt(np.mean(([answer.value for answer in answers] - truth) ** 2))

    before = error(tmp_path / "m/1", chip)
    assert error(tmp_path / "m/2", chip) < 0.7 * before
    assert error(tmp_path / "built", chip) < 0.7 * before
    assert error(tmp_path / "m/3", None) < 1.3 * error(tmp_path / "m/1", None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel": "fidelity", "gamma": 1}, "--gamma needs --kernel projected-rbf"),
        ({"kernel": "fidelity", "backend": "aer"}, "--backend needs --kernel"),
        ({"max_total_shots": 5}, "--max-total-shots needs --backend"),
        ({"max_gates": 5, "layout": "single"}, "with --layout, --max-gates"),
        ({"preset": "paper"}, "training inputs: allow that with --baseline"),
        ({"backend": "aer", "device": "fake_manila"}, "--device does not combine with --backend"),
        ({"kernel": "projected", "task": "regress"}, "use projected-rbf"),
    ],
)
def test_settings_that_do_not_apply_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        replace(BuildSettings(kernel="projected-rbf"), **changes)
