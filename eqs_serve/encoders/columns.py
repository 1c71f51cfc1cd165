"""What a model knows of each column of its table, and how a row's cells become numbers."""

import contextlib
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from eqs_serve.encoders.dates import Dates, Moment, days_of, spell_days
from eqs_serve.encoders.words import MISSING, Vocabulary, clean_label, lacks_number
from eqs_serve.errors import InputError, quote

Cell = float | str | None
_MISSING = {mark.lower() for mark in MISSING}
_TRUTH = {"true": 1.0, "false": 0.0}
_OTHER_UNIT, _NEAR_ZERO = 30, 0.05  # a factor, and a share of the median
_TO_THE_END = 3  # standard deviations from a column's median to either end of its range
_COMMON = 0.05  # of the training rows


@dataclass(frozen=True)
class Column:
    """One feature of a row: a number, or a category that becomes one indicator for each name.

    Args:
        categories: Their names; None for numbers. The empty name is the missing cells' own.
        typical: The median or the commonest category, which stands in for a missing cell.
        low: Where the training range starts.
        high: Where it ends.
        is_used: False for a column without influence, such as an identifier. It may hold anything.
        may_be_missing: Whether training had missing cells. If not, filling one in is a warning.
        is_date: Whether its numbers are days since 1970, so that a cell may be a date.
        codes: Numbers that training often had, though far outside that range, such as -999.
        unlisted: The share of the training rows whose category was too rare to be listed.
        margin: How far past the training range a value is still usual, as a share of that range.

    >>> Column(("red", "blue"), "red").numbers("blue")
    ([0.0, 1.0], None)
    """

    categories: tuple[str, ...] | None = None
    typical: Cell = None
    low: float = 0.0
    high: float = 0.0
    is_used: bool = True
    may_be_missing: bool = False
    is_date: bool = False
    codes: tuple[float, ...] = ()
    unlisted: float = 0.0
    margin: float = 1 / 3

    def __post_init__(self) -> None:
        is_typical = isinstance(self.typical, Real) and math.isfinite(self.typical)
        if self.categories is not None:
            are_distinct = len(self._places) == len(self.categories) > 0
            is_typical = isinstance(self.typical, str) and are_distinct
        if not (self.low <= self.high and self.margin >= 0) or (self.is_used and not is_typical):
            raise InputError("a column needs a range or distinct categories, and a typical value")

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.categories or ())}

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self._places)

    @property
    def kind(self) -> Literal["number", "date", "category"]:
        if self.categories is not None:
            return "category"
        return "date" if self.is_date else "number"

    @property
    def width(self) -> int:
        """How many numbers it becomes."""
        return (1 if self.categories is None else len(self.categories)) if self.is_used else 0

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Beyond these a value is far: well outside the training range, or in a larger unit."""
        low, high = self.low, self.high
        if low == high:  # A client may hold the one value in single precision.
            with np.errstate(over="ignore"):
                rounded = float(np.float32(low))
            return (min(low, rounded), max(low, rounded)) if math.isfinite(rounded) else (low, low)
        margin, near_zero = (
            self.margin * high - self.margin * low,
            _NEAR_ZERO * abs(float(self.typical or 0)),
        )
        # Kilograms in place of grams come out near zero, where this column may never have been.
        return (
            max(low - margin, low / _OTHER_UNIT if low > near_zero else -math.inf),
            min(high + margin, high / _OTHER_UNIT if high < -near_zero else math.inf),
        )

    def drawn(self, number: int, generator: np.random.Generator) -> NDArray[Any]:
        """Cells that are spread about as in training."""
        drawn = np.full(number, self.typical, object)
        if not self.is_used:
            return drawn
        if self.categories is not None:
            is_other = generator.random(number) < 1 - 1 / np.sqrt(len(self.categories))
            named = [*filter(None, self.categories)]
            drawn[is_other] = generator.choice(named, is_other.sum()).tolist()
            return drawn
        steps = (generator.standard_normal(number) / _TO_THE_END).clip(-1, 1)
        middle, ends = float(self.typical or 0), np.where(steps < 0, self.low, self.high)
        return np.asarray(middle + abs(steps) * (ends - middle), object)

    def cell(self, value: Any) -> Cell:
        """A user's value as a number, a category's name or None.

        Raises:
            ValueError: Says what the value must be.
        """
        if not self.is_used or is_missing(value):
            return None
        if self.categories is not None:
            found = self._vocabulary.matches(name := category_of(value))
            if len(found) > 1:
                raise ValueError(f"spelled as one of {' and '.join(map(quote, found[:4]))}")
            if not found and "\ufffd" in name:  # what a decoder makes of another code page
                raise ValueError("text in UTF-8")
            return found[0] if found else None if name.lower() in _MISSING else name
        if isinstance(value, str | bool | np.bool_):
            if is_gap(value):
                return None
            if self.is_date:
                try:
                    return days_of(Dates().value(str(value)))
                except ValueError:
                    raise ValueError("a date such as 2024-01-31") from None
            word = str(value).strip().lower()
            value = _TRUTH.get(word) if {self.low, self.high} <= {0, 1} else None
        return finite_number(
            days_of(value) if self.is_date and isinstance(value, Moment) else value
        )

    def numbers(self, cell: Cell, saturates: bool = False) -> tuple[list[float], str | None]:
        """What a checked cell becomes, and anything that the user should know about it.

        `saturates` says that a number past the training range is going to count as its end.
        """
        if not self.is_used:
            return [], None
        doubt = None
        if cell is None:
            cell = "" if "" in self._places else self.typical
            if not self.may_be_missing:
                doubt = (
                    f"is missing, as it never was in training: {self.spell(cell)} stands in for it"
                )
        elif self.excess(cell):
            doubt = f"is {self.spell(cell)}, {self._why_far(cell, saturates)}"
        if self.categories is None:
            assert isinstance(cell, Real)
            return [float(cell)], doubt
        indicators = [0.0] * len(self._places)
        if (place := self._places.get(str(cell))) is not None:
            indicators[place] = 1.0
        return indicators, doubt

    def excess(self, cell: Cell) -> float:
        """0 for a cell like those of training. For any other 1 or more, the farther out it is."""
        if cell is None:
            return 0.0
        if isinstance(cell, str):
            return float(cell not in self._places and self.unlisted < _COMMON)
        low, high = self.bounds
        if low <= cell <= high or cell in self.codes:
            return 0.0
        # In halves and logarithms, as the numbers may be near the largest that there are.
        unit = self.high / 2 - self.low / 2 or abs(self.high) or 1.0
        beyond = max(low / 2 - cell / 2, cell / 2 - high / 2, math.ulp(0))
        return 1 + float(np.logaddexp(0, math.log(beyond) - math.log(unit)))

    def spell(self, cell: Cell) -> str:
        """A checked cell for a reader, with the digits that tell it from its neighbours."""
        if cell is None or isinstance(cell, str):
            return quote(cell)
        if self.is_date:
            return spell_days(cell)
        is_offset = self.high / 2 - self.low / 2 < 1e-4 * abs(self.high)
        return f"{cell:.{15 if is_offset else 6}g}"

    def spell_range(self) -> str:
        return f"{self.spell(self.low)} to {self.spell(self.high)}"

    def _why_far(self, cell: float | str, saturates: bool) -> str:
        if isinstance(cell, str):
            seen = "seldom or never" if self.unlisted else "never"
            return f"a category {seen} seen in training, and counts as none"
        taken = "is taken as it is"
        if saturates:
            taken = f"counts as {self.spell(min(max(cell, self.low), self.high))}"
        return f"far outside its training range of {self.spell_range()}, and {taken}"


def ranges_of(columns: Sequence[Column]) -> NDArray[np.float64]:
    """(2, numbers): the training range of each number that `expand` makes of these columns."""
    ranges = [(0, 1) if column.categories else (column.low, column.high) for column in columns]
    return np.repeat(np.array(ranges, np.float64), [c.width for c in columns], axis=0).T.copy()


def column_title(names: Sequence[str] | None, index: int) -> str:
    """A feature's column for a message. One without a heading is named by its position."""
    name = names[index] if names else str(index + 1)
    return f"column {name if name.isdecimal() and len(name) < 10 else quote(name)}"


