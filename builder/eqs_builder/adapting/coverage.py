"""How a model's new rows lie among those that it was built on, as its columns remember them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.features.columns import category_sizes, rare_among
from eqs_serve.encoders import Column, expand, fit_columns
from eqs_serve.errors import InputError, count, quote
from eqs_serve.sources import Dataset
from eqs_serve.sources.samples import columns_of

_DRAWS = 1000
_STILL_RARE = 15  # rows in a table of the training's size: three times the fewest that are listed


def check_categories(data: Dataset, num_trained: int) -> None:
    """Refuse a category for which the encoder has no place, and a new build would have.

    Where some were too rare among `num_trained` rows to be listed, one that is still rare passes.
    """
    most = _STILL_RARE * len(data.samples) / max(num_trained, 1)
    for title, column, cells in columns_of(data.samples, data.encoder):
        if column.categories is None:
            continue
        sizes = category_sizes(np.array([column.cell(cell) for cell in cells], object))
        new = sizes.keys() - {"", *column.categories}
        if column.unlisted:
            new = {word for word in new - rare_among(sizes) if sizes[word] > most}
        if new:
            word = max(sorted(new), key=sizes.__getitem__)
            raise InputError(
                f"{title} has the new category {quote(word)} in {count(sizes[word], 'row')}, which "
                "this model has no way to learn: rebuild it with eqs build, from the old rows and "
                "the new, or take those rows out"
            )


def check_breadth(data: Dataset) -> None:
    """Refuse rows that miss most of a column's range, where `anchors` cannot make up for that."""
    generator = np.random.default_rng(0)
    for title, column, cells in columns_of(data.samples, data.encoder):
        if column.is_used and _drawn(column, cells, _DRAWS, generator)[1].mean() > 0.5:
            raise InputError(
                f"the data covers little of what {title} held in training, so a fit to a device "
                "would forget the rest: give it rows from all over that range"
            )


def anchors(data: Dataset, number: int, generator: np.random.Generator) -> list[Any]:
    """Of `number` made-up rows like those of training, the ones with a cell unlike the data's.

    There the data says nothing, so a refit is taught its parent's answers.
    """
    columns = columns_of(data.samples, data.encoder)
    if not (drawn := [_drawn(column, cells, number, generator) for _, column, cells in columns]):
        return []
    rows, are_far = (np.column_stack(parts) for parts in zip(*drawn, strict=True))
    return list(rows[are_far.any(axis=1)])


def _drawn(
    column: Column, cells: NDArray[Any], number: int, generator: np.random.Generator
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Cells about as in training, and whether each is unlike all of `cells`."""
    drawn = column.drawn(number, generator)
    if not column.is_used:
        return drawn, np.zeros(number, np.bool_)
    if column.categories is not None:
        seen = {column.cell(cell) for cell in cells}
        return drawn, np.array([word not in seen for word in drawn])
    values, numbers = expand([column], cells[:, None]), drawn.astype(np.float64)
    if all(float(value).is_integer() for value in (column.low, column.high, *values[:, 0])):
        numbers = np.rint(numbers)
    low, high = fit_columns(values.clip(column.low, column.high))[0].bounds
    return numbers.astype(object), (numbers < low) | (numbers > high)
