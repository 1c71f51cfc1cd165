"""A table's surrogate follows its SVM on rows that neither has seen."""

import numpy as np
import pytest
from sklearn.datasets import make_classification

from eqs_builder import BuildSettings, build
from eqs_builder.distill.neighbours import made_up
from eqs_builder.tasks import Regression
from eqs_serve import load_bundle
from tests.datasets import table


def answers(tmp_path, size, **shape):
    """Of the kernel model, and of the surrogate at its default shots."""
    rows, labels = make_classification(
        size + 1000, 4, n_informative=4, n_redundant=0, random_state=0, **shape
    )
    model = load_bundle(
        build(table(rows[:size], labels[:size]), "m", tmp_path, BuildSettings(baseline=True))
    )
    return (
        np.array([answer.label for answer in model.predict_batch(rows[size:], seed=0, method=how)])
        for how in ("kernel", "surrogate")
    )


@pytest.mark.slow
def test_a_small_noisy_table_keeps_the_svms_answers(tmp_path):
    kernel, ours = answers(tmp_path, 80, n_classes=3, flip_y=0.1)
    assert np.mean(kernel == ours) > 0.965


@pytest.mark.slow
def test_a_rare_label_is_not_traded_for_gates_or_shots(tmp_path):
    kernel, ours = answers(tmp_path, 800, weights=[0.96], flip_y=0, class_sep=1.5)
    assert (kernel == "1").sum() > 20
    assert (kernel != ours).sum() <= 0.15 * (kernel == "1").sum()


def test_made_up_rows_are_new_and_could_stand_in_the_table(workers):
    generator = np.random.default_rng(0)
    rows = [[generator.random(), index % 2, "abc"[index % 3]] for index in range(30)]
    rows[0] = [None, 0, None]
    dataset = table(rows, range(30))
    new = [sample.features for sample in made_up(dataset, generator, workers, Regression())]
    numbers, flags, names = (set(cells) for cells in zip(*new, strict=True))
    assert len(numbers) > 300
    assert (flags, names) == ({0, 1}, {"a", "b", "c", None})
    column = dataset.encoder.columns[0]
    assert all(column.low <= number <= column.high for number in numbers)
