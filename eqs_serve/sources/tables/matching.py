"""Finding a model's columns in a table: by their headings or, without those, by position."""

from collections.abc import Iterator, Sequence
from itertools import product

from eqs_serve.encoders.dates import is_date
from eqs_serve.encoders.words import Vocabulary, lacks_number
from eqs_serve.errors import InputError, count, quote
from eqs_serve.sources.tables.columns import Columns, OpenTable
from eqs_serve.sources.tables.numerals import Numerals
from eqs_serve.sources.tables.schema import Layout, Schema
from eqs_serve.sources.text import Line

_TRIAL_CELLS = 1 << 12


def match_columns(table: OpenTable, needs_labels: bool) -> Columns:
    schema = table.source.schema
    target = _named_target(table, needs_labels)
    columns = _by_heading(table, target) or _by_position(table, target, needs_labels)
    if needs_labels and columns.target is None:
        if schema.layout and (heading := schema.layout.target_heading):
            raise InputError(
                f"{table.name} has no column {quote(heading)}, which held the labels in training: "
                f"name another with --target ({table.listing()})"
            )
        raise table.no_target()
    if needs_labels and columns.target in columns.features:
        label = quote(table.name_of(columns.target or 0))
        raise InputError(f"{table.name}: {label} is a feature, so it cannot be the label")
    return columns._replace(target=None) if columns.target in columns.features else columns


def _named_target(table: OpenTable, needs_labels: bool) -> int | None:
    """The labels' column, as far as the user, a heading or the format tells."""
    target, layout = table.source.schema.target, table.source.schema.layout
    marked = table.sheet.target
    if table.sheet.first_index is None and target is not None:
        if needs_labels or len(table.find(target)) == 1:
            return table.locate([(target, "--target")])[0]
    elif layout and layout.target is None:
        return _spare_column(table, layout) if needs_labels and marked is None else marked
    elif layout and _is_as_trained(table):
        return layout.target
    elif layout and (heading := layout.target_heading):
        if len(found := table.by_name([heading])[0]) == 1:
            return found[0]
        if needs_labels and marked is not None and table.headings[marked]:
            table.source.notify(f"{table.name}: the labels are taken from {table.title(marked)}")
    return marked


def _spare_column(table: OpenTable, layout: Layout) -> int:
    """The one column that is no feature, for a model that was trained without labels."""
    features = set(layout.features)
    if any(layout.columns) and any(table.headings):
        features = {c for found in table.by_name(table.source.schema.names or ()) for c in found}
    if len(spare := set(table.without_index()) - features) != 1:
        raise table.no_target()
    table.source.notify(f"{table.name}: the labels are in {table.title(*spare)} (see --target)")
    return spare.pop()


def _is_as_trained(table: OpenTable) -> bool:
    """Whether the header is the training table's. Then even headings that repeat are in place."""
    layout = table.source.schema.layout
    return bool(layout and any(layout.columns) and table.headings[: table.width] == layout.columns)


def _by_heading(table: OpenTable, target: int | None) -> Columns | None:
    """None where the model or the table has no headings to go by."""
    schema = table.source.schema
    names, layout = schema.names or (), schema.layout
    if layout and _is_as_trained(table):
        return Columns(layout.features, target)
    has_headings = any(table.headings[column] for column in table.filled if column != target)
    was_headed = any(layout.columns[c] for c in layout.features) if layout else not _places(schema)
    if not (names and has_headings):
        return None
    found = table.by_name(names)
    faults = [
        f"{'several columns' if columns else 'no column'} {quote(name)}"
        for feature, (name, columns) in enumerate(zip(names, found, strict=True))
        if len(columns) != 1 and schema.is_used(feature)
    ]
    if not faults:
        if target is None and layout and len(table.headings) == len(layout.columns):
            target = None if layout.target_heading else layout.target
        return Columns([columns[0] if len(columns) == 1 else None for columns in found], target)
    in_order = [table.headings[column] for column in table.filled if column != target]
    if not was_headed or in_order == list(names):  # Headings may repeat.
        return None
    listed = ", ".join(faults[:20]) + f" and {len(faults) - 20:,} more" * (len(faults) > 20)
    which = "is a feature" if len(faults) == 1 else "are features"
    raise InputError(f"{table.name} has {listed}, which {which} of the model: {table.listing()}")


def _places(schema: Schema) -> list[int]:
    """The features' columns in training, if their names are positions."""
    names = schema.names or ()
    places = [int(name) - 1 for name in names if name.isdecimal() and len(name) < 7]
    is_rising = len(places) == len(names) and places == sorted(set(places) - {-1})
    return places if is_rising else []


