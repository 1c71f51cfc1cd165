import numpy as np
import pytest
from scipy.stats import special_ortho_group, unitary_group
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import SVC

from eqs_builder import BuildSettings, Dataset
from eqs_builder.ansatz.dense import AllOutcomes, FirstOutcomes
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.context import open_context
from eqs_builder.search.tuning import gradient
from eqs_builder.search.weights import Objective
from eqs_builder.svm.gram import fidelity_gram
from eqs_builder.svm.machine import fit_svm
from eqs_builder.tasks import Classification
from eqs_builder.training_set import TrainingSet
from tests.datasets import clusters, qiskit_state


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("num_qubits", [2, 6], ids=["more states than dimensions", "fewer"])
def test_the_spectrum_is_that_of_the_svms_dense_observable(workers, real, num_qubits):
    dataset = clusters(num_qubits=num_qubits, real=real, spread=0.6)
    exact = np.array([qiskit_state(sample.text).data for sample in dataset.samples])
    data = TrainingSet.simulate(dataset, workers)
    kernel = fidelity_gram(data.states, workers)
    assert kernel == pytest.approx(np.abs(exact.conj() @ exact.T) ** 2, abs=1e-5)
    svm = fit_svm(kernel, data.targets, data.task.machines(1)[0], workers)
    peer = OneVsRestClassifier(SVC(kernel="precomputed")).fit(kernel, data.targets.argmax(axis=1))
    scores = peer.decision_function(kernel)
    for label, coefficients in enumerate(svm.coefficients.T):
        values = np.linalg.eigvalsh((exact.T * coefficients) @ exact.conj())
        spectrum = data.states.diagonalize(coefficients, 64)
        assert spectrum.values[:3] == pytest.approx(sorted(values, key=abs)[:-4:-1], abs=1e-4)
        terms = np.abs(exact @ spectrum.vectors.conj().T) ** 2 * spectrum.values
        assert svm.bias[label] + terms.sum(axis=1) == pytest.approx(scores[:, label], abs=1e-4)
        assert np.abs(terms[:, 2:].sum(axis=1)).max() <= spectrum.truncation_error(2) + 1e-6


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    ("widths", "measured"),
    [((3, 2), None), ((32,), None), ((8,), (0, 2, 3))],
    ids=["listed outcomes", "all outcomes", "some qubits"],
)
def test_adjoint_gradients_match_finite_differences(workers, real, widths, measured):
    context = open_context(clusters((4, 4), 5, real=real), BuildSettings(), workers)
    data = context.data
    generator, group = np.random.default_rng(0), special_ortho_group if real else unitary_group
    circuits = tuple(
        GateSequence(group.rvs(4, 10, generator).astype(complex), allowed_pairs("all", 5))
        for _ in widths
    )
    weights = 5 * generator.normal(size=(sum(widths), 2))
    surrogate = FirstOutcomes(circuits, widths, weights, np.zeros(2))
    if len(widths) == 1:
        surrogate = AllOutcomes(circuits, widths, weights, np.zeros(2), measured=measured)
    batch = Objective(context, data.states, data.everything, data.targets, np.ones(8))

    def at(candidate):  # the same noise each time
        return gradient(candidate, batch, 1000, np.random.default_rng(1))

    direction = generator.normal(size=(10 * len(widths), 4, 4, 2)) @ [1, 0j if real else 1j]
    direction -= direction.conj().swapaxes(1, 2)
    ahead, behind = (at(surrogate.moved({"gates": h * direction})) for h in (2e-4, -2e-4))
    slope = np.vdot(at(surrogate).parameters["gates"], direction).real
    assert slope == pytest.approx((ahead.loss - behind.loss) / 4e-4, rel=0.01)


def test_calibration_recovers_the_temperature_behind_the_labels():
    generator = np.random.default_rng(0)
    scores = generator.normal(size=(5000, 4))
    classes = (scores / 0.4 + generator.gumbel(size=scores.shape)).argmax(axis=1)
    assert Classification(tuple("abcd")).calibrate(
        scores, np.eye(4)[classes]
    ).temperature == pytest.approx(0.4, rel=0.05)


def test_repeats_are_held_out_together_and_a_lone_sample_never(workers):
    samples = clusters((10, 10, 1)).samples
    data = TrainingSet.simulate(Dataset(samples + samples[:5], 3), workers)
    folds = [set(fold.tolist()) for fold in data.folds(np.random.default_rng(0))]
    assert set().union(*folds) == set(range(26)) - {20}
    assert all((index in fold) == (index + 21 in fold) for fold in folds for index in range(5))
    assert "5 circuits repeat" in data.warnings()[0]
    scores = data.targets
    assert (
        "'c' has one circuit"
        in data.task.review(scores, scores, scores, data.everything, "circuit").warnings[0]
    )
