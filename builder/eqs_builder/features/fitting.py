"""Labelled rows to a data set with an encoder: describe the columns, screen them, and select."""

from dataclasses import replace

import numpy as np

from eqs_builder.features.candidates import candidates, circuit_of, keeping_distances
from eqs_builder.features.columns import with_usable_range
from eqs_builder.features.screening import ColumnLeftOut, screen
from eqs_builder.features.selection import select
from eqs_builder.features.settings import FeatureSettings
from eqs_builder.runtime.workers import Workers
from eqs_builder.tasks import Task, task_for
from eqs_serve.encoders import Column, FeatureEncoder, expand, fit_columns
from eqs_serve.errors import InputError, count
from eqs_serve.limits import Limits
from eqs_serve.sources import Dataset
from eqs_serve.sources.reading import encodable
from eqs_serve.sources.samples import Findings

_MAX_NOTES = 8


def fit_encoder(
    source: object,
    found: Findings,
    names: tuple[str, ...] | None,
    settings: FeatureSettings,
    seed: int,
    workers: Workers,
    limits: Limits,
    skip_bad: bool = False,
    task: Task | None = None,
    allow_wide: bool = False,
) -> Dataset:
    """The rows in `found`, with the encoder that serves the `task` best: by default, classes."""
    if not found.samples:
        raise InputError(f"{source} holds no rows")
    cells = np.array([sample.features for sample in found.samples])
    labels = [sample.label for sample in found.samples]
    task = task or task_for(labels, {})
    # Each input of a user's own circuit is there on purpose.
    has_inputs = circuit_of(settings, limits) is not None and not settings.num_components
    may_drop = settings.identifiers == "ignore" and not has_inputs
    screened, warnings = screen(fit_columns(cells), cells, labels, names, may_drop, task)
    columns = tuple(
        with_usable_range(column, own) if column.is_used and not column.categories else column
        for column, own in zip(screened, cells.T, strict=True)
    )
    rows, used = expand(columns, cells), sum(column.is_used for column in columns)
    if not np.ptp(rows / 2, axis=0).any():
        left_out = "".join(f"; {why}" for why in warnings if isinstance(why, ColumnLeftOut))
        raise InputError(
            f"{source} has no feature that differs among its {count(len(rows), 'sample')}, so "
            f"there is nothing to learn from{left_out}"
        )
    families = candidates(rows, columns, settings, limits, allow_wide)
    if not task.is_supervised and settings.encoder.lower() == "auto":
        families = keeping_distances(families)
    chosen = select(families, cells, columns, labels, task, seed, workers, limits)
    encoder = replace(
        chosen.encoder, names=names, columns=columns, saturates=chosen.scaling == "standard"
    )
    found.notes += _changes(screened, encoder)
    reduced = f" of {chosen.components} principal components" if chosen.components else ""
    kind = "linear " * (chosen.entanglement == "linear") + encoder.kind
    found.notes.append(
        f"{count(used, 'feature')} on {count(encoder.num_qubits, 'qubit')}: {kind} encoder"
        f"{reduced}, scaling {chosen.scaling}, feature scale {chosen.feature_scale:g}"
    )
    if settings.entanglement == "linear" and not chosen.entanglement:
        found.notes.append("--entanglement changes only the encoder zz, so it has no effect here")
    dataset = encodable(source, found, encoder, skip_bad)
    record = chosen._asdict() | {"encoder": encoder.kind}
    return replace(dataset, settings=record, warnings=[*dataset.warnings, *warnings])


def _changes(whole: tuple[Column, ...], encoder: FeatureEncoder) -> list[str]:
    """What the encoder does with some cells of the training table, whose columns are `whole`."""
    notes = []
    for index, (before, column) in enumerate(zip(whole, encoder.columns or (), strict=True)):
        if encoder.saturates and (before.low, before.high) != (column.low, column.high):
            notes.append(
                f"{encoder.title(index)} runs from {before.spell_range()}, but a few values lie "
                f"far from all others: they count as the ends of {column.spell_range()}"
            )
        if column.unlisted:
            notes.append(
                f"{encoder.title(index)}: the rare texts of {column.unlisted:.1%} of the rows are "
                "not stored, and count as none of its categories"
            )
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"the like holds for {len(notes) - _MAX_NOTES:,} more columns"]
    return notes