def _by_position(table: OpenTable, target: int | None, needs_labels: bool) -> Columns:
    """Of the readings that have the table's width, the one whose cells suit the model best."""
    schema = table.source.schema
    readings = list(dict.fromkeys(_readings(table, target, needs_labels)))
    if needs_labels:
        readings = [reading for reading in readings if reading.target is not None] or readings
    if not readings:
        has = len(
            [column for column in table.without_index() if column != target or not needs_labels]
        )
        trained = (
            f" (its training table had {len(schema.layout.columns):,})" if schema.layout else ""
        )
        raise InputError(
            f"{table.name} has {count(has, 'column')} of features, and the model takes "
            f"{schema.number:,}{trained}"
        )
    if len(readings) == 1:
        return readings[0]
    rows = table.head[: max(_TRIAL_CELLS // len(table.headings), 3)]
    misfits = {reading: _misfits(schema, reading, rows) for reading in readings}
    best = min(readings, key=misfits.__getitem__)
    others = [reading for reading in readings if _used(schema, reading) != _used(schema, best)]

    def listed(reading: Columns) -> str:
        return "columns " + ", ".join(str(column + 1) for _, column in _used(schema, reading)[:30])

    if tie := next((other for other in others if misfits[other] == misfits[best]), None):
        raise InputError(
            f"{table.name} has no header, and its features may be {listed(best)} or {listed(tie)}: "
            "add a header, or give all the columns of the training table"
        )
    if others:
        table.source.notify(
            f"{table.name}: the features are taken from {listed(best)}, which suit the model best"
        )
    return best


def _readings(table: OpenTable, target: int | None, needs_labels: bool) -> Iterator[Columns]:
    """The training table's columns, with or without the ignored, the labels and the unused."""
    schema, number = table.source.schema, table.source.schema.number or 0
    layout, filled = schema.layout, table.without_index()
    if layout is None:
        places = _places(schema) or list(range(number))
        layout = Layout([""] * (places[-1] + 1), places, None)
    unused = {c for feature, c in enumerate(layout.features) if not schema.is_used(feature)}
    ignored = set(range(len(layout.columns))) - {*layout.features, layout.target}
    # A blank column is a margin, or a feature that these rows all lack.
    spans = [filled, *(range(end) for end in range(table.width, len(table.headings) + 1))]
    # A matrix is never its own labels, but the last of ARFF's attributes may be a feature.
    is_marked = target == table.sheet.target and not all(table.headings)
    is_certain = target is not None and (needs_labels or is_marked)
    for gone, left_out in product((set(), unused), (set(), ignored)):
        kept = [c for c in range(len(layout.columns)) if c not in gone and c not in left_out]
        bare = [column for column in kept if column != layout.target]
        for span in map(list, spans[:1] if schema.columns is None else [*spans[:8], spans[-1]]):
            pairings = [] if is_certain else [(bare, span), (kept, span)]
            if target is not None:
                pairings.append((bare, [column for column in span if column != target]))
            for trained, present in pairings:
                if len(trained) == len(present):
                    at = dict(zip(trained, present, strict=True))
                    spare = None if target in present else target
                    labels = spare if layout.target is None else at.get(layout.target, spare)
                    yield Columns(tuple(map(at.get, layout.features)), labels)


def _used(schema: Schema, reading: Columns) -> list[tuple[int, int]]:
    pairs = enumerate(reading.features)
    return [(f, column) for f, column in pairs if column is not None and schema.is_used(f)]


def _misfits(schema: Schema, reading: Columns, rows: Sequence[Line]) -> int:
    """How many cells are unlike any in training."""
    labels, numerals, misfits = Vocabulary(schema.labels), Numerals(), 0
    if reading.target is not None and schema.labels:
        misfits += sum(labels.find(row.cell(reading.target)) is None for row in rows)
    for feature, column in _used(schema, reading):
        about = schema.columns[feature] if schema.columns else None
        categories = Vocabulary(about.categories) if about and about.categories else None
        for cell in (row.cell(column) for row in rows):
            try:
                if categories and categories.find(cell) is not None:
                    continue
                if lacks_number(cell):
                    misfits += not (about and about.may_be_missing)
                elif about and about.is_date:
                    misfits += not is_date(cell)
                else:
                    value = numerals.value(cell)
                    misfits += bool(categories or (about and not about.low <= value <= about.high))
            except ValueError:
                misfits += 1
    return misfits
