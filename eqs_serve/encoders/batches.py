"""Many rows to circuits at once. Only a row with something unusual in it is read by itself."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.encoders.columns import Column
from eqs_serve.errors import InputError
from eqs_serve.qasm.template import Floats
from eqs_serve.qasm.variants import Variants

PLAIN_NUMBERS = {int, float}
_FEW_ROWS = 8  # Fewer are quicker to read one by one than column by column.


@dataclass(slots=True)
class EncodedRows:
    circuits: Variants  # of the rows without an error, in order
    numbers: Floats  # that those rows became, before any scaling
    familiarity: Floats | None = None  # of those rows
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)  # by row
    excess: dict[int, float] = field(default_factory=dict)  # of the rows with warnings
    errors: dict[int, InputError] = field(default_factory=dict)  # by row


def as_table(rows: Sequence[Any] | NDArray[Any], width: int) -> NDArray[Any] | None:
    """(rows, width): floats if all cells are numbers, or else objects. None for other shapes."""
    if not isinstance(rows, np.ndarray):
        kinds = set(map(type, rows))
        if kinds == {np.ndarray}:
            if len({(row.dtype, row.shape) for row in rows}) > 1:
                return None
            rows = np.array(rows)
        elif kinds <= {list, tuple} and set(map(len, rows)) == {width}:
            cells = list(chain.from_iterable(rows))
            if set(map(type, cells)) <= PLAIN_NUMBERS:
                with contextlib.suppress(OverflowError):
                    return np.array(cells, np.float64).reshape(-1, width)
            return np.fromiter(cells, object, len(cells)).reshape(-1, width)
        else:
            return None
    if type(rows) is not np.ndarray or rows.shape[1:] != (width,) or rows.dtype.kind not in "fiuO":
        return None
    return rows if rows.dtype.kind == "O" else rows.astype(np.float64, copy=False)


def read_columns(
    table: NDArray[Any], columns: Sequence[Column]
) -> tuple[Floats, NDArray[np.bool_]]:
    """The numbers of a table's rows, and which of the rows are ordinary enough for them to hold.

    An ordinary cell is a number within its column's bounds, or a category spelled as in training.
    """
    numbers = np.zeros((len(table), sum(column.width for column in columns)))
    is_ordinary, start = np.full(len(table), len(table) >= _FEW_ROWS), 0
    for column, cells in zip(columns, table.T, strict=True) if is_ordinary.any() else ():
        if column.is_used and column.categories is None:
            values = _numbers(cells)
            if column.may_be_missing:
                values = np.where(np.isnan(values), float(column.typical or 0), values)
            is_ordinary &= (column.bounds[0] <= values) & (values <= column.bounds[1])
            is_ordinary &= np.isfinite(values)
            numbers[:, start] = values
        elif column.is_used:
            places = _places(cells.tolist(), column)
            is_ordinary &= places >= 0
            numbers[np.arange(len(table)), start + np.maximum(places, 0)] = 1
        start += column.width
    return numbers, is_ordinary


def _numbers(cells: NDArray[Any]) -> Floats:
    """NaN for a missing cell, and infinity throughout if any is not simply a number."""
    if cells.dtype.kind == "f" or set(map(type, cells)) <= {*PLAIN_NUMBERS, np.float64, type(None)}:
        with contextlib.suppress(OverflowError):
            return cells.astype(np.float64)
    return np.full(len(cells), np.inf)


def _places(cells: list[Any], column: Column) -> NDArray[np.int64]:
    """Each cell's category, or -1 if that needs a closer look. Each spelling is read once."""
    known = {}
    if set(map(type, cells)) <= {str, *PLAIN_NUMBERS, type(None)}:  # True would pass for 1.
        for cell in set(cells):
            with contextlib.suppress(ValueError):
                indicators, doubt = column.numbers(column.cell(cell))
                is_plain = doubt is None and (isinstance(cell, str) or not abs(cell or 0) > 2**53)
                known[cell] = indicators.index(1.0) if is_plain else -1
    return np.fromiter(map(known.get, cells, repeat(-1)), np.int64, len(cells))
