"""Made-up rows of a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Indices
from eqs_builder.context import BuildContext
from eqs_builder.search.made_up.contract import Inputs, extended
from eqs_builder.search.made_up.splicing import owners_along
from eqs_serve.encoders import Column, expand, fit_columns

Table = NDArray[Any]
FARTHEST = 0.7  # of the way to another row. Beyond that, gates are spent on unlikely inputs.
FEW_VALUES = 5  # Nothing lies between the numbers of a column that has no more.
OUTLIER_SHARE = 0.3  # where all samples are normal, since the model is there to find the others
OUTLIER_REACH = 2.0  # standard deviations, so that most such numbers are unusual and few absurd


def spliced(
    context: BuildContext,
    origins: Indices,
    generator: np.random.Generator,
    near: Indices | None = None,
) -> Inputs:
    """Half are then moved too, as a few rows hold too few values of each feature."""
    table, encoder = np.array([s.features for s in context.source.samples]), context.source.encoder
    table = table.astype(np.float64) if table.dtype.kind in "biu" else table
    columns = (encoder and encoder.columns) or fit_columns(table)
    owners = owners_along(table.shape[1], context, origins, generator, near)
    rows = np.take_along_axis(table, owners, 0)
    rows[::2] = _moved(rows, columns, np.arange(0, len(rows), 2), generator)
    if not context.data.task.kind.is_supervised:
        number = int(OUTLIER_SHARE * len(rows))
        rows[:number] = outliers(table, columns, number, generator)
    return extended(context, list(rows), origins)


def outliers(
    table: Table, columns: tuple[Column, ...], number: int, generator: np.random.Generator
) -> Table:
    """Rows that are most likely not normal: real ones with anything from one to all cells changed.

    Half take other rows' cells, which breaks only what holds between the columns. The others take
    any category, and numbers that are spread more widely than the real ones.
    """
    rows: Table = table[generator.integers(len(table), size=number)]
    used = [index for index, column in enumerate(columns) if column.is_used]
    lots = generator.random((len(used), number))
    changes = lots <= np.maximum(generator.random(number), lots.min(axis=0))
    for index, is_changed in zip(used, changes, strict=True):
        column, cells = columns[index], table[generator.integers(len(table), size=number), index]
        if column.categories is None:
            values = expand([column], table[:, [index]])[:, 0].clip(column.low, column.high)
            largest = np.abs(values).max() or 1.0  # Squares of raw values may overflow.
            steps = generator.normal(0, OUTLIER_REACH, len(cells[::2]))
            cells[::2] = column.typical + steps * largest * (values / largest).std()
        else:
            cells[::2] = generator.choice(
                [*filter(None, column.categories)], len(cells[::2])
            ).tolist()
        rows[is_changed, index] = cells[is_changed]
    return rows


def _moved(
    table: Table, columns: tuple[Column, ...], origins: Indices, generator: np.random.Generator
) -> Table:
    """Each goes some way towards another row, or along the difference of two others.

    Numbers stay in their range. A category cannot move part of the way, so it may change.
    """
    to, away = generator.integers(len(table), size=(2, len(origins)))
    away[::2], amounts = origins[::2], FARTHEST * generator.random(len(origins))
    changes = generator.random((len(origins), len(columns))) < amounts[:, None]
    rows: Table = np.where(changes, table[to], table[origins])
    for index, column in enumerate(columns):
        if column.is_used and column.categories is None:
            values = expand([column], table[:, [index]])[:, 0].clip(column.low, column.high)
            if len(np.unique(values)) > FEW_VALUES:
                step = amounts * values[to] - amounts * values[away]
                rows[:, index] = np.clip(values[origins] + step, column.low, column.high)
    return rows
