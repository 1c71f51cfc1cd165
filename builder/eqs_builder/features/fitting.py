"""Labelled rows to a data set with an encoder: describe the columns, screen them, and select."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.features.candidates import candidates, circuit_of, keeping_distances, may_be_wide
from eqs_builder.features.chips import chip_candidates
from eqs_builder.features.columns import text_of, with_usable_range
from eqs_builder.features.identifiers import LEAST_GROUPS
from eqs_builder.features.screening import UNUSED, ColumnLeftOut, screen
from eqs_builder.features.selection import quicker_simulator, select, usual_of
from eqs_builder.features.settings import FeatureSettings
from eqs_builder.holdout import check_validation, groups_of
from eqs_builder.kernels.gaussian import Points
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import compares_single_qubits
from eqs_builder.tasks import Task, task_for
from eqs_serve.encoders import Column, FeatureEncoder, expand, fit_columns
from eqs_serve.encoders.columns import column_title
from eqs_serve.errors import InputError, count
from eqs_serve.inference.backends.names import open_chip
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
    unused: Collection[int] = (),
    device: str | None = None,
    kernel: str = "fidelity",
    backend: Any = None,
) -> Dataset:
    """The rows in `found`, with the encoder that serves the `task` best: by default, classes.

    Rows for validation only help to choose it. The columns `unused` have no influence.
    """
    if not (samples := [sample for sample in found.samples if not sample.is_validation]):
        raise InputError(f"{source} holds no rows")
    cells = np.array([sample.features for sample in samples])
    labels = [sample.label for sample in samples]
    task = task or task_for(labels, {})
    check_validation(found.samples, task)
    whole = tuple(UNUSED if c in unused else about for c, about in enumerate(fit_columns(cells)))
    # Each input of a user's own circuit is there on purpose.
    has_inputs = circuit_of(settings, limits) is not None and not settings.num_components
    may_drop = settings.identifiers == "ignore" and not has_inputs
    screened, warnings = screen(whole, cells, labels, names, may_drop, task)
    dropped = [c for c, column in enumerate(screened) if whole[c].is_used and not column.is_used]
    grouping = _group_unasked(found, cells, dropped, names)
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
    by_qubit = compares_single_qubits(kernel, backend)
    how = rows, columns, settings, limits, allow_wide, by_qubit
    families = chip_candidates(*how, open_chip(device, "--device")) if device else candidates(*how)
    if not task.kind.is_supervised and settings.encoder.lower() == "auto":
        families = keeping_distances(families)
    judged = families, found.samples, columns, task, seed, workers, limits
    if backend:  # Trying others would simulate them, or be paid for.
        chosen = usual_of(families)
    else:
        chosen = select(*judged, Points.of) if by_qubit else select(*judged)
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
    is_open = settings.encoder.lower() == "auto" and settings.components is None
    if is_open and not allow_wide and may_be_wide(rows.shape[1], limits):
        found.notes.append(
            "a qubit for each feature was not tried, as the settings rule out a wide model"
        )
    if settings.entanglement == "linear" and not chosen.entanglement:
        found.notes.append("--entanglement changes only the encoder zz, so it has no effect here")
    dataset = encodable(source, found, encoder, skip_bad)
    record = chosen._asdict() | {"encoder": encoder.kind} | grouping
    if (device or by_qubit) and allow_wide:  # Matrix products suit their shallow maps sooner.
        record["simulator"] = quicker_simulator(chosen, limits)
    return replace(dataset, settings=record, warnings=[*dataset.warnings, *warnings])


def _group_unasked(
    found: Findings, cells: NDArray[Any], identifiers: list[int], names: tuple[str, ...] | None
) -> dict[str, str]:
    """Group the rows by the identifier that repeats most, unless the user has said how to split.

    Returns the setting that says so.
    """
    if any(s.group or s.time is not None or s.is_validation for s in found.samples):
        return {}
    repeating = []
    for index in identifiers:
        groups = groups_of([("", text_of(cell)) for cell in cells[:, index]])
        distinct = len({*groups} - {None})
        if LEAST_GROUPS <= distinct < len(groups) - groups.count(None):
            repeating.append((distinct + groups.count(None), index, groups))
    if not repeating:
        return {}
    _, index, groups = min(repeating)
    found.samples = [replace(s, group=g) for s, g in zip(found.samples, groups, strict=True)]
    title = column_title(names, index)
    found.notes.append(f"{title} repeats, so rows that share a value are held out together")
    return {"group": names[index] if names else str(index + 1)}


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
