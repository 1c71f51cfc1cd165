"""Each regression and novelty model that can be imported, against its own answers."""

import numpy as np
import pytest
from qiskit.circuit.library import zz_feature_map
from qiskit_machine_learning.algorithms import QSVR
from sklearn.compose import TransformedTargetRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVR, NuSVR, OneClassSVM

from eqs_builder import EQSNoveltyDetector, EQSRegressor, import_model
from eqs_serve import InputError, load_bundle
from tests.builder.scikit.originals import NEW, X, angle_kernel, imported, quantum_kernel

Y = 500 + 40 * (np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2])
GRAM, NEW_GRAM = angle_kernel(X, X), angle_kernel(NEW, X)


def kernel_values(surrogate, rows=NEW):
    return np.array([a.value for a in surrogate.model_.predict_batch(rows, method="kernel")])


def assert_same_values(surrogate, expected, share=1e-3):
    np.testing.assert_allclose(kernel_values(surrogate), expected, 0, share * expected.std())


def of_rows(first, second):
    return angle_kernel([first], [second])[0, 0]


def test_a_qsvr_is_followed_on_new_rows_by_one_circuit(tmp_path):
    model = QSVR(quantum_kernel=quantum_kernel(zz_feature_map(3)), C=100).fit(X, Y)
    surrogate, expected = import_model(model, baseline=True), model.predict(NEW)
    assert isinstance(surrogate, EQSRegressor)
    assert_same_values(surrogate, expected)
    assert min(surrogate.score(NEW, expected), surrogate.agreement_) > 0.99
    served = load_bundle(folder := surrogate.save(tmp_path / "m"))
    answers = served.predict_batch(NEW, seed=0)
    assert r2_score(expected, [answer.value for answer in answers]) > 0.99
    assert answers[0].circuits == 1
    assert "to an R² of" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_an_observable_of_full_rank_gets_more_eigenvectors_and_gates():
    """Large angles spread the states over all 32 dimensions, where 16 eigenvectors are too few."""
    rows = np.random.default_rng(0).random((200, 5))
    model = QSVR(quantum_kernel=quantum_kernel(zz_feature_map(5)), C=100)
    model.fit(rows[:100], np.sin(3 * rows[:100]).sum(axis=1))
    surrogate = import_model(model, baseline=True)
    assert surrogate.score(rows[100:], model.predict(rows[100:])) > 0.985
    assert surrogate.bundle_.circuits[0].outcomes.size > 16


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        NuSVR(kernel=angle_kernel, C=100),
        KernelRidge(0.01, kernel=of_rows),
        make_pipeline(MinMaxScaler(), SVR(kernel=angle_kernel, C=100)),
        TransformedTargetRegressor(SVR(kernel=angle_kernel), transformer=StandardScaler()),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_regression_on_a_kernel_function(model):
    assert_same_values(imported(model.fit(X, Y), X, feature_map="angle"), model.predict(NEW))


def test_a_precomputed_regression_is_verified_by_its_matrix_or_warns():
    svr, ridge = SVR(kernel="precomputed", C=100), KernelRidge(0.01, kernel="precomputed")
    for model, matrix in ((svr.fit(GRAM, Y), GRAM), (ridge.fit(GRAM, Y), None)):
        surrogate = imported(model, X, feature_map="angle", kernel=matrix)
        assert_same_values(surrogate, model.predict(NEW_GRAM))
        with pytest.raises(InputError, match="is not the fidelity"):
            imported(model, X[::-1], feature_map="angle", kernel=matrix)
    with pytest.warns(UserWarning, match="not verified.*kernel="):
        assert imported(svr, X, feature_map="angle").agreement_ is None


def test_coefficients_that_cancel_are_fitted_anew():
    rows = X * [1, 1, 0]  # The kernel has rank 9, and the rest of the target is left to the ridge.
    model = KernelRidge(1e-8, kernel="precomputed").fit(angle_kernel(rows, rows), Y)
    surrogate = imported(model, rows, feature_map="angle")
    ours = kernel_values(surrogate, NEW * [1, 1, 0])
    assert "fitted anew" in surrogate.verified_
    assert r2_score(model.predict(angle_kernel(NEW * [1, 1, 0], rows)), ours) > 0.99


def test_a_one_class_svm_keeps_its_threshold():
    model = OneClassSVM(kernel="precomputed", nu=0.3).fit(GRAM)
    surrogate = import_model(model, X, feature_map="angle", baseline=True)
    assert isinstance(surrogate, EQSNoveltyDetector)
    assert "margin conditions hold" in surrogate.verified_
    assert_same_values(surrogate, model.decision_function(NEW_GRAM))
    assert np.mean(surrogate.predict(NEW) == model.predict(NEW_GRAM)) >= 0.94
    with pytest.raises(InputError, match="margin conditions fail"):
        imported(model, X[::-1], feature_map="angle")


@pytest.mark.slow
def test_the_layout_of_an_import_reaches_its_bundle():
    surrogate = imported(
        SVR(kernel=angle_kernel).fit(X, Y), X, feature_map="angle", layout="single"
    )
    assert len(surrogate.bundle_.circuits[0].outcomes) == 8


def test_a_one_class_svm_in_a_pipeline():
    model = make_pipeline(MinMaxScaler(), OneClassSVM(kernel=angle_kernel, nu=0.3)).fit(X)
    assert_same_values(imported(model, X, feature_map="angle"), model.decision_function(NEW))


class Clipped(SVR):
    def predict(self, X):
        return super().predict(X).clip(max=np.median(Y))


@pytest.mark.parametrize(
    ("model", "targets", "message"),
    [
        (Clipped(kernel=angle_kernel, C=100), Y, "a rule of its own"),
        (SVR(kernel=angle_kernel, epsilon=1e4), Y, "no support vectors"),
        (KernelRidge(kernel=of_rows), np.column_stack([Y, Y]), "predicts 2 targets"),
        (KernelRidge(kernel="rbf"), Y, "not a fidelity kernel"),
        (
            TransformedTargetRegressor(SVR(kernel=angle_kernel), func=np.log, inverse_func=np.exp),
            Y**3,
            "bends its target",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_bundle_cannot_hold_is_refused(model, targets, message):
    with pytest.raises(InputError, match=message):
        imported(model.fit(X, targets), X, feature_map="angle")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", ["QSVR", "QKRR"])
def test_squlearns_regressors_show_their_circuits(kind):
    squlearn = pytest.importorskip("squlearn")
    circuit, kernels = squlearn.encoding_circuit.ChebyshevPQC(3, 1), squlearn.kernel
    kernel = kernels.FidelityKernel(circuit, squlearn.Executor("qulacs"))
    model = getattr(kernels, kind)(kernel).fit(X - 0.6, Y)
    surrogate, expected = imported(model, min_agreement=0), model.predict(NEW - 0.6)
    assert "values of the model's kernel" in surrogate.verified_
    assert r2_score(expected, kernel_values(surrogate, NEW - 0.6)) > 0.999


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far outside its training range")
def test_the_agreement_is_not_that_of_rows_beside_the_training_rows():
    """Here the values are spikes at the training rows, and are small at any new row."""
    generator = np.random.default_rng(0)
    rows, new = np.split(generator.uniform(0, 6, (1040, 6)), [40])
    model = SVR(kernel=angle_kernel, C=10).fit(rows, generator.normal(size=40))
    surrogate = import_model(model, feature_map="angle", rank=16, max_gates=20, min_agreement=0)
    assert surrogate.agreement_ - 0.02 < surrogate.score(new, model.predict(new)) < 0.9
