"""CSV and its kin, read in bounded memory."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from eqs_serve.encoders.words import lacks_number
from eqs_serve.errors import InputError
from eqs_serve.sources.tables.formats.contract import Sheet, Source
from eqs_serve.sources.tables.numerals import is_numeral
from eqs_serve.sources.text import Line, split_rows, take

DELIMITERS = ("\t", ";", "|", ",")
_HEAD_LINES, _HEAD_CHARACTERS, _TRIAL_ROWS = 2000, 1 << 21, 60
_PACKED = re.compile(rb"PK\x03\x04|BZh\d1AY&SY|\xfd7zXZ")
_COMMENT = re.compile(r"#+(\s|$)|```")
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # a first line that Excel obeys


def read(source: Source) -> Sheet:
    """The rows at the delimiter that suits them, less comments and code fences."""
    name, lines = source.name, source.lines()
    if _PACKED.match(source.stream.peek()):
        raise InputError(f"{name} is packed with zip, bzip2 or xz: unpack it first")
    head = take(islice(lines, _HEAD_LINES), len, _HEAD_CHARACTERS)
    if sum(line.count("\0") for line in head[:_TRIAL_ROWS]) > _TRIAL_ROWS:
        raise InputError(f"{name} is neither text nor a known kind of table: save it as CSV")
    if head and (declared := _DECLARED.fullmatch(head[0])):
        delimiter, head[0] = declared[1], "\n"
    else:
        delimiter = _delimiter_of(name, head)
    width = _shape(name, head, delimiter)[0]
    rows = _without_comments(split_rows(name, chain(head, lines), delimiter), width)
    return Sheet(rows, suggests_comma=delimiter == ";")


def _delimiter_of(name: str, head: list[str]) -> str:
    """The one that gives the most rows of one width. Among equals, the most numbers.

    Spaces are in many cells, so they count only where no other delimiter parts most rows.
    """

    def merit(delimiter: str) -> tuple[int, float, int]:
        width, alike, share = _shape(name, head, delimiter)
        return alike * (2 if share else 1), share, width

    best = max(DELIMITERS, key=merit)
    alike, by_spaces = _shape(name, head, best)[1], _shape(name, head, " ")[1]
    return " " if by_spaces > 2 * alike else best if alike else ","


def _shape(name: str, head: list[str], delimiter: str) -> tuple[int, int, float]:
    """The usual number of cells, how many rows have it, and the share of numbers in the last."""
    lines = [line for line in head if not _COMMENT.match(line)] or head
    rows = [row.cells for row in islice(split_rows(name, lines, delimiter), _TRIAL_ROWS)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    width, alike = max(widths.items(), key=lambda entry: entry[::-1], default=(1, 0))
    cells = [cell for row in rows[-5:] for cell in row[:50] if cell.strip()]
    return width, alike, sum(map(is_numeral, cells)) / max(len(cells), 1)


def _without_comments(rows: Iterable[Line], width: int) -> Iterator[Line]:
    """A row that starts with # is data if it fills the table's columns, as ``#12,red,3`` does.

    NumPy writes a header as the comment just above the rows.
    """
    header, has_begun = None, False
    for row in rows:
        first, *others = row.cells
        if first.startswith(("#", "```")) and not _is_row(row.cells, width):
            is_header = not has_begun and first == "#" and len(others) == width
            header = row._replace(cells=others) if is_header else None
            continue
        if not has_begun and (heading := re.fullmatch(r"# (\S+)", first)):
            row = row._replace(cells=[heading[1], *others])
        if header and all(is_numeral(cell) or lacks_number(cell) for cell in row.cells):
            yield header
        header, has_begun = None, True
        yield row


def _is_row(cells: list[str], width: int) -> bool:
    if not _COMMENT.match(cells[0]):  # such as #12 or #N/A
        return len(cells) > 1 or width == 1
    return len(cells) == width and any(cells[1:])
