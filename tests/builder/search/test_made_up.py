"""A table's surrogate follows its SVM on rows that neither has seen."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import make_classification

from eqs_builder import BuildSettings, build
from eqs_builder.context import open_context
from eqs_builder.search.made_up import filled_up
from eqs_builder.states import DenseStates
from eqs_serve import load_bundle
from tests.datasets import clusters, table


def answers(tmp_path, size, **shape):
    """The truth, and the answers of the kernel model and of the surrogate at its default shots."""
    rows, labels = make_classification(
        size + 1000, 4, n_informative=4, n_redundant=0, random_state=0, **shape
    )
    model = load_bundle(
        build(table(rows[:size], labels[:size]), "m", tmp_path, BuildSettings(baseline=True))
    )
    return labels[size:].astype(str), *(
        np.array([answer.label for answer in model.predict_batch(rows[size:], seed=0, method=how)])
        for how in ("kernel", "surrogate")
    )


@pytest.mark.slow
def test_a_small_noisy_table_keeps_the_svms_accuracy(tmp_path):
    truth, kernel, ours = answers(tmp_path, 80, n_classes=3, flip_y=0.1)
    assert np.mean(ours == truth) > np.mean(kernel == truth) - 0.015


@pytest.mark.slow
def test_a_rare_label_is_not_traded_for_gates_or_shots(tmp_path):
    _, kernel, ours = answers(tmp_path, 800, weights=[0.96], flip_y=0, class_sep=1.5)
    assert (kernel == "1").sum() > 20
    assert (kernel != ours).sum() <= 0.15 * (kernel == "1").sum()


def test_made_up_rows_are_new_and_could_stand_in_the_table(workers):
    generator = np.random.default_rng(0)
    rows = [[generator.random(), index % 2, "abc"[index % 3]] for index in range(30)]
    rows[0] = [None, 0, None]
    dataset = table(rows, range(30))
    context = open_context(dataset, BuildSettings(task="regress"), workers)
    new = [sample.features for sample in filled_up(context).samples[30:]]
    numbers, flags, names = (set(cells) for cells in zip(*new, strict=True))
    assert len(numbers) > 300
    assert (flags, names) == ({0, 1}, {"a", "b", "c", None})
    column = dataset.encoder.columns[0]
    assert all(column.low <= number <= column.high for number in numbers - {None})


@pytest.fixture
def context(workers):
    return open_context(clusters((40, 40, 40), num_qubits=5, spread=0.2), BuildSettings(), workers)


def test_a_blend_is_a_new_state_of_its_samples_kind(context):
    _, states, origins = filled_up(context)
    moved, origins = states.raw[120:], origins[120:]
    assert np.linalg.norm(moved, axis=1) == pytest.approx(1, abs=1e-5)
    overlaps = np.abs(moved.conj() @ context.data.states.raw.T) ** 2
    assert 0.5 < overlaps[np.arange(len(moved)), origins].mean() < 0.99
    assert np.mean(overlaps.argmax(axis=1) // 40 == origins // 40) > 0.99


def test_blends_do_not_depend_on_the_samples_global_phases(context):
    phases = np.exp(2j * np.pi * np.random.default_rng(2).random((120, 1))).astype(np.complex64)
    turned = replace(context.data, states=DenseStates(context.data.states.raw * phases))
    first, second = (filled_up(c).states.raw for c in (context, replace(context, data=turned)))
    assert np.quantile(np.abs(np.vecdot(first, second)), 0.01) == pytest.approx(1, abs=1e-4)
