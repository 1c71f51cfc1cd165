"""Identifiers, rare texts, columns that give the target away, and labels."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine

from eqs_builder import Sample
from eqs_builder.features.labels import as_classes, check_classes
from eqs_builder.features.screening import screen
from eqs_builder.tasks import task_for
from eqs_serve import InputError
from eqs_serve.encoders import fit_columns

SIZE = 200
DAYS = [datetime(2024, 1, 1) + timedelta(day) for day in range(SIZE)]
IDENTIFIERS = {
    ("n", "row number"): lambda _: np.arange(SIZE),
    ("n", "of a subset"): lambda _: np.flatnonzero(np.arange(300) % 3 != 2),
    ("n", "shuffled"): lambda g: g.permutation(3 * SIZE // 2)[:SIZE],
    ("n", "with gaps"): lambda g: np.where(g.random(SIZE) < 0.05, None, np.arange(SIZE)),
    ("serial no", ""): lambda g: 5_300_000 + g.integers(0, 20_000, SIZE),
    ("patient_id", ""): lambda g: g.integers(0, 10**6, SIZE),
    ("ID_store", ""): lambda g: g.integers(0, 50, SIZE),
    ("code", "a row each"): lambda g: [f"P-{number}" for number in g.permutation(SIZE)],
    ("mail", "five rows each"): lambda g: [f"{n % 40}@example.org" for n in g.permutation(SIZE)],
    ("note", "mostly empty"): lambda _: ["ring Ann", "ill", "moved"] + [None] * (SIZE - 3),
}
MEASUREMENTS = {
    ("age", ""): lambda g: g.integers(18, 90, SIZE),
    ("age", "sorted"): lambda g: np.sort(g.integers(18, 90, SIZE)),
    ("price", ""): lambda g: g.lognormal(12, 0.5, SIZE).round(),
    ("pressure", ""): lambda g: g.normal(101_800, 600, SIZE).round(),
    ("kelvin", "swept"): lambda _: np.arange(273, 273 + SIZE),
    ("hertz", "swept in steps"): lambda _: 50 * np.arange(SIZE),
    ("number of visits", ""): lambda g: g.integers(0, 10**5, SIZE),
    ("town", ""): lambda g: [f"town {number}" for number in g.integers(0, 25, SIZE)],
    ("sold", "dates"): lambda _: DAYS,
}


def screened(column, name, labels=("a", "b") * (SIZE // 2), may_drop=True, task="classify"):
    cells = np.empty((SIZE, 2), object)
    cells[:, 0], cells[:, 1] = column, np.random.default_rng(1).normal(size=SIZE)
    aim = task_for(list(labels), {"task": task})
    return screen(fit_columns(cells), cells, list(labels), (name, "other"), may_drop, aim)


@pytest.mark.parametrize("kind", IDENTIFIERS | MEASUREMENTS, ids=" ".join)
def test_identifiers_are_told_from_measurements(kind):
    for seed in range(4):
        generator = np.random.default_rng(seed)
        column = (IDENTIFIERS | MEASUREMENTS)[kind](generator)
        columns, warnings = screened(column, kind[0], generator.choice(["a", "b"], SIZE).tolist())
        assert [c.is_used for c in columns] == [kind in MEASUREMENTS, True], seed
        assert len(warnings) == (kind in IDENTIFIERS)


def test_row_numbers_that_bear_on_the_target_are_refused_unless_their_name_settles_it():
    numbers, labels = np.arange(1, SIZE + 1), np.repeat(["a", "b"], SIZE // 2).tolist()
    with pytest.raises(InputError, match=r"'day' numbers the rows.*--ignore.*--identifiers keep"):
        screened(numbers, "day", labels)
    assert screened(numbers, "day", labels, may_drop=False)[0][0].is_used
    assert not screened(numbers, "Sample", labels)[0][0].is_used


def test_a_detector_does_not_take_later_rows_for_outliers():
    for name, column in (("when", DAYS), ("timestamp", 1.7e9 + 60.5 * np.arange(SIZE))):
        assert not screened(column, name, task="novelty")[0][0].is_used
    assert screened(np.arange(273, 273 + SIZE), "kelvin", task="novelty")[0][0].is_used


def test_an_identifier_that_has_to_stay_is_still_named():
    columns, (warning,) = screened(np.arange(SIZE), "id", may_drop=False)
    assert columns[0].is_used
    assert warning.startswith("column 'id' looks like an identifier")


@pytest.mark.parametrize(
    ("sizes", "categories", "unlisted"),
    [
        (
            {"clay": 90, "Clay": 8, " CLAY.": 2, "Dry  sand": 1, "dry sand": 99},
            ("clay", "dry sand"),
            0,
        ),
        ({"AA": 50, "Aa": 100, "aa": 50}, ("AA", "Aa", "aa"), 0),
        ({"AA": 99, "Aa": 100, "aa": 1}, ("AA", "Aa", "aa"), 0),
        ({"AABB": 100, "AaBb": 100}, ("AABB", "AaBb"), 0),
        ({"none": 190, "ann@example.org": 4, "bob@example.org": 1, None: 5}, ("", "none"), 0.025),
    ],
)
def test_a_column_lists_one_spelling_of_each_common_text(sizes, categories, unlisted):
    cells = np.repeat(np.array(list(sizes), object), list(sizes.values()))
    column = screened(cells, "x")[0][0]
    assert (column.categories, column.unlisted) == (categories, unlisted)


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
    labels = list(map(str, classes))
    assert screen(fit_columns(rows), rows, labels, None, True, task_for(labels, {}))[1] == []


def test_measurements_are_refused_as_a_target_and_numbered_classes_are_not():
    generator = np.random.default_rng(0)
    for values in generator.normal(23, 7, 400).round(1), generator.normal(10, 4, 4000).round():
        with pytest.raises(InputError, match=r"--task regress.*--task classify"):
            check_classes("y", [f"{value:g}" for value in values])
    for classes in np.arange(26).repeat(30), generator.normal(6, 1, 1000).round():
        check_classes("y", [f"{value:g}" for value in classes])


def test_two_spellings_are_one_class_and_two_letters_are_in_doubt():
    def classes(text, insists=False):
        samples = [Sample("row", label, b"") for label in text.split()]
        return " ".join(sample.label for sample in as_classes("y", samples, insists))

    assert classes("yes Yes yes No NO no. no no 1 01") == "yes yes yes no no no no no 1 01"
    with pytest.raises(InputError, match=r"both 'a' and 'A', which may be one class or two"):
        classes("a A b")
    assert classes("a A b", insists=True) == "a A b"
