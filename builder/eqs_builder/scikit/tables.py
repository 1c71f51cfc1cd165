"""Arrays, lists and data frames to rows of numbers, categories and missing cells."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import validate_data

from eqs_serve.encoders import Column
from eqs_serve.encoders.columns import (
    category_of,
    column_title,
    is_gap,
    is_missing,
    is_named_by_text,
)
from eqs_serve.encoders.dates import Dates, Moment, is_date
from eqs_serve.errors import InputError, quote
from eqs_serve.sources.tables.numerals import Numerals, is_numeral


def training_rows(estimator: Any, X: Any) -> NDArray[Any]:
    """Check `X` as scikit-learn does, and record its width and its names on `estimator`.

    A column holds categories if its type says so, or if it has text that is no number or date.
    """
    declared = [str(kind).lower().startswith(("categor", "enum")) for kind in _dtypes(X)]
    cells = _validated(estimator, X, reset=True)
    if cells.dtype.kind == "f":
        return cells
    for index, column in enumerate(cells.T):
        is_declared = index < len(declared) and declared[index]
        filled = [cell for cell in column if not is_gap(cell)]
        if not is_declared and filled and all(map(_is_date, filled)):
            column[:] = _dates(estimator, column, index)
        elif is_declared or any(map(_is_word, filled)):
            column[:] = [None if _is_blank(cell) else category_of(cell) for cell in column]
        else:
            column[:] = _numbers(estimator, column, index)
    return cells


def rows_for(estimator: Any, X: Any, columns: tuple[Column, ...] | None) -> NDArray[Any]:
    """Check `X` against what `estimator` was fitted on."""
    # scikit-learn's checks take longer than a prediction, and such an array needs none of them.
    is_plain = type(X) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and len(X)
    fits = is_plain and X.shape[1] == estimator.n_features_in_ and np.isfinite(X).all()
    if fits and not hasattr(estimator, "feature_names_in_"):
        return np.asarray(X)
    cells = _validated(estimator, X, reset=False)
    for index, column in enumerate(cells.T if cells.dtype.kind == "O" else ()):
        if columns is not None and columns[index].is_date:
            column[:] = _dates(estimator, column, index)
        elif columns is None or (columns[index].is_used and columns[index].categories is None):
            column[:] = _numbers(estimator, column, index)
    return cells


def _dtypes(X: Any) -> list[Any]:
    return list(X.dtypes) if hasattr(X, "columns") and hasattr(X, "dtypes") else []


def _validated(estimator: Any, X: Any, reset: bool) -> NDArray[Any]:
    """An array of floats if the types of `X` allow nothing else, or else a new one of objects."""
    X = np.array(X, object) if isinstance(X, list | tuple) else X
    kinds = {
        getattr(kind, "kind", "O") for kind in _dtypes(X) or [getattr(X, "dtype", np.dtype(float))]
    }
    if kinds <= set("biufc"):
        return np.asarray(
            validate_data(
                estimator, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan"
            )
        )
    if isinstance(X, np.ndarray) and X.dtype.kind == "M":  # Nanoseconds would become integers.
        X = X.astype("datetime64[us]")
    X = X.astype(object) if hasattr(X, "astype") else X
    return np.array(
        validate_data(estimator, X, reset=reset, dtype=None, ensure_all_finite=False), object
    )


def _is_blank(cell: Any) -> bool:
    return is_missing(cell) or (isinstance(cell, str) and cell.strip() in ("", "?"))


def _is_date(cell: Any) -> bool:
    return isinstance(cell, Moment) or (isinstance(cell, str) and is_date(cell))


def _is_word(cell: Any) -> bool:
    if isinstance(cell, str):
        return not is_numeral(cell) or cell.strip().lower() in ("true", "false")
    return isinstance(cell, Moment) or is_named_by_text(cell)


def _dates(estimator: Any, cells: NDArray[Any], index: int) -> list[Any]:
    dates = Dates(cell for cell in cells if isinstance(cell, str))
    return _read(estimator, cells, index, dates.value, lambda cell: cell)


def _numbers(estimator: Any, cells: NDArray[Any], index: int) -> NDArray[np.float64]:
    """Texts are read as the cells of a file are."""
    numerals = Numerals()
    numerals.survey(cell for cell in cells if isinstance(cell, str))
    numbers = np.array(_read(estimator, cells, index, numerals.value, float), np.float64)
    if np.isinf(numbers).any():
        raise InputError(f"{_title(estimator, index)} contains infinity")
    return numbers


def _read(
    estimator: Any,
    cells: NDArray[Any],
    index: int,
    of_text: Callable[[str], Any],
    of_other: Callable[[Any], Any],
) -> list[Any]:
    found = []
    for cell in cells:
        try:
            read = of_text if isinstance(cell, str) else of_other
            found.append(None if is_gap(cell) else read(cell))
        except ValueError as error:
            raise InputError(f"{_title(estimator, index)}: {quote(cell)} {error}") from None
        except TypeError as error:
            raise TypeError(f"{_title(estimator, index)}: {error}") from None
    return found


def _title(estimator: Any, index: int) -> str:
    return f"{column_title(list(getattr(estimator, 'feature_names_in_', ())), index)} of X"
