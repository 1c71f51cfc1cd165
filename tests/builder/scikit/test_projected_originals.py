"""Imported models with a Gaussian projected kernel, against their own `predict`."""

import numpy as np
import pytest
from sklearn.metrics import r2_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from eqs_builder import import_model
from eqs_serve import InputError

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
GENERATOR = np.random.default_rng(0)
X, NEW = GENERATOR.uniform(-0.9, 0.9, (60, 3)), GENERATOR.uniform(-0.9, 0.9, (400, 3))
VALUES = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2]
LABELS = np.digitize(VALUES, [-0.4, 0.4])


def projected(executor="qulacs", **settings):
    import squlearn

    circuit = squlearn.encoding_circuit.HubregtsenEncodingCircuit(3, 2)
    executor = squlearn.Executor(executor) if isinstance(executor, str) else executor
    return squlearn.kernel.ProjectedQuantumKernel(circuit, executor, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [LABELS, LABELS > 0], ids=["three", "two"])
def test_squlearns_projected_classifier_keeps_its_labels(labels):
    from squlearn.kernel import QSVC

    model = QSVC(projected(gamma=0.7), C=5).fit(X, labels)
    surrogate = import_model(model)
    assert "projected kernel at γ = 1.4 within" in surrogate.verified_
    assert len(surrogate.bundle_.circuits) == 3
    assert surrogate.score(NEW, model.predict(NEW)) >= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("name", ["QSVR", "QKRR"])
def test_squlearns_projected_regressors_keep_their_values(name):
    import squlearn

    model = getattr(squlearn.kernel, name)(projected()).fit(X, VALUES)
    assert r2_score(model.predict(NEW), import_model(model).predict(NEW)) >= 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [({"measurement": "XZ"}, "measures 'XZ'"), ({"outer_kernel": "matern"}, "kernel 'matern'")],
)
def test_another_projected_kernel_is_refused_by_name(settings, message):
    from squlearn.kernel import QSVC

    with pytest.raises(InputError, match=message):
        import_model(QSVC(projected(**settings)).fit(X[:20], LABELS[:20]))


@pytest.mark.slow
def test_gamma_says_that_a_precomputed_kernel_is_the_projected_one():
    def kernel(rows):
        """Turned about Y by its feature, a qubit has ⟨X⟩ = sin and ⟨Z⟩ = cos."""
        return rbf_kernel(*(np.hstack([np.sin(a), np.cos(a)]) for a in (rows, X)), gamma=1.5)

    model = SVC(kernel="precomputed", C=5).fit(kernel(X), LABELS)
    surrogate = import_model(model, X, feature_map="angle", kernel=kernel(X), gamma=3)
    assert surrogate.score(NEW, model.predict(kernel(NEW))) >= 0.98
    with pytest.raises(InputError, match="is not the projected kernel at γ = 30 "):
        import_model(model, X, feature_map="angle", kernel=kernel(X), gamma=30)