def is_missing(value: Any) -> bool:
    """None, NaN, and pandas' markers, which are told by name as pandas may not be installed."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    if isinstance(value, np.datetime64):
        return bool(np.isnat(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def is_named_by_text(value: Any) -> bool:
    """Whether it is one of pandas' intervals or periods, which are categories."""
    return type(value).__name__ in ("Interval", "Period")


def is_gap(value: Any) -> bool:
    """Whether a cell among numbers is missing, or is a text such as ``NA`` that says so."""
    return lacks_number(value) if isinstance(value, str) else is_missing(value)


def finite_number(value: Any) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(value):
                return float(value)
    raise ValueError("a finite number")


def category_of(value: Any) -> str:
    """One spelling for one category, whether it came as text or as a number."""
    if isinstance(value, str):
        return clean_label(value)
    if isinstance(value, Moment) or is_named_by_text(value):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, Integral) and int(value).bit_length() < 256:
        return str(value)
    try:
        return repr(finite_number(value)).removesuffix(".0")
    except ValueError:
        raise ValueError("a category's name") from None


def fit_columns(rows: NDArray[Any]) -> tuple[Column, ...]:
    """Describe each column of training rows. One that holds any text holds categories.

    Args:
        rows: (rows, features), of numbers, dates, texts, and None or NaN for missing cells.

    >>> fit_columns(np.array([[1, "a"], [3, "b"], [None, "b"]], object))[0].typical
    2.0
    """
    return tuple(map(_fit_column, rows.T))


