"""Identifiers, columns that give the target away, and targets that are no classes."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine

from eqs_builder.features.screening import check_classes, screen
from eqs_serve import InputError
from eqs_serve.encoders import fit_columns

SIZE = 200
IDENTIFIERS = {
    "row number": lambda _: np.arange(SIZE),
    "row number of a subset": lambda _: np.flatnonzero(np.arange(300) % 3 != 2),
    "shuffled row number": lambda g: g.permutation(3 * SIZE // 2)[:SIZE],
    "serial number": lambda g: 5_300_000 + g.integers(0, 20_000, SIZE),
    "patient_id": lambda g: g.integers(0, 10**6, SIZE),
    "ID_store": lambda g: g.integers(0, 50, SIZE),
    "row number with gaps": lambda g: np.where(g.random(SIZE) < 0.05, None, np.arange(SIZE)),
    "code": lambda g: [f"P-{number}" for number in g.permutation(SIZE)],
}
MEASUREMENTS = {
    "age": lambda g: g.integers(18, 90, SIZE),
    "sorted age": lambda g: np.sort(g.integers(18, 90, SIZE)),
    "price": lambda g: g.lognormal(12, 0.5, SIZE).round(),
    "grams": lambda g: g.normal(3000, 800, SIZE).round(),
    "number of visits": lambda g: g.integers(0, 10**5, SIZE),
    "town": lambda g: [f"town {number}" for number in g.integers(0, 30, SIZE)],
}


def screened(column, name, labels=None, may_drop=True):
    cells = np.empty((SIZE, 2), object)
    cells[:, 0], cells[:, 1] = column, np.random.default_rng(1).normal(size=SIZE)
    labels = ["a", "b"] * (SIZE // 2) if labels is None else labels
    return screen(fit_columns(cells), cells, labels, (name, "other"), may_drop)


@pytest.mark.parametrize("name", IDENTIFIERS | MEASUREMENTS)
def test_identifiers_are_told_from_measurements(name):
    for seed in range(20):
        column = (IDENTIFIERS | MEASUREMENTS)[name](np.random.default_rng(seed))
        columns, warnings = screened(column, name if " " not in name or "of v" in name else "x")
        assert [c.is_used for c in columns] == [name in MEASUREMENTS, True], seed
        assert len(warnings) == (name in IDENTIFIERS)


def test_an_identifier_that_has_to_stay_is_still_named():
    columns, (warning,) = screened(np.arange(SIZE), "n", may_drop=False)
    assert columns[0].is_used
    assert warning.startswith("column 'n' looks like an identifier")


@pytest.mark.parametrize(
    "spelling", [{"a": "yes", "b": "no", "c": "no!"}, {"a": 7, "b": 0, "c": 3}]
)
def test_the_target_in_other_words_is_named(spelling):
    labels = np.random.default_rng(0).choice(list(spelling), SIZE).tolist()
    _, (warning,) = screened([spelling[label] for label in labels], "alive", labels)
    assert warning.startswith("column 'alive' alone gives the target away")


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer, load_digits])
def test_sound_tables_get_no_warning(load):
    rows, classes = load(return_X_y=True)
    assert screen(fit_columns(rows), rows, classes.tolist(), None, True)[1] == []


def test_measurements_are_refused_as_a_target_and_numbered_classes_are_not():
    generator = np.random.default_rng(0)
    for values in generator.normal(23, 7, 400).round(1), generator.normal(10, 4, 4000).round():
        with pytest.raises(InputError, match=r"--task regress.*--task classify"):
            check_classes("y", [f"{value:g}" for value in values])
    for classes in np.arange(26).repeat(30), generator.normal(6, 1, 1000).round():
        check_classes("y", [f"{value:g}" for value in classes])
