"""Where a table's rows start and end, under titles and a header, and above totals."""

from collections import Counter
from collections.abc import Iterable, Iterator

from eqs_serve.encoders.dates import is_date
from eqs_serve.encoders.words import Vocabulary, clean_label, lacks_number
from eqs_serve.errors import InputError
from eqs_serve.sources.headings import MAX_TITLE_ROWS, columns_headed, find_header, heading_key
from eqs_serve.sources.tables.formats.contract import Source
from eqs_serve.sources.tables.numerals import is_numeral
from eqs_serve.sources.text import Line

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"}
_EVIDENCE_ROWS, _EVIDENCE_COLUMNS = 1000, 64


def split_head(source: Source, head: list[Line]) -> tuple[Line | None, list[Line]]:
    """The header if there is one, and the rows of data. Titles are left out."""
    if not head:
        raise InputError(f"{source.name} holds no rows")
    schema, said = source.schema, source.spelling.header
    widths = Counter(_filled(row.cells) for row in head[: 5 * MAX_TITLE_ROWS])
    width = max(widths, key=lambda width: (widths[width], width))
    target = schema.target or (schema.layout and schema.layout.target_heading)
    names = [name for f, name in enumerate(schema.names or ()) if schema.is_used(f)]
    # A row of data may hold numbers, "first" and "last" too.
    sought = _keys(names)
    target = target if target and not is_numeral(target) and target not in ("first", "last") else ""

    def is_wide(cells: list[str]) -> bool:
        return 2 * sum(bool(clean_label(cell)) for cell in cells) > width

    def is_as_trained(cells: list[str]) -> bool:
        headings = schema.layout.columns if schema.layout else []
        return any(headings) and list(map(clean_label, cells[: len(headings)])) == headings

    def has_features(cells: list[str]) -> bool:
        return bool(sought) and sought <= _keys(cells)

    def has_target(cells: list[str]) -> bool:
        return bool(target and is_wide(cells) and columns_headed(cells, target))

    def is_row(cells: list[str]) -> bool:
        """Its last cells may be missing, but a title has few and ends early."""
        return _filled(cells) >= width or (len(cells) >= width and is_wide(cells) and width > 3)

    signs = () if said == "no" else (is_as_trained, has_features, has_target)
    named = next(filter(None, (find_header(head, sign) for sign in signs)), None)
    first = named or find_header(head, is_row) or head[0]
    start = head.index(first)
    if start and not named:
        source.notify(f"{source.name}: what is above row {first.number} is taken for a title")
    if named or said == "yes" or (said == "auto" and _is_header(source, first, head[start + 1 :])):
        body = head[start + 1 :]
        if len(body) > 2 and _holds_units(body[0], body[1:_EVIDENCE_COLUMNS]):
            source.notify(
                f"{source.name}: row {body.pop(0).number} is taken for the columns' units"
            )
        return first, body
    return None, head[start:]


def with_row_names(head: list[Line]) -> list[Line]:
    """R's write.table starts each row with its name, and has no heading for those: add one."""
    if len(head) < 2 or any(len(row.cells) != len(head[0].cells) + 1 for row in head[1:]):
        return head
    (first, *rows), names = head, {row.cells[0] for row in head[1:]}
    is_header = all(cell.strip() and not is_numeral(cell) for cell in first.cells)
    are_names = len(names) == len(rows) and not any("." in n and is_numeral(n) for n in names)
    # Otherwise the first line is a title above a header, or each row ends in a delimiter.
    is_data = any(map(is_numeral, rows[0].cells)) and any(row.cells[-1].strip() for row in rows)
    if is_header and are_names and is_data:
        return [first._replace(cells=["", *first.cells]), *rows]
    return head


def without_total(source: Source, head: list[Line], rows: Iterable[Line]) -> Iterator[Line]:
    """A last row that starts with "Total" is a spreadsheet's sums, unless that is a known value."""
    held: list[Line] = []
    for row in rows:
        yield from held
        held = [row] if row.cells and _first_word(row) in _TOTALS else []
        if not held:
            yield row
    others = [_first_word(row) for row in head if row not in held] if held else []
    if len(others) > 2 and _first_word(held[0]) not in {*others, *map(str.lower, _known(source))}:
        source.notify(f"{source.name}: row {held.pop().number} is taken for totals, and left out")
    yield from held


def _known(source: Source) -> list[str]:
    """A model's labels and categories."""
    schema = source.schema
    return [*schema.labels, *(word for c in schema.columns or () for word in c.categories or ())]


def _is_value(cell: str) -> bool:
    return is_numeral(cell) or is_date(cell)


def _keys(cells: Iterable[str]) -> set[str]:
    return {heading_key(cell) or clean_label(cell) for cell in cells if not is_numeral(cell)}


def _first_word(row: Line) -> str:
    return next(filter(None, map(str.strip, row.cells)), "").rstrip(":").lower()


def _holds_units(row: Line, below: list[Line]) -> bool:
    """Whether it has nothing but words above numbers."""
    filled = [column for column, cell in enumerate(row.cells) if not lacks_number(cell)]
    return bool(filled) and all(
        not is_numeral(row.cells[column])
        and 2 * sum(is_numeral(other.cell(column)) for other in below) > len(below)
        and not any(map(str.isdigit, row.cells[column].strip()[:1]))
        for column in filled
    )


def _is_header(source: Source, first: Line, body: list[Line]) -> bool:
    """A heading is unlike its column: a word above numbers, or one that never comes again."""
    cells, schema = [clean_label(cell) for cell in first.cells], source.schema
    numbers = [cell for cell in cells if is_numeral(cell)]
    place = f"{source.name}: row {first.number}"
    is_numbered = numbers == [str(number) for number in range(len(numbers))]
    is_meant = len(numbers) > 2 or (len(numbers) == 2 and numbers == list(schema.names or ()))
    is_known_as_data = schema.layout and not any(schema.layout.columns)
    if is_numbered and is_meant and not (is_known_as_data and len(body) < 2):
        source.notify(f"{place} counts 0, 1, 2, …, so it is taken for the header (see --header)")
        return True
    known = Vocabulary(_known(source))
    rows = [row for row in body[:_EVIDENCE_ROWS] if row.cells != first.cells]
    above_numbers = unique = repeated = 0
    words = [
        (c, cell) for c, cell in enumerate(cells) if not (lacks_number(cell) or _is_value(cell))
    ]
    for column, cell in words[:_EVIDENCE_COLUMNS]:
        below = [
            clean_label(row.cell(column)) for row in rows if not lacks_number(row.cell(column))
        ]
        if 2 * sum(map(_is_value, below[:50])) > len(below[:50]):
            above_numbers += 1
        elif known.matches(cell) or cell in below:
            repeated += 1
        elif 2 * len(set(below)) <= len(below):
            unique += 1
    lead = above_numbers - min(len(numbers), _EVIDENCE_COLUMNS - 1)
    if lead > 0 or (lead < 0 and not above_numbers and unique <= repeated):
        return lead > 0
    is_header = lead == 0 and bool(words) and (unique > repeated or not repeated)
    taken = "the header" if is_header else "data"
    source.notify(f"{place} is taken for {taken} (--header yes or no decides)")
    return is_header


def _filled(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)
