"""The published data sets, against results computed with Qulacs and scikit-learn."""

import functools

import numpy as np
import pytest

from eqs_builder import BuildSettings, build, read_dataset
from eqs_builder.svm.gram import fidelity_gram
from eqs_builder.svm.machine import fit_svm
from eqs_builder.training_set import TrainingSet
from eqs_serve import load_bundle
from tests.conftest import slow
from tests.datasets import accuracy


@pytest.fixture(scope="module")
def real(shared):
    return functools.cache(
        lambda name, split: read_dataset(shared / f"data/{name}.tar.xz", split=split)
    )


@pytest.mark.parametrize(
    ("name", "expected", "support", "leading"),
    [
        ("vqe-04", 1.0, 48, [1.70, -0.46, -0.35, -0.70]),
        ("vqe-08", 1.0, 64, [1.86, -0.30, -0.23, -0.84]),
        *slow(("vqe-12", 0.9844, 144, [2.90, 0.87, 0.85, -0.86])),
        *slow(("mnisq", 0.9408, 2835, [7.62, -5.23, 4.40, -1.36])),
    ],
)
def test_the_svm_and_its_spectrum_match_the_reference(
    real, workers, name, expected, support, leading
):
    train, test = (TrainingSet.simulate(real(name, split), workers) for split in ("train", "test"))
    svm = fit_svm(
        fidelity_gram(train.states, workers),
        train.targets,
        train.task.machines(1)[0],
        workers,
    )
    scores = svm.scores(np.abs(test.states.raw.conj() @ train.states.raw.T) ** 2)
    # The solver stops at a tolerance, so rounding can move a few borderline samples.
    hits = np.sum(scores.argmax(axis=1) == test.targets.argmax(axis=1))
    assert hits == pytest.approx(expected * len(test), abs=3)
    assert len(svm.support) == pytest.approx(support, abs=3, rel=0.005)
    spectrum = train.states.diagonalize(svm.coefficients[:, 0], len(train))
    assert [*spectrum.values[:3], svm.bias[0]] == pytest.approx(leading, abs=0.01)
    rebuilt = np.abs(test.states.raw.conj() @ spectrum.vectors.T) ** 2 @ spectrum.values
    assert svm.bias[0] + rebuilt == pytest.approx(scores[:, 0], abs=1e-4)


@pytest.mark.slow
def test_the_paper_recipe_on_mnisq(real, tmp_path):
    model = load_bundle(build(real("mnisq", "train"), "m", tmp_path, BuildSettings(preset="paper")))
    assert accuracy(model, real("mnisq", "test"), shots=0) >= 0.9
    assert all(c.qasm.count("cx") == 2 * c.two_qubit_gates for c in model.bundle.circuits)


@pytest.mark.slow
def test_auto_on_mnisq_beats_the_papers_svm_and_stops_early_safely(real, tmp_path):
    model, test = load_bundle(build(real("mnisq", "train"), "m", tmp_path)), real("mnisq", "test")
    assert np.mean([circuit.two_qubit_gates for circuit in model.bundle.circuits]) <= 80
    assert accuracy(model, test, shots=0) >= 0.941
    assert accuracy(model, test, seed=0) >= 0.938
    texts = [sample.text for sample in test.samples]
    early = model.predict_batch(texts, seed=0, confidence=0.99)
    exact = [prediction.label for prediction in model.predict_batch(texts, shots=0)]
    assert (
        np.mean([p.label == label for p, label in zip(early, exact, strict=True) if p.resolved])
        >= 0.99
    )
    # A CPU's rounding can halve the default shots, so the saving is judged at a fixed number.
    capped = model.predict_batch(texts, shots=1024, seed=0, confidence=0.99)
    assert np.mean([p.total_shots for p in capped]) < 1024 * len(model.bundle.circuits) / 3
    full = model.predict_batch(texts, seed=0)
    for answers, most_caution in ((full, 0.02), (early, 0.05)):
        hits = [p.label == sample.label for p, sample in zip(answers, test.samples, strict=True)]
        claimed = np.mean([p.probabilities[p.label] for p in answers])
        assert -0.02 < np.mean(hits) - claimed < most_caution


@pytest.mark.slow
def test_auto_on_vqe_12(real, tmp_path):
    model = load_bundle(build(real("vqe-12", "train"), "m", tmp_path))
    assert accuracy(model, real("vqe-12", "test"), shots=0) >= 0.98
    assert max(circuit.two_qubit_gates for circuit in model.bundle.circuits) <= 40
