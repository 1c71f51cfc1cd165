"""From a table's rows of text to samples, once the kind of each column is known."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from eqs_serve.encoders import Column
from eqs_serve.encoders.dates import Dates, days_of
from eqs_serve.encoders.words import (
    MISSING,
    UNKNOWN,
    Vocabulary,
    clean_label,
    lacks_number,
    plain_word,
)
from eqs_serve.errors import InputError, count, quote
from eqs_serve.sources.samples import Fault, Sample
from eqs_serve.sources.tables.columns import Columns, OpenTable
from eqs_serve.sources.tables.formats import read_sheet
from eqs_serve.sources.tables.formats.contract import Source
from eqs_serve.sources.tables.matching import match_columns
from eqs_serve.sources.tables.numerals import Numerals, is_numeral
from eqs_serve.sources.tables.schema import DECIMAL_MARKS
from eqs_serve.sources.text import Line

# A cell's category, label or date, or None if it is missing. A bad one raises `ValueError`.
Words = Callable[[str], Any]
_MAX_NAMED = 10  # bad cells of one row


class RowReader:
    """`words` has, for each feature, how to read its categories or dates, or None for numbers.

    `units`, unless it is empty, has what may follow each feature's numbers.
    """

    def __init__(
        self,
        table: OpenTable,
        columns: Columns,
        words: Sequence[Words | None],
        label_of: Words,
        needs_labels: bool,
        units: Sequence[str],
    ) -> None:
        self._table, self._columns, self._label_of = table, columns, label_of
        self._needs_labels, schema = needs_labels, table.source.schema
        self._takes_missing = schema.number is None or schema.columns is not None
        present = [(f, column) for f, column in enumerate(columns.features) if column is not None]
        self._words = [(f, column, read) for f, column in present if (read := words[f])]
        self._numeric = np.array([f for f, _ in present if not words[f]], np.intp)
        self._numeric_columns = [column for f, column in present if not words[f]]
        self._blank: Any = np.full(len(words), None if any(words) else np.nan)
        self._units = [units[feature] for feature in self._numeric] if units else []
        numbers = [cell for row in table.head for cell in self._bare_cells(row)]
        self._is_measured = schema.kind.has_numbers
        if self._is_measured and columns.target is not None:
            numbers += [row.cell(columns.target) for row in table.head]
        self._numerals = _numerals_for(table, numbers)
        self._least_cells = max((column + 1 for _, column in present), default=0)
        keep = (table.source.keep or {}).items()
        asked = [(name, flag) for name, flag in keep if flag or len(table.find(name)) == 1]
        self._kept = dict(zip(dict(asked), table.locate(asked), strict=True))
        self.bad_cells: dict[int, list[str]] = {}  # the first few of each column

    def sample(self, line: Line) -> Sample | Fault:
        table, place = self._table, f"{self._table.name}:{line.number}"
        if fault := shape_fault(table, line, self._least_cells):
            return Fault.at(place, f"row {line.number}{fault}")
        features, faults = self._blank.copy(), []
        kept = {name: line.cell(column).strip() for name, column in self._kept.items()} or None
        cells = self._bare_cells(line)
        if (numbers := self._numerals.row(cells)) is not None:
            features[self._numeric] = numbers
        else:
            for feature, column, cell in zip(
                self._numeric, self._numeric_columns, cells, strict=True
            ):
                try:
                    features[feature] = self._number(feature, cell)
                except ValueError as error:
                    faults.append(self._bad_cell(line, column, error))
        for feature, column, read in self._words:
            try:
                features[feature] = read(line.cells[column])
            except ValueError as error:
                faults.append(self._bad_cell(line, column, error))
        label = ""
        if (target := self._columns.target) is not None:
            try:
                label = self._label(line.cell(target))
            except ValueError as error:
                faults += [f"{table.title(target)}: {error}"] * self._needs_labels
        if faults:
            more = f"; and {len(faults) - _MAX_NAMED:,} more" * (len(faults) > _MAX_NAMED)
            return Fault.at(
                place, f"row {line.number}, {'; '.join(faults[:_MAX_NAMED])}{more}", kept
            )
        return Sample(place, label, b"", features, kept=kept)

    def _bad_cell(self, line: Line, column: int, error: ValueError) -> str:
        shown = f"{quote(cell)} " if (cell := line.cell(column).strip()) else ""
        if len(examples := self.bad_cells.setdefault(column, [])) < 3:
            examples.append(f"{shown}in row {line.number}")
        return f"{self._table.title(column)}: {shown}{error}"

    def _label(self, cell: str) -> str:
        """A regression's target is read as the file's other numbers are, and written plainly."""
        if not self._is_measured:
            if label := self._label_of(cell):
                return str(label)
            if plain_word(cell) in UNKNOWN:
                raise ValueError("the label is missing")
            raise ValueError(
                f"the label is missing: if {quote(cell.strip())} is a class, build with "
                "--categorical for this column"
            )
        if lacks_number(cell):
            raise ValueError("the target is missing")
        try:
            return repr(self._numerals.value(cell))
        except ValueError as error:
            raise ValueError(f"the target {quote(cell.strip())} {error}") from None

    def _bare_cells(self, line: Line) -> list[str]:
        """Those of the numbers, without their units."""
        cells = list(map(line.cell, self._numeric_columns))
        for index, unit in enumerate(self._units):
            bare = cells[index].strip().removesuffix(unit)
            cells[index] = bare if unit and is_numeral(bare) else cells[index]
        return cells

    def _number(self, feature: int, cell: str) -> float | None:
        try:
            return self._numerals.value(cell)
        except ValueError:
            is_used = self._table.source.schema.is_used(feature)
            if is_used and not (self._takes_missing and lacks_number(cell)):
                raise
        return None if self._blank.dtype == object else np.nan


def _numerals_for(table: OpenTable, cells: list[str]) -> Numerals:
    """A doubt about the whole table is one error, so that --skip-bad cannot drop its rows."""
    mark = DECIMAL_MARKS.get(table.sheet.decimal or table.source.spelling.decimal or "")
    numerals = Numerals(mark, table.sheet.suggests_comma)
    numerals.survey(cells)
    for cell in cells if numerals.doubts_points else ():
        if "." in cell and is_numeral(cell):
            try:
                numerals.value(cell)
            except ValueError as error:
                raise InputError(f"{table.name}: {quote(cell)} {error}") from None
    return numerals


def dates_in(table: OpenTable, column: int) -> Words:
    dates = Dates(row.cell(column) for row in table.head)
    return lambda cell: None if lacks_number(cell) else dates.value(cell)


def shape_fault(table: OpenTable, line: Line, least_cells: int) -> str:
    """Why the row's cells cannot be trusted to be in their columns, or ``""``."""
    width = table.width if any(table.headings) else len(table.headings)
    if line.fault:
        return f": {line.fault}"
    if any(map(str.strip, line.cells[width:])):
        return f" has more cells than the table's {width:,} columns"
    if len(line.cells) < least_cells:
        return f" has {count(len(line.cells), 'cell')}, and the table has {width:,} columns"
    return ""


