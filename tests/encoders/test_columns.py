"""Categories, missing cells and unusual values, against scikit-learn's preprocessing."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import OneHotEncoder

from eqs_serve import InputError, Model, load_bundle
from eqs_serve.bundle import publish
from eqs_serve.encoders import Column, FeatureEncoder, expand, fit_columns
from tests.samples import random_bundle

NAMES = ("id", "size", "colour", "code", "flag")
ROWS = np.array(
    [
        [1, 2.0, "red", "01", 1],
        [2, None, "grün", "3", 0],
        [3, 4.0, "red", "3", 1],
        [4, 9.0, None, "3", 1],
    ],
    object,
)
COLUMNS = (Column(is_used=False), *fit_columns(ROWS)[1:])


def model_with(columns, names=NAMES):
    width = sum(column.width for column in columns)
    encoder = FeatureEncoder("amplitude", np.eye(width, 7), np.ones(7), None, 1.0, names, columns)
    return Model(replace(random_bundle(), encoder=encoder))


@pytest.fixture(scope="module")
def model():
    return model_with(COLUMNS)


def test_rows_expand_as_an_imputer_and_a_one_hot_encoder_would_have_them():
    filled = SimpleImputer(strategy="median").fit_transform(ROWS[:, [1, 4]].astype(float))
    words = np.where(pd.isna(ROWS[:, 2:4]), "", ROWS[:, 2:4])
    indicators = OneHotEncoder(sparse_output=False).fit_transform(words)
    expected = np.column_stack([filled[:, 0], indicators, filled[:, 1]])
    assert expand(COLUMNS, ROWS).tolist() == expected.tolist()


@pytest.mark.parametrize(
    "row",
    [
        [7, None, "grün", "3", 1],
        ["anything", float("nan"), " gru\u0308n ", 3, True],
        [None, "NA", "grün", 3.0, "True"],
        ["?", "grün", "3", 1],
        [7, "None", "GRÜN", "03", 1],
        {"flag": 1, "code": "3", "colour": "grün", "size": ""},
        pd.Series([7, pd.NA, "grün", "3", 1], NAMES),
    ],
)
def test_every_spelling_of_a_row_gives_one_answer_and_no_warning(model, row):
    expected = model.predict(features=[1, 4.0, "grün", "3", 1], seed=0)
    assert model.predict(features=row, seed=0) == expected
    assert model.predict(features=model.bundle.encoder.check(row), seed=0) == expected
    assert "warnings" not in expected.to_dict()


@pytest.mark.parametrize("method", ["surrogate", "kernel"])
@pytest.mark.parametrize(
    ("row", "warning"),
    [
        (
            [1, 9999, "red", "3", 1],
            "column 'size' is 9999, far outside its training range of 2 to 9",
        ),
        ([1, -6, "red", "3", 1], "column 'size' is -6, far outside"),
        ([1, 3, "blue", "3", 1], "column 'colour' is 'blue', a category never seen"),
        ([1, 3, "red", "2", 1], "column 'code' is '2', a category never seen"),
        ([1, 3, "red", None, 1], "column 'code' is missing, as it never was in training: '3'"),
    ],
)
def test_an_unusual_cell_gets_a_warning_on_its_own_answer(model, row, warning, method):
    usual, unusual = model.predict_batch([[1, 12, "red", "3", 0], row], method=method)
    assert usual.warnings == []
    assert [text[: len(warning)] for text in unusual.to_dict()["warnings"]] == [warning]


@pytest.mark.parametrize(
    ("values", "usual", "far"),
    [
        (np.linspace(2700, 6300, 300), 6500, 4.5),  # grams, and kilograms
        (np.geomspace(40, 9000, 300), 25, 0.6),
        (1e12 + np.arange(300), 1e12 + 320, 1e12 + 1000),
        (np.linspace(0.001, 1, 300), 0, -1),
        (np.full(300, 0.1), np.float32(0.1), 0.1001),
    ],
)
def test_a_value_is_far_by_its_column_s_own_measure(values, usual, far):
    (column,) = fit_columns(values[:, None])
    assert column.numbers(column.cell(usual))[1] is None
    assert column.numbers(far)[1].startswith(f"is {far:.15g}, far outside")


def test_a_spelling_that_fits_two_categories_is_refused():
    genes = Column(("AA", "Aa", "Na"), "AA")
    assert [genes.cell(cell) for cell in ("Aa", "na", "NA")] == ["Aa", "Na", None]
    with pytest.raises(ValueError, match="spelled as one of 'AA' and 'Aa'"):
        genes.cell("aA")


def test_columns_without_headings_are_named_by_position():
    model = model_with(fit_columns(np.arange(28.0).reshape(4, 7)), None)
    by_position = {str(number): 1e6 if number == 3 else 9 for number in range(1, 8)}
    for row in (by_position, np.array(list(by_position.values()))):
        (warning,) = model.predict(features=row).warnings
        assert warning.startswith("column 3 is 1e+06")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1, "big", "red", "3", 1], "features[1] ('size') must be a finite number, not 'big'"),
        ([1, True, "red", "3", 1], "features[1] ('size') must be a finite number"),
        ([1, float("inf"), "red", "3", 1], "features[1] ('size') must be a finite number"),
        ([1, 2, ["red"], "3", 1], "features[2] ('colour') must be a category's name"),
        ({"size": 1, "code": "3", "flag": 0}, "the feature 'colour' is missing: give null"),
        ([1, 2, "gr\ufffdn", "3", 1], "features[2] ('colour') must be text in UTF-8"),
        ([1, 2, "red"], "takes 5 features, not 3"),
    ],
)
def test_a_bad_cell_is_still_an_error(model, row, message):
    with pytest.raises(InputError, match=re.escape(message)):
        model.predict(features=row)


@pytest.mark.parametrize(
    ("columns", "version"),
    [(COLUMNS, 2), (fit_columns(np.eye(5)), 1), ((Column(None, 1.0, codes=(-9.0,)),) * 5, 4)],
)
def test_a_bundle_keeps_its_columns_in_the_lowest_format_that_holds_them(
    columns, version, tmp_path
):
    model = model_with(columns)
    folder = publish(model.bundle, tmp_path, "m")
    assert json.loads((folder / "manifest.json").read_bytes())["format_version"] == version
    for opened in (load_bundle(folder), pickle.loads(pickle.dumps(model))):
        assert opened.bundle.encoder.columns == columns
        assert opened.predict(features=[1] * 5, seed=0) == model.predict(features=[1] * 5, seed=0)