def _fit_column(cells: NDArray[Any]) -> Column:
    if cells.dtype.kind in "biuf":
        present = cells[~np.isnan(cells)]
    else:
        present = cells[[not is_missing(cell) for cell in cells]]
    has_gaps = len(present) < len(cells)
    if not len(present):
        return Column(is_used=False, may_be_missing=True)
    if cells.dtype.kind not in "biuf" and any(isinstance(cell, str) for cell in present):
        tally = Counter(map(category_of, present))
        names = tuple(sorted({*tally, *[""] * has_gaps}))
        return Column(names, max(names, key=tally.__getitem__), may_be_missing="" in names)
    if is_date := isinstance(present[0], Moment):
        present = np.array(
            [days_of(cell) if isinstance(cell, Moment) else cell for cell in present]
        )
    values = present.astype(np.float64)
    middle = float(np.quantile(values / 2, 0.5)) * 2  # The sum of two values may overflow.
    return Column(
        None,
        middle,
        float(values.min()),
        float(values.max()),
        True,
        has_gaps,
        is_date,
        margin=_margin(len(values)),
    )


def _margin(num_rows: int) -> float:
    """Few rows show little of a range. A normal value passes this one about once in 10,000."""
    return round(min(max(3.5 / math.sqrt(num_rows), 0.25), 1.0), 2)


def expand(columns: Sequence[Column], rows: NDArray[Any]) -> NDArray[np.float64]:
    """The numbers that an encoder's weights apply to: filled in, with indicators for categories.

    Args:
        columns: One for each feature. Unused ones are left out.
        rows: (rows, features).

    >>> rows = np.array([[1, "a"], [3, "b"], [None, "b"]], object)
    >>> expand(fit_columns(rows), rows)[2].tolist()
    [2.0, 0.0, 1.0]
    """
    numbers, start = np.empty((len(rows), sum(column.width for column in columns))), 0
    for column, cells in zip(columns, rows.T, strict=True):
        part, start = numbers[:, start : start + column.width], start + column.width
        if column.is_used and column.categories is None and cells.dtype.kind in "biuf":
            part[:, 0] = np.where(np.isnan(cells), np.float64(column.typical or 0), cells)
        elif column.is_used and len(rows):
            part[:] = [column.numbers(column.cell(cell))[0] for cell in cells]
    return numbers
