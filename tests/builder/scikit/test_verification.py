"""An import that would be another model is refused, and what was not checked is said."""

import re
from functools import partial

import numpy as np
import pytest
from qiskit.circuit.library import z_feature_map
from qiskit.primitives import BaseSamplerV2
from qiskit_machine_learning.algorithms import QSVC, PegasosQSVC
from qiskit_machine_learning.kernels import FidelityQuantumKernel, FidelityStatevectorKernel
from qiskit_machine_learning.primitives import QMLSampler
from qiskit_machine_learning.state_fidelities import ComputeUncompute
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC, SVR

from eqs_builder import import_model
from eqs_builder.scikit.locality import unknown_in
from eqs_serve import InputError
from tests.builder.scikit.originals import (
    NEW,
    THREE,
    X,
    Y,
    angle_kernel,
    assert_same_labels,
    imported,
    kernel_labels,
)

FEW, FEW_Y = X[:10], Y[:10]


class Device(BaseSamplerV2):
    """Counts the jobs that would have been paid for."""

    jobs = 0

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        return QMLSampler().run(pubs)


def on_sampler(sampler, **options):
    fidelity = ComputeUncompute(sampler, **options)
    kernel = FidelityQuantumKernel(feature_map=z_feature_map(3, reps=1), fidelity=fidelity)
    return QSVC(quantum_kernel=kernel, C=10).fit(FEW, FEW_Y)


def local_kernel(first, second):
    return np.mean(np.cos(np.asarray(first)[:, None] - second) ** 2, axis=2)


def sampled(values, shots, seed=0):
    counts = np.random.default_rng(seed).binomial(shots, values.clip(0, 1))
    if counts.shape == counts.T.shape:  # libsvm may never end on a matrix that is not symmetric.
        counts = np.triu(counts) + np.triu(counts, 1).T
    return counts / shots


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (local_kernel, "such as a local or a projected one"),
        (lambda a, b: sampled(local_kernel(a / 2, b / 2), 4000), "such as a local"),
        (lambda a, b: angle_kernel(1.02 * a, 1.02 * b) ** 1.5, "scaled the rows first"),
        (lambda a, b: sampled(angle_kernel(1.1 * a, 1.1 * b), 4000), "scaled the rows first"),
        (lambda a, b: angle_kernel(a, b) ** 0.5, "without the square"),
    ],
)
def test_another_kernel_is_refused_with_its_cause(kernel, cause):
    with pytest.raises(InputError, match=f"is not the fidelity .*{cause}"):
        imported(SVC(kernel=kernel).fit(2 * X, Y), feature_map="angle")


def test_a_subclass_is_not_taken_at_its_word():
    class Halving(FidelityStatevectorKernel):
        def evaluate(self, x_vec, y_vec=None):
            return super().evaluate(x_vec / 2, y_vec / 2)

    class Cautious(SVC):
        def predict(self, X):
            return self.classes_[(self.decision_function(X) > 0.1).astype(int)]

    with pytest.raises(InputError, match=re.escape("kernel (Halving) is not the fidelity")):
        imported(QSVC(quantum_kernel=Halving(feature_map=z_feature_map(3))).fit(FEW, FEW_Y))
    with pytest.raises(InputError, match="decides by a rule of its own"):
        imported(Cautious(kernel=angle_kernel, C=10).fit(X, Y), feature_map="angle")


def test_a_local_fidelity_is_named_without_a_job():
    model = on_sampler(device := Device(), local=True)
    with pytest.raises(InputError, match=re.escape("local fidelity (local=True)")):
        imported(model)
    assert device.jobs == 1


def test_a_device_is_run_only_on_request():
    model = on_sampler(device := Device())
    with pytest.warns(UserWarning, match="kernel values were not verified, as it uses Device"):
        surrogate = imported(model)
    assert device.jobs == 1  # that of the training
    assert "margin conditions hold" in surrogate.bundle_.measured["verified"]
    assert "equal the fidelities" in imported(model, run_original=True).verified_
    assert device.jobs > 1


def test_a_device_is_found_wherever_a_function_keeps_it():
    device = Device()

    class Holder:
        def evaluate(self, a, b):
            return device

    def importing(a, b):
        import qiskit_ibm_runtime

        return qiskit_ibm_runtime

    hiding = [
        lambda a, b: device,
        lambda a, b, hidden={"in": [device]}: hidden,
        lambda a, b: [Device() for _ in a],
        partial(max, device),
        Holder().evaluate,
    ]
    assert [unknown_in(kernel) for kernel in hiding] == ["Device"] * len(hiding)
    assert unknown_in(importing) == "qiskit_ibm_runtime"
    assert unknown_in(lambda qml: qml.device("some.chip")) == "a device that <lambda> opens"
    assert unknown_in([angle_kernel, lambda qml: qml.device("default.qubit")]) is None
    step = FunctionTransformer(lambda rows: (device, rows)[1])
    with pytest.raises(InputError, match="a step of the pipeline uses Device"):
        imported(make_pipeline(step, SVC(kernel=angle_kernel)).fit(X, Y), X, feature_map="angle")


