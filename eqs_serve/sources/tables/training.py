"""A training table, whose whole columns decide what is a number and what a category."""

import marshal
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from eqs_serve.encoders.dates import is_date
from eqs_serve.encoders.words import MISSING, UNKNOWN, lacks_number, plain_word
from eqs_serve.errors import InputError, quote
from eqs_serve.sources.samples import Findings
from eqs_serve.sources.tables.cells import missing_among, unit_of
from eqs_serve.sources.tables.columns import Columns, OpenTable
from eqs_serve.sources.tables.formats import read_sheet
from eqs_serve.sources.tables.formats.contract import Source
from eqs_serve.sources.tables.numerals import Numerals, is_numeral
from eqs_serve.sources.tables.rows import RowReader, Words, dates_in, shape_fault
from eqs_serve.sources.tables.schema import Layout
from eqs_serve.sources.text import Line, take

_BLOCK_CELLS, _MOSTLY = 1 << 18, 0.8
_FEW = 12  # different numbers, which may be the levels of a scale that ends in a word: 1, 2, 3+


class Table(NamedTuple):
    found: Findings
    names: tuple[str, ...] | None  # of the features: headings or positions. None for 1, 2, 3, …
    target: str | None  # the name of the labels' column
    settings: dict[str, Any]  # for the manifest, so that later tables are read as this one was


@dataclass(slots=True)
class _Tally:
    """What one column holds."""

    numbers: int = 0
    some_numbers: set[str] = field(default_factory=set)
    words: Counter[str] = field(default_factory=Counter)  # with the marks of missing cells

    def add(self, cells: Sequence[str]) -> None:
        if Numerals().row(cells) is not None:
            self.numbers += len(cells)
            self.some_numbers.update(cells if len(self.some_numbers) <= _FEW else ())
            return
        for cell, times in Counter(cells).items():
            if not is_numeral(cell):
                self.words[plain_word(cell)] += times
                continue
            self.numbers += times
            if len(self.some_numbers) <= _FEW:
                self.some_numbers.add(cell)

    def is_blank(self) -> bool:
        return not (self.numbers or any(self.words))

    def real_words(self) -> dict[str, int]:
        return {word: times for word, times in self.words.items() if not lacks_number(word)}

    def unit(self) -> str:
        """A few values that repeat, such as 36 months and 60 months, are left as categories."""
        words = self.real_words()
        is_varied = len(words) > _FEW or 2 * len(words) > sum(words.values()) > 2
        return unit_of(words) if is_varied and sum(words.values()) > self.numbers else ""

    def holds_dates(self) -> bool:
        """The few other cells are then mistakes."""
        words = self.real_words()
        dates = sum(times for word, times in words.items() if is_date(word))
        return dates > _MOSTLY * (sum(words.values()) + self.numbers)

    def holds_categories(self) -> bool:
        """Words that are few and rare among numbers are mistakes, and not categories."""
        if not (words := self.real_words()) or not self.numbers:
            return not self.numbers and len(self.words.keys() - MISSING) > (not words)
        share = sum(words.values()) / (sum(words.values()) + self.numbers)
        is_scale = len(self.some_numbers) <= _FEW and max(words.values()) > 2 and share >= 0.03
        are_codes = len(words) > _FEW and share >= 0.2
        return is_scale or are_codes or (share > 0.5 and sum(words.values()) > 2)