def model_rows(source: Source, needs_labels: bool) -> Iterator[Sample | Fault]:
    """The rows for a model, in bounded memory. Its columns say which cells are categories."""
    return rows_of(OpenTable(source, read_sheet(source)), needs_labels)


def rows_of(table: OpenTable, needs_labels: bool) -> Iterator[Sample | Fault]:
    columns, schema = match_columns(table, needs_labels), table.source.schema
    words: list[Words | None] = [None] * len(columns.features)
    for feature, about in enumerate(schema.columns or ()):
        words[feature] = _words_for(table, columns.features[feature], about)
    # Models without `columns` were built when 1.0 was not yet spelled 1.
    spelled = clean_label if schema.columns is None else plain_word
    absent = MISSING if schema.labels else UNKNOWN  # NA may be among labels that are not known.
    label_of = partial(_known_word, Vocabulary(schema.labels), spelled, absent)
    units = schema.layout.units if schema.layout else ()
    return map(RowReader(table, columns, words, label_of, needs_labels, units).sample, table.rows)


def _words_for(table: OpenTable, column: int | None, about: Column) -> Words | None:
    if about.categories is not None:
        known = Vocabulary(filter(None, about.categories))
        return partial(_known_word, known, plain_word, MISSING)
    if about.is_date and column is not None:
        read = dates_in(table, column)
        return lambda cell: (moment := read(cell)) and days_of(moment)
    return None


def _known_word(
    known: Vocabulary, spelled: Callable[[str], str], missing: frozenset[str], cell: str
) -> str | None:
    word = known.find(cell)
    return word if word is not None or spelled(cell) in missing else spelled(cell)
