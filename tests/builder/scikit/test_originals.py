"""Each kind of model that can be imported, against its own `predict`."""

import numpy as np
import pytest
from qiskit_machine_learning.algorithms import PegasosQSVC
from qiskit_machine_learning.circuit.library import raw_feature_vector
from sklearn.ensemble import BaggingClassifier
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier, OutputCodeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, NuSVC

from eqs_builder import import_model
from eqs_serve import InputError
from tests.builder.scikit.originals import (
    NEW,
    THREE,
    X,
    Y,
    angle_kernel,
    assert_same_labels,
    imported,
    qsvc,
    quantum_kernel,
)

WRAPPERS = {
    "rest": OneVsRestClassifier,
    "pairs": OneVsOneClassifier,
    "codes": lambda svm: OutputCodeClassifier(svm, code_size=3, random_state=1),
}


@pytest.mark.slow
def test_pegasos_keeps_its_decisions():
    model = PegasosQSVC(quantum_kernel(), C=100, num_steps=100, seed=0).fit(X, Y)
    surrogate = import_model(model, baseline=True)
    scores = surrogate.model_.predict(features=NEW[0], method="kernel").scores
    assert scores["3"] == pytest.approx(model.decision_function(NEW[:1])[0], abs=1e-3)
    assert surrogate.score(NEW, model.predict(NEW)) >= 0.95


@pytest.mark.slow
def test_pegasos_against_the_rest():
    models = {
        label: PegasosQSVC(quantum_kernel(), C=100, num_steps=60, seed=0).fit(X, label == THREE)
        for label in "abc"
    }
    against = np.column_stack([model.decision_function(NEW) for model in models.values()])
    assert_same_labels(imported(models), np.array(list(models))[against.argmin(axis=1)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Label .* is present in all")
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_multi_class_wrapper_keeps_its_labels(wrapper):
    model = WRAPPERS[wrapper](qsvc(C=5)).fit(X, THREE)
    assert_same_labels(imported(model), model.predict(NEW))


@pytest.mark.slow
@pytest.mark.parametrize("labels", [Y, THREE], ids=["two", "three"])
def test_pairs_on_a_precomputed_kernel(labels):
    model = OneVsOneClassifier(NuSVC(nu=0.3, kernel="precomputed")).fit(angle_kernel(X, X), labels)
    surrogate = imported(model, X, feature_map="angle")
    assert_same_labels(surrogate, model.predict(angle_kernel(NEW, X)))


@pytest.mark.slow
@pytest.mark.parametrize("is_inside", [False, True])
def test_a_scaler_may_be_before_a_wrapper_or_within_it(is_inside):
    svm, scaler = SVC(kernel=angle_kernel), StandardScaler()
    inside = OneVsRestClassifier(make_pipeline(scaler, svm))
    model = inside if is_inside else make_pipeline(scaler, OneVsOneClassifier(svm))
    model.fit(X, THREE)
    assert_same_labels(imported(model, X, feature_map="angle"), model.predict(NEW))


def test_raw_feature_vector_is_the_amplitude_encoder():
    old, new = (np.column_stack([rows - 0.3, rows[:, 0] * 2]) for rows in (X, NEW))
    model = qsvc(raw_feature_vector(4), C=10).fit(old, Y)
    surrogate = imported(model)
    assert surrogate.bundle_.encoder.kind == "amplitude"
    assert_same_labels(surrogate, model.predict(new), new)


def test_a_class_of_the_users_own_is_known_by_its_attributes():
    class Homemade:
        def __init__(self, svm):
            self.kernel, self.predict, self.classes_ = angle_kernel, svm.predict, svm.classes_
            self.dual_coef_, self.support_ = svm.dual_coef_, svm.support_
            self.intercept_ = svm.intercept_

    model = Homemade(SVC(kernel=angle_kernel, C=10).fit(X, Y))
    assert_same_labels(imported(model, X, feature_map="angle"), model.predict(NEW))


@pytest.mark.slow
def test_a_pennylane_kernel_is_compared_with_the_given_embedding():
    qml = pytest.importorskip("pennylane")

    @qml.qnode(qml.device("default.qubit", wires=3))
    def there_and_back(row, others):
        qml.AngleEmbedding(row, wires=range(3), rotation="Y")
        qml.adjoint(qml.AngleEmbedding(others, wires=range(3), rotation="Y"))
        return qml.probs(wires=range(3))

    model = SVC(kernel=lambda A, B: np.array([there_and_back(a, B)[:, 0] for a in A]), C=10)
    surrogate = imported(model.fit(X, Y), feature_map="angle")
    assert "values of the model's kernel" in surrogate.verified_
    assert_same_labels(surrogate, model.predict(NEW))
    with pytest.raises(InputError, match="is not the fidelity"):
        imported(model, feature_map="zz")
    with pytest.raises(InputError, match="does not show its circuit"):
        imported(model, run_original=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_squlearns_qsvc_shows_its_circuit_and_its_trained_values():
    squlearn = pytest.importorskip("squlearn")
    circuit, kernels = squlearn.encoding_circuit.ChebyshevPQC(3, 1), squlearn.kernel
    old, new, executor = X - 0.6, NEW - 0.6, squlearn.Executor("qulacs")
    model = kernels.QSVC(kernels.FidelityKernel(circuit, executor)).fit(old, Y)
    surrogate = imported(model)
    assert "values of the model's kernel" in surrogate.verified_
    assert_same_labels(surrogate, model.predict(new), new)


def test_a_set_that_one_kernel_model_cannot_hold_is_refused():
    svm = SVC(kernel=angle_kernel)
    for model, message in [
        (BaggingClassifier(svm, 2), "a BaggingClassifier cannot be imported"),
        (OneVsOneClassifier(make_pipeline(StandardScaler(), svm)), "transformers of its own"),
    ]:
        with pytest.raises(InputError, match=message):
            imported(model.fit(X, THREE), X, feature_map="angle")
