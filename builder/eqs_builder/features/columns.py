"""What a model keeps of a column: one spelling of each common category, and a usable range."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.extremes import without_extremes
from eqs_serve.encoders import Column, expand
from eqs_serve.encoders.columns import category_of, is_missing
from eqs_serve.encoders.words import Vocabulary, usual_spellings

_MANY_TEXTS = 20
_FEW_ROWS, _LARGE_SHARE = 5, 0.15
_GAP, _OFTEN = 5, 3  # times the range of the other values, and rows


def text_of(cell: Any) -> str:
    """A cell of a row that has been read, as a file would hold it."""
    return "" if is_missing(cell) else category_of(cell)


def category_sizes(cells: NDArray[Any]) -> Counter[str]:
    """The rows of each category, under its usual spelling. The empty name is the missing cells'."""
    times = Counter(map(text_of, cells))
    spellings, sizes = usual_spellings(times), Counter[str]()
    known = Vocabulary(spellings.values())
    for word, usual in spellings.items():
        sizes[usual if known.find(word) else word] += times[word]
    return sizes


def rare_among(sizes: Counter[str]) -> set[str]:
    """The texts of so few rows that they may name a person, and a model could learn little."""
    counts = [size for word, size in sizes.items() if word]
    # Among many names, some have more than a few rows by chance.
    are_names = len(counts) > _MANY_TEXTS and np.median(counts) <= _FEW_ROWS
    least = min(2 * _FEW_ROWS if are_names else _FEW_ROWS, max(_LARGE_SHARE * sizes.total(), 2))
    return {word for word, size in sizes.items() if word and size < least}


def with_categories(column: Column, sizes: Counter[str], unlisted: set[str]) -> Column:
    """A column of categories that lists all but the `unlisted`, which count as none."""
    listed = Vocabulary(sizes.keys() - unlisted)
    # Between the listed AA and Aa, a rare aa would be refused.
    unlisted = {word for word in unlisted if len(listed.matches(word)) < 2}
    names = tuple(sorted(sizes.keys() - unlisted))
    typical = max(filter(None, names), key=sizes.__getitem__)
    share = sum(sizes[word] for word in unlisted if not listed.find(word)) / sizes.total()
    return replace(column, categories=names, typical=typical, unlisted=share)


def with_usable_range(column: Column, cells: NDArray[Any]) -> Column:
    """A column of numbers whose range ends one mean step past the values that are not extreme.

    So an extreme value stays the lowest or the highest, and the others are not squeezed together.
    """
    values = expand([column], cells[:, None])[:, 0]
    usual = without_extremes(values, _GAP)
    if (usual[0], usual[-1]) == (column.low, column.high):
        return column
    step = (usual[-1] - usual[0]) / (len(usual) - 1)
    low, high = float(max(usual[0] - step, column.low)), float(min(usual[-1] + step, column.high))
    extremes, sizes = np.unique(values[(values < low) | (values > high)], return_counts=True)
    return replace(column, low=low, high=high, codes=tuple(extremes[sizes >= _OFTEN].tolist()))