def read_training(source: Source, found: Findings) -> Table:
    """Add the table's labelled rows to `found`."""
    table = OpenTable(source, read_sheet(source))
    features, target, coded = _choose_columns(table)
    targets, kind = [] if target is None else [target], source.schema.kind
    tallies = {column: _Tally() for column in (*features, *targets)}
    held = list(_survey(table, tallies, max(features) + 1))
    if not held:
        raise InputError(f"{table.name} holds no rows")
    dated = [c for c in features if c not in coded and tallies[c].holds_dates()]
    units = {c: unit for c in {*features} - {*coded, *dated} if (unit := tallies[c].unit())}
    for column, unit in sorted(units.items()):
        source.notify(f"{table.name}: {table.title(column)} is read as numbers, in {quote(unit)}")
    kinds: dict[int, Words | None] = dict.fromkeys(units) | {c: dates_in(table, c) for c in dated}
    kinds |= {c: _words_of(table, c, tallies[c], c in coded) for c in features if c not in kinds}
    # Blank columns without a heading only part the others.
    features = [c for c in features if c in table.filled or not tallies[c].is_blank()]
    if not features:
        raise InputError(f"{table.name} has no column of features")
    if empty := [
        table.title(c) for c in features if not (tallies[c].numbers or kinds[c] or c in units)
    ]:
        source.notify(f"{table.name}: there is no value in {', '.join(empty[:_FEW])}")
    # "null" may well name a class, unless the others are numbers.
    of_target = _Tally() if target is None else tallies[target]
    spared = {"null", "NULL"} if of_target.real_words() else set()
    is_declared = target in coded or (table.sheet.marks_missing and spared)
    labels = partial(_word, UNKNOWN if is_declared else missing_among(of_target.words) - spared)
    if kind.has_numbers and sum(of_target.real_words().values()) > of_target.numbers:
        raise InputError(
            f"{table.name}: {table.title(*targets)} holds words such as "
            f"{quote(next(iter(of_target.real_words())))}, and a regression needs numbers: check "
            "--target, or pass --task classify"
        )
    words, suffixes = [kinds[c] for c in features], [units.get(c, "") for c in features if units]
    rows = RowReader(table, Columns(features, target), words, labels, kind.is_supervised, suffixes)
    found.add(rows.sample(Line(*line)) for block in held for line in marshal.loads(block))
    if rows.bad_cells:
        found.advice += [
            f"{table.title(column)} holds {'dates' if column in dated else 'numbers'}, but also "
            f"{', '.join(examples)}"
            for column, examples in sorted(rows.bad_cells.items())
        ]
        found.advice.append(
            "correct or empty those cells, or pass --ignore COLUMN or --categorical COLUMN; "
            "if the first row is a header, pass --header yes"
        )
    width, name = max(table.width, (target or 0) + 1), next(map(table.name_of, targets), None)
    layout = Layout(table.headings[:width], features, target, table.sheet.first_index, suffixes)
    settings = {"target": name, "table": layout._asdict()}
    is_plain = features == list(range(len(features))) and not any(table.headings[: len(features)])
    names = None if is_plain else tuple(map(table.name_of, features))
    return Table(found, names, name, settings)


def _choose_columns(table: OpenTable) -> tuple[list[int], int | None, set[int]]:
    """The features, the labels, and the columns that are declared to hold categories."""
    schema = table.source.schema
    if table.sheet.first_index is not None:  # Its labels are no column among others.
        schema = schema._replace(target=None)
    marked = table.sheet.target
    if not schema.kind.is_supervised:  # The last of ARFF's attributes may be a feature.
        marked = None if all(table.headings) and marked not in table.sheet.categorical else marked
    elif schema.target is None and marked is None:
        raise table.no_target()
    flags = table.source.keep or {}  # A column of groups is ignored too.
    asked = [(name, flags.get(name, "--ignore")) for name in schema.ignore]
    asked += [(name, "--categorical") for name in schema.categorical]
    located = table.locate(asked + ([] if schema.target is None else [(schema.target, "--target")]))
    target = located.pop() if schema.target is not None else marked
    if target is not None and schema.target is None and table.sheet.first_index is None:
        table.source.notify(f"{table.name}: the labels are in {table.title(target)} (see --target)")
    left_out, coded = {target, *located[: len(schema.ignore)]}, located[len(schema.ignore) :]
    named = table.by_name(schema.names or ())
    if named and all(len(columns) == 1 for columns in named):
        features = [columns[0] for columns in named]
    else:
        data = table.without_index()
        if data != table.filled and 0 not in left_out:
            table.source.notify(
                f"{table.name}: the first column has no name, so it is taken for row numbers"
            )
        # Below the head, a blank column between others may yet hold something.
        features = [column for column in range(data[0], data[-1] + 1) if column not in left_out]
    if target in features:
        raise InputError(
            f"{table.name}: {quote(schema.target)} is a feature, so it cannot be the label"
        )
    if not features:
        raise InputError(f"{table.name} has no column of features")
    return features, target, {*coded, *table.sheet.categorical}


def _survey(table: OpenTable, tallies: dict[int, _Tally], least_cells: int) -> Iterator[bytes]:
    """Count the cells. Yields the rows packed, as texts take ten times the room of their file."""
    rows = iter(table.rows)
    while block := take(rows, lambda row: len(row.cells) + 1, _BLOCK_CELLS):
        whole = [row for row in block if not shape_fault(table, row, least_cells)]
        for column, tally in tallies.items():
            tally.add([row.cell(column) for row in whole])
        yield marshal.dumps(list(map(tuple, block)))


def _words_of(table: OpenTable, column: int, tally: _Tally, is_coded: bool) -> Words | None:
    if not (is_coded or tally.holds_categories()):
        return None
    if table.sheet.marks_missing and not tally.numbers:
        return partial(_word, UNKNOWN)
    title, missing = f"{table.name}: {table.title(column)}", missing_among(tally.words)
    if tally.numbers and not is_coded:
        example = quote(next(iter(tally.real_words())))
        table.source.notify(
            f"{title} holds numbers and words such as {example}: all are categories"
        )
    if "NA" in tally.words:
        taken = "a missing cell" if "NA" in missing else "a category"
        table.source.notify(f"{title}: 'NA' is taken for {taken}")
    return partial(_word, missing)


def _word(missing: frozenset[str], cell: str) -> str | None:
    return None if (word := plain_word(cell)) in missing else word
