"""Imported models, against the objects that they came from."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import zz_feature_map
from qiskit_machine_learning.algorithms import QSVC
from qiskit_machine_learning.kernels import (
    FidelityStatevectorKernel,
    TrainableFidelityStatevectorKernel,
)
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, Normalizer
from sklearn.svm import SVC

from eqs_builder import import_model
from eqs_builder.scikit.originals import read_original
from eqs_serve import InputError, load_bundle
from tests.datasets import clusters, qiskit_state

X, NEW_X, Y, _ = train_test_split(*load_iris(return_X_y=True), train_size=60, random_state=0)


def qsvc(num_features):
    return QSVC(quantum_kernel=FidelityStatevectorKernel(feature_map=zz_feature_map(num_features)))


def overlaps(first, second):
    a, b = (np.array([qiskit_state(s.text).data for s in d.samples]) for d in (first, second))
    return np.abs(a @ b.conj().T) ** 2


@pytest.fixture(scope="module")
def measured():
    """Circuits with their labels and kernel, and new ones with their rows of it."""
    old, new = clusters((25,) * 4, spread=0.5), clusters((25,) * 4, spread=0.5, seed=1)
    texts, new_texts = ([sample.text for sample in data.samples] for data in (old, new))
    labels = np.array([sample.label for sample in old.samples])
    return texts, labels, overlaps(old, old), new_texts, overlaps(new, old)


def kernel_labels(surrogate, inputs):
    return np.array([surrogate.model_.predict(text, method="kernel").label for text in inputs])


@pytest.mark.slow
def test_a_three_class_pipeline_is_served_from_raw_rows(tmp_path):
    pipeline = make_pipeline(PCA(3), MinMaxScaler((0, 0.3)), qsvc(3)).fit(X, Y)
    surrogate, expected = import_model(pipeline, X, baseline=True), pipeline.predict(NEW_X)
    served = load_bundle(surrogate.save(tmp_path / "m"))
    kernel = [int(served.predict(features=row, method="kernel").label) for row in NEW_X]
    assert kernel == expected.tolist()
    assert surrogate.score(NEW_X, expected) >= 0.98
    assert surrogate.agreement_ == served.bundle.measured["agreement"] >= 0.98
    assert not [key for key in served.bundle.measured if "accuracy" in key]  # No truth was seen.


@pytest.mark.parametrize("break_ties", [False, True])
@pytest.mark.parametrize("num_classes", [2, 3, 5])
def test_pairs_vote_as_in_scikit_learn_even_in_ties(num_classes, break_ties):
    generator = np.random.default_rng(0)
    points, y = generator.normal(size=(900, 6)), generator.integers(num_classes, size=100)
    rows = (points @ points[:100].T) ** 2
    model = SVC(kernel="precomputed", break_ties=break_ties).fit(rows[:100], y)
    assert (read_original(model).svm.scores(rows).argmax(axis=1) == model.predict(rows)).all()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["SVC", "dict"])
def test_a_precomputed_kernel_is_imported_with_its_circuits(measured, form):
    texts, labels, kernel, new_texts, new_rows = measured
    model = SVC(kernel="precomputed")
    model = (model if form == "SVC" else OneVsRestClassifier(model)).fit(kernel, labels)
    given = dict(zip(model.classes_, model.estimators_, strict=True)) if form == "dict" else model
    surrogate, expected = (
        import_model(given, texts, max_gates=5, baseline=True),
        model.predict(new_rows),
    )
    assert (kernel_labels(surrogate, new_texts) == expected).all()
    assert surrogate.score(new_texts, expected) >= 0.95


@pytest.mark.slow
def test_the_contrast_that_a_device_loses_is_allowed_for(measured):
    texts, labels, kernel, new_texts, new_rows = measured
    model = OneVsRestClassifier(SVC(kernel="precomputed", C=5)).fit(0.4 * kernel + 0.1, labels)
    surrogate = import_model(model, texts, kernel=0.4 * kernel + 0.1, max_gates=3, baseline=True)
    scores = surrogate.model_.predict(new_texts[0], method="kernel").scores
    expected = model.decision_function(0.4 * new_rows + 0.1)[0]
    assert list(scores.values()) == pytest.approx(expected, abs=1e-3)


def test_circuits_in_another_order_are_noticed(measured):
    texts, labels, kernel, _, _ = measured
    model = OneVsRestClassifier(SVC(kernel="precomputed")).fit(kernel, labels)
    shuffled = [texts[index] for index in np.random.default_rng(0).permutation(len(texts))]
    with pytest.raises(InputError, match=r"margin conditions fail .* another order"):
        import_model(model, shuffled)
    with pytest.raises(InputError, match="X is not in the training order"):
        import_model(model, shuffled, kernel=kernel)


@pytest.mark.slow
def test_a_trained_feature_map_is_bound_and_a_qsvc_needs_no_data():
    x, t, circuit = ParameterVector("x", 2), ParameterVector("a", 1), QuantumCircuit(2)
    circuit.ry(x[0] * t[0], 0)
    circuit.ry(x[1] + t[0], 1)
    kernel = TrainableFidelityStatevectorKernel(feature_map=circuit, training_parameters=t)
    kernel.assign_training_parameters([0.4])
    model = QSVC(quantum_kernel=kernel).fit(X[:, 2:], Y == 2)
    surrogate = import_model(model, baseline=True)
    scores = surrogate.model_.predict(features=NEW_X[0, 2:], method="kernel").scores
    assert scores["True"] == pytest.approx(model.decision_function(NEW_X[:1, 2:])[0], abs=1e-4)
    assert surrogate.predict(NEW_X[:, 2:]).dtype == bool


def test_what_cannot_be_imported_says_why(measured):
    texts, labels, kernel, _, _ = measured
    precomputed, few, y = SVC(kernel="precomputed").fit(kernel, labels), X[:12], Y[:12]
    for model, given, message in [
        (SVC().fit(X, Y), X, "'rbf' is not a fidelity kernel"),
        (qsvc(4), X, "is not fitted"),
        ("model.pkl", X, "a str cannot be imported"),
        (precomputed, None, "does not keep its training data"),
        (precomputed, texts[1:], "trained on 100 samples, and X has 99"),
        (precomputed, np.ones((100, 3)), "or a feature_map"),
        (qsvc(4).fit(few, y), few[::-1], "is in another order"),
        (make_pipeline(Normalizer(), qsvc(4)).fit(few, y), few, "are not linear"),
        (make_pipeline(MinMaxScaler(clip=True), qsvc(4)).fit(few, y), few, "are not linear"),
    ]:
        with pytest.raises(InputError, match=message):
            import_model(model, given)
