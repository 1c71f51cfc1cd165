"""Whether what the clients of the version in service send would mean the same to a new one."""

from dataclasses import replace

import numpy as np

from eqs_builder.features.screening import UNUSED
from eqs_serve.bundle import Bundle
from eqs_serve.encoders import Column, FeatureEncoder
from eqs_serve.errors import count, listed
from eqs_serve.sources.headings import heading_key
from eqs_serve.sources.tables.schema import Layout

OTHER_UNIT = 8  # More rows do not widen a spread by this factor.
_MAX_LISTED = 5


def order_of(new: Bundle, serving: Bundle) -> list[int | None] | None:
    """Where `new` has each column of `serving`, if it has the same in another order or spelling.

    It may lack one that `serving` does not use, whose place is then None.
    """
    ours, theirs = headings_of(new.encoder), headings_of(serving.encoder)
    if ours == theirs or not (new.encoder and serving.encoder):
        return None
    columns = (new.encoder.columns and serving.encoder.columns) or ()
    unused = {place for place, column in enumerate(columns) if not column.is_used}
    for key in (str, heading_key):
        places = {key(name): place for place, name in enumerate(ours)}
        order = [places.get(key(name)) for name in theirs]
        lacking = {place for place, found in enumerate(order) if found is None}
        has_each_once = sorted(place for place in order if place is not None) == [*range(len(ours))]
        if ours and has_each_once and lacking <= unused:
            return order
    return None


def reordered(new: Bundle, order: list[int | None], serving: Bundle) -> Bundle:
    """The same model, taking rows, and tables without a header, as `serving` does."""
    assert new.encoder is not None
    encoder, names, size = new.encoder, headings_of(serving.encoder), len(order)
    columns = encoder.columns
    widths = [column.width for column in columns] if columns else [1] * size
    numbers = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
    weights = np.diag(encoder.weights) if encoder.weights.ndim == 1 else encoder.weights
    moved = np.concatenate([numbers[place] for place in order if place is not None])
    encoder = replace(
        encoder,
        familiarity=encoder.familiarity and encoder.familiarity.reordered(moved),
        names=names,
        columns=columns and tuple(UNUSED if place is None else columns[place] for place in order),
        weights=weights[moved],
    )
    if (own := Layout.from_record(new.settings.get("table"), len(widths))) is None:
        return replace(new, encoder=encoder)
    layout = Layout.from_record(serving.settings.get("table"), size)
    if layout is None or (layout.target is None) != (own.target is None):
        layout = Layout([*names, ""], [*range(size)], None if own.target is None else size)
    headings = [
        own.target_heading if c == layout.target else h for c, h in enumerate(layout.columns)
    ]
    units = ["" if place is None else own.units[place] for place in order if own.units]
    table = layout._replace(columns=headings, units=units)._asdict()
    return replace(new, encoder=encoder, settings=new.settings | {"table": table})


def misreading(new: Bundle, serving: Bundle, title: str) -> str | None:
    """Why the clients of `serving`, which is called `title`, could not use `new`."""
    if new.task != serving.task:
        return f"its task is {new.task}, and that of {title} is {serving.task}"
    if lost := [label for label in serving.labels if label not in new.labels]:
        return f"it can never answer {listed(lost, _MAX_LISTED)}, as {title} does"
    if new.kind.has_numbers and not 1 / OTHER_UNIT < new.spread / serving.spread < OTHER_UNIT:
        return (
            f"its target may be in other units: the standard deviation is {new.spread:.3g}, and "
            f"{serving.spread:.3g} in {title}"
        )
    if serving.encoder is None:
        return _misread_circuits(new, serving, title)
    if new.encoder is None:
        return f"it takes only circuits, and {title} takes rows"
    if reason := _misread_rows(new.encoder, serving.encoder, title):
        return reason
    names = new.encoder.names or [str(place + 1) for place in range(new.encoder.num_features)]
    pairs = zip(names, new.encoder.columns or (), serving.encoder.columns or (), strict=False)
    for index, (name, ours, theirs) in enumerate(pairs):
        is_time = heading_key(name) == heading_key(new.settings.get("time") or "")
        if not is_time and (change := _changed_meaning(ours, theirs, title)):
            return f"{new.encoder.title(index)} {change}"
    return None


def _misread_circuits(new: Bundle, serving: Bundle, title: str) -> str | None:
    def qubits(bundle: Bundle) -> tuple[int, set[int]]:
        if bundle.register:
            return bundle.register.width, {*bundle.register.active}
        return bundle.num_qubits, {*range(bundle.num_qubits)}

    (width, active), (their_width, their_active) = qubits(new), qubits(serving)
    if width == their_width and active >= their_active:
        return None
    ours, theirs = (b.register or count(b.num_qubits, "qubit") for b in (new, serving))
    return f"it takes circuits on {ours}, and {title} on {theirs}"


def _misread_rows(new: FeatureEncoder, serving: FeatureEncoder, title: str) -> str | None:
    ours, theirs = headings_of(new), headings_of(serving)
    if theirs and not ours:
        return f"its columns have no names, and those of {title} have"
    changes = [
        f"{verb} {listed(names, _MAX_LISTED)}"
        for verb, names in (
            ("lacks", [name for name in theirs if name not in ours]),
            ("adds", [name for name in ours if name not in theirs]),
        )
        if names
    ]
    if theirs and ours != theirs:
        return (
            f"its columns are not those of {title}: it {' and '.join(changes) or 'reorders them'}"
        )
    if new.num_features != serving.num_features:
        takes = count(new.num_features, "feature")
        return f"it takes {takes}, and {title} takes {serving.num_features:,}"
    # Where some columns are unused, a client may send a list of just the others.
    used, was_used = ([c.is_used for c in e.columns or ()] for e in (new, serving))
    if used and not all(was_used) and used != was_used:
        index = int(np.flatnonzero(np.not_equal(used, was_used))[0])
        does = "uses" if used[index] else "does not use"
        return f"unlike {title}, it {does} {new.title(index)}, which clients may be leaving out"
    return None


def _changed_meaning(ours: Column, theirs: Column, title: str) -> str | None:
    """Other units, other codes, or another column in its place, going by the usual values."""
    if not (ours.is_used and theirs.is_used) or (ours.is_date and theirs.is_date):
        return None
    try:
        usual = ours.cell(theirs.typical)
    except ValueError:
        return f"holds a {ours.kind}, and a {theirs.kind} in {title}"
    was = f"its usual value in {title}, {theirs.spell(theirs.typical)},"
    if ours.categories is not None or theirs.categories is not None:
        return f"has other values: {was} is not among them" if ours.excess(usual) else None
    is_wider = ours.high - ours.low > OTHER_UNIT * (theirs.high - theirs.low)
    if theirs.low < theirs.high and (
        ours.excess(usual) or (is_wider and theirs.excess(ours.typical))
    ):
        return f"runs from {ours.spell_range()}, and from {theirs.spell_range()} in {title}"
    return None


def headings_of(encoder: FeatureEncoder | None) -> tuple[str, ...]:
    """Empty if the columns are named by their positions, as those of a table without a header."""
    names = (encoder and encoder.names) or ()
    are_numbers = all(name.isdecimal() for name in names)
    return (
        () if are_numbers and all(0 < int(name) <= 2 * len(names) + 2 for name in names) else names
    )
