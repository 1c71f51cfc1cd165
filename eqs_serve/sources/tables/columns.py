"""Which of a table's columns are the features, and which the labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from eqs_serve.encoders.words import clean_label
from eqs_serve.errors import InputError, quote
from eqs_serve.sources.headings import columns_headed, heading_key
from eqs_serve.sources.tables.formats.contract import Sheet, Source
from eqs_serve.sources.tables.header import split_head, with_row_names, without_total
from eqs_serve.sources.tables.numerals import is_numeral
from eqs_serve.sources.text import Line, take

_HEAD_CELLS = 1 << 18  # from which the header and the decimal mark are found
_HEAD_ROWS, _MAX_LISTED = 40, 12
_INDEX = re.compile(r"|Unnamed: 0")  # what pandas calls its row numbers


class Columns(NamedTuple):
    """Where a table has what is wanted of it."""

    features: Sequence[int | None]  # None for one that the model does not use, and the table lacks
    target: int | None


class OpenTable:
    """A table whose header is known. Its `rows` can be taken once, and start with its `head`."""

    def __init__(self, source: Source, sheet: Sheet) -> None:
        self.source, self.name, self.sheet = source, source.name, sheet
        lines, header = self.sheet.rows, self.sheet.headings
        self.head = take(lines, lambda _: 1, _HEAD_ROWS)
        self.head += take(lines, lambda row: len(row.cells) + 1, _HEAD_CELLS)
        if header is None:
            self.head = with_row_names(self.head)
            first, self.head = split_head(source, self.head)
            header = first.cells if first else []
            # Joined files repeat their header. One of numbers alone could also be a row.
            if not all(map(is_numeral, filter(None, header))):
                self.head = [row for row in self.head if row.cells != header]
                lines = (row for row in lines if row.cells != header)
        self.rows: Iterable[Line] = chain(self.head, lines)
        if self.sheet.headings is None:
            self.rows = without_total(source, self.head, self.rows)
        lengths = Counter(len(row.cells) for row in self.head[:100])
        width = len(header) or max(lengths, key=lambda n: (lengths[n], n), default=0)
        self.headings = list(map(clean_label, header)) or [""] * width
        # Columns that are blank from top to bottom are a spreadsheet's margins.
        self.filled = [
            column
            for column, heading in enumerate(self.headings)
            if heading or any(row.cell(column).strip() for row in self.head)
        ]
        if not self.filled:
            raise InputError(f"{self.name} holds no rows")
        self.width = self.filled[-1] + 1

    def name_of(self, column: int) -> str:
        return self.headings[column] or str(column + 1)

    def title(self, column: int) -> str:
        heading = self.headings[column]
        return f"column {column + 1}" + (f" ({quote(heading)})" if heading else "")

    def listing(self) -> str:
        if not any(self.headings):
            return f"it has no header, so say first, last or a position up to {self.width:,}"
        names = [quote(self.name_of(column)) for column in self.filled[:_MAX_LISTED]]
        return "it has " + ", ".join(names) + ", …" * (len(self.filled) > _MAX_LISTED)

    def find(self, name: str) -> list[int]:
        """The columns with that heading or, failing that, the one at that position."""
        found, data = columns_headed(self.headings, name), self.without_index()
        places = {"first": data[0], "last": data[-1]}
        if name.isdecimal() and len(name) < 10 and 0 < int(name) <= len(self.headings):
            places[name] = int(name) - 1
        return found or ([places[name.lower()]] if name.lower() in places else [])

    def locate(self, names: Sequence[tuple[str, str]]) -> list[int]:
        """The column of each name, which comes with its flag. All that fail are in one error."""
        found = [self.find(name) for name, _ in names]
        faults = [
            f"{'several columns' if columns else 'no column'} {quote(name)} ({flag})"
            for columns, (name, flag) in zip(found, names, strict=True)
            if len(columns) != 1
        ]
        if faults:
            raise InputError(f"{self.name} has {' and '.join(faults)}: {self.listing()}")
        return [columns[0] for columns in found]

    def without_index(self) -> list[int]:
        """The filled columns, less the row numbers that pandas writes before named columns."""
        if self.sheet.target is not None or not _INDEX.fullmatch(self.headings[0]):
            return self.filled
        is_named = len(self.filled) > 1 and 2 * sum(map(bool, self.headings)) >= len(self.filled)
        return (
            self.filled[1:]
            if self.filled[0] == 0 and is_named and self.headings[1]
            else self.filled
        )

    def by_name(self, names: Sequence[str]) -> list[list[int]]:
        """For each name, the columns that have it. One spelled nearly so counts if none does."""
        exact: dict[str, list[int]] = {}
        near: dict[str, list[int]] = {}
        wanted = set(map(clean_label, names))
        for column in range(len(self.headings)):
            exact.setdefault(name := self.name_of(column), []).append(column)
            if name not in wanted and heading_key(name):
                near.setdefault(heading_key(name), []).append(column)
        keys = Counter(heading_key(name) for name in wanted if name not in exact)
        return [
            exact.get(clean_label(name))
            or (near.get(heading_key(name), []) if keys[heading_key(name)] == 1 else [])
            for name in names
        ]

    def no_target(self) -> InputError:
        return InputError(
            f"{self.name} is read as a table: name its column of labels with --target "
            f"({self.listing()})"
        )
