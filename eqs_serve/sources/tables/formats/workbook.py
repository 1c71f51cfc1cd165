"""Excel and OpenDocument workbooks, through python-calamine. A formula gives its saved value."""

import zipfile
from collections.abc import Iterable, Iterator
from itertools import product
from typing import IO, Any
from xml.etree import ElementTree

from eqs_serve.errors import InputError, needing_extra, quote
from eqs_serve.sources.headings import MAX_TITLE_ROWS
from eqs_serve.sources.tables.formats.contract import Sheet, Source, blaming
from eqs_serve.sources.tables.numerals import Numerals
from eqs_serve.sources.tables.schema import DECIMAL_MARKS
from eqs_serve.sources.text import Line

Range = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell: row and column
_OPEN_DOCUMENT = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MEMBERS = (b"[Content_Types].xml", b"_rels/", b"docProps/", b"xl/", b"mimetype", b"META-INF/")


def recognizes(start: bytes, head: str) -> bool:
    """All but the oldest are zip archives, whose first member's name starts at byte 30."""
    return start.startswith(_OLD_EXCEL) or (start[:2] == b"PK" and start.startswith(_MEMBERS, 30))


def read(source: Source) -> Sheet:
    with needing_extra("tables", f"{source.name}, a workbook,"):
        import python_calamine as calamine

    with blaming(source.name, "a workbook"):
        workbook = calamine.CalamineWorkbook.from_filelike(file := source.seekable())
        shown = [
            about.name
            for about in workbook.sheets_metadata
            if about.typ == calamine.SheetTypeEnum.WorkSheet
            and about.visible == calamine.SheetVisibleEnum.Visible
        ]
        sheet = _choose(source, workbook, shown)
        rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
        try:
            merged = workbook.get_sheet_by_name(
                sheet.name, load_merged_cells=True
            ).merged_cell_ranges
        except calamine.MergedCellsNotSupported:
            merged = list(_spans_of_open_document(file, sheet.name))
        _unmerge(rows, (((a - top, b - left), (c - top, d - left)) for (a, b), (c, d) in merged))
    # Numbers that are stored as text keep their author's decimal mark, so the others take it too.
    numerals = Numerals(DECIMAL_MARKS.get(source.spelling.decimal or ""))
    numerals.survey(cell for row in rows for cell in row if isinstance(cell, str))
    decimal = "comma" if numerals.marks == {","} else None
    lines = (
        Line(number, [source.spell(cell, "," if decimal else ".") for cell in row])
        for number, row in enumerate(rows, top + 1)
    )
    return Sheet((line for line in lines if any(map(str.strip, line.cells))), decimal=decimal)


def _choose(source: Source, workbook: Any, shown: list[str]) -> Any:
    """The sheet asked for, or one named as the part, or the first that is more than a cover."""
    if (asked := source.spelling.sheet) is not None:
        if asked not in workbook.sheet_names:
            has = ", ".join(map(quote, workbook.sheet_names))
            raise InputError(f"{source.name} has no sheet {quote(asked)} (--sheet): it has {has}")
        shown = [asked]
    sheets = [workbook.get_sheet_by_name(name, load_merged_cells=False) for name in shown]
    sheets = [sheet for sheet in sheets if sheet.height]
    if not sheets:
        raise InputError(f"{source.name} holds no rows")
    largest = max(sheet.height * sheet.width for sheet in sheets)
    named = [sheet for sheet in sheets if sheet.name.strip().lower() == source.part]
    chosen = (named or [sheet for sheet in sheets if 4 * sheet.height * sheet.width >= largest])[0]
    if len(sheets) > 1:
        source.notify(f"using sheet {quote(chosen.name)} of {source.name} (--sheet names another)")
    return chosen


def _unmerge(rows: list[list[Any]], merged: Iterable[Range]) -> None:
    """Give a merged cell's value to all the cells that it covers, unless it is a title.

    Where headings take two rows, with the upper one merged over groups, they end in the lower one.
    """
    ranges = [(first, last) for first, last in merged if _holds(rows, *first)]
    titles = {
        top
        for (top, left), (_, right) in ranges
        if left < right
        and top < MAX_TITLE_ROWS
        and all(isinstance(cell, str) for row in rows[: top + 1] for cell in row)
    }
    for (top, left), (bottom, right) in ranges:
        value, bottom, right = (
            rows[top][left],
            min(bottom, len(rows) - 1),
            min(right, len(rows[0]) - 1),
        )
        if top in titles:
            rows[top][left] = ""
            rows[bottom][left] = value
        elif left == right or sum(cell != "" for cell in rows[top]) > 1:
            for row, column in product(range(top, bottom + 1), range(left, right + 1)):
                rows[row][column] = value


def _holds(rows: list[list[Any]], row: int, column: int) -> bool:
    return 0 <= row < len(rows) and 0 <= column < len(rows[row])


def _spans_of_open_document(file: IO[bytes], name: str) -> Iterator[Range]:
    """The merged cells of a sheet, which python-calamine gives only for Excel's formats."""

    def number(element: ElementTree.Element, of: str) -> int:
        return int(element.get(f"{_OPEN_DOCUMENT}number-{of}", 1))

    with zipfile.ZipFile(file) as archive:
        content = ElementTree.fromstring(archive.read("content.xml"))
    sheets = content.iter(f"{_OPEN_DOCUMENT}table")
    sheet, top = next(each for each in sheets if each.get(f"{_OPEN_DOCUMENT}name") == name), 0
    for row in sheet.iter(f"{_OPEN_DOCUMENT}table-row"):
        left = 0
        for cell in row:
            height, width = number(cell, "rows-spanned"), number(cell, "columns-spanned")
            if height * width > 1:
                yield (top, left), (top + height - 1, left + width - 1)
            left += number(cell, "columns-repeated")
        top += number(row, "rows-repeated")