def test_a_kernel_that_no_longer_runs_is_checked_by_its_margins():
    session = {"open": True}
    model = SVC(kernel=lambda a, b: session["open"] * angle_kernel(a, b), C=10).fit(X, Y)
    expected = model.predict(NEW)
    session.clear()
    with pytest.warns(UserWarning, match="not verified, as it raised KeyError"):
        assert_same_labels(imported(model, feature_map="angle"), expected)


@pytest.mark.parametrize("labels", [Y, THREE], ids=["two", "three"])
def test_margins_tell_the_training_kernel_from_others(labels):
    weights = np.linspace(0.5, 2, len(X))
    model = SVC(kernel="precomputed", C=10, class_weight="balanced")
    model.fit(angle_kernel(2 * X, 2 * X), labels, sample_weight=weights)
    surrogate = imported(model, 2 * X, feature_map="angle")
    assert "margin conditions hold" in surrogate.verified_
    assert "kernel values were not verified" in surrogate.verified_
    with pytest.raises(InputError, match="margin conditions fail"):
        imported(model, 2 * X, feature_map="zz")


def test_margins_that_shots_may_have_moved_confirm_nothing():
    model = SVC(kernel="precomputed", C=10).fit(sampled(angle_kernel(2 * X, 2 * X), 2000), Y)
    with pytest.raises(InputError, match=r"no more than noise would explain.* min_agreement=0"):
        imported(model, 2 * X, feature_map="angle")
    with pytest.warns(UserWarning, match="by no more than noise would explain"):
        surrogate = imported(model, 2 * X, feature_map="angle", min_agreement=0)
    assert surrogate.agreement_ is None
    assert "agreement" not in surrogate.bundle_.measured


def test_without_a_free_support_vector_the_bias_confirms_the_kernel():
    model = SVC(kernel="precomputed", C=0.1).fit(angle_kernel(X, X), X[:, 0] > np.median(X[:, 0]))
    assert (abs(model.dual_coef_) == 0.1).all()
    assert "1 of them as equations" in imported(model, X, feature_map="angle").verified_
    with pytest.warns(UserWarning, match="too loose to confirm the kernel"):
        assert imported(model, X * [1, 2, 1], feature_map="angle").agreement_ is None


def test_a_given_matrix_must_be_that_of_the_training():
    model = SVC(kernel="precomputed", C=10).fit(angle_kernel(4 * X, 4 * X), Y)
    with pytest.raises(InputError, match="the given matrix is not the one of its training"):
        imported(model, X, feature_map="angle", kernel=angle_kernel(X, X))


def test_without_any_evidence_no_agreement_is_claimed():
    model = PegasosQSVC(C=100, num_steps=200, precomputed=True, seed=0)
    model.fit(kernel := angle_kernel(3 * X, 3 * X), Y)
    with pytest.warns(UserWarning, match="nor does its training leave margin conditions"):
        assert imported(model, 3 * X, feature_map="angle").agreement_ is None
    surrogate = imported(model, 3 * X, feature_map="angle", kernel=kernel)
    assert surrogate.agreement_ is not None
    assert_same_labels(surrogate, model.predict(angle_kernel(3 * NEW, 3 * X)), 3 * NEW)


@pytest.mark.slow
def test_shot_noise_is_allowed_and_lowers_the_agreement():
    seeds = iter(range(100))
    model = SVC(kernel=lambda a, b: sampled(angle_kernel(a, b), 50, next(seeds)), C=10).fit(X, Y)
    with pytest.warns(UserWarning, match="the label that it gives on the measured kernel"):
        surrogate = import_model(model, feature_map="angle", baseline=True)
    with_kernel = np.mean(surrogate.predict(NEW).astype(str) == kernel_labels(surrogate, NEW))
    with_original = np.mean([surrogate.score(NEW, model.predict(NEW)) for _ in range(10)])
    assert surrogate.agreement_ == pytest.approx(with_original, abs=0.12)
    assert surrogate.agreement_ < with_kernel - 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far outside its training range")
def test_noise_that_spares_the_training_samples_is_foretold_for_new_ones():
    """Both labels come from one cloud, so new rows crowd the boundary that training has cleared."""
    generator, seeds = np.random.default_rng(1), iter(range(100))
    rows, new = np.split(generator.uniform(0, 1.2, (1012, 6)), [12])
    model = SVC(kernel=lambda a, b: sampled(angle_kernel(a, b), 4000, next(seeds)), C=100)
    model.fit(rows, np.arange(12) % 2)
    with pytest.warns(UserWarning, match="made-up samples the label"):
        surrogate = import_model(model, feature_map="angle", baseline=True)
    found = surrogate.score(new, model.predict(new))
    assert found < 0.96
    assert surrogate.agreement_ == pytest.approx(found, abs=0.06)


def test_a_surrogate_that_does_not_follow_is_refused_with_the_setting_that_accepts_it():
    model = SVR(kernel=angle_kernel, C=10).fit(4 * X, np.sin(8 * X[:, 0]) * X[:, 1])
    how = {"feature_map": "angle", "rank": 1, "max_gates": 1, "n_jobs": 1}
    with pytest.raises(InputError, match=r"its agreement is 0\.\d+, under 0\.95") as refusal:
        import_model(model, **how)
    least = float(re.search(r"min_agreement=(\S+) accepts it", str(refusal.value))[1])
    assert least <= import_model(model, min_agreement=least, **how).agreement_ < least + 0.01
