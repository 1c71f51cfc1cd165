"""Labelled rows to a data set with an encoder: describe the columns, screen them, and select."""

from dataclasses import replace

import numpy as np

from eqs_builder.features.candidates import candidates, circuit_of, without_look_alikes
from eqs_builder.features.screening import screen
from eqs_builder.features.selection import select
from eqs_builder.features.settings import FeatureSettings
from eqs_builder.runtime.workers import Workers
from eqs_builder.tasks import Task, task_for
from eqs_serve.encoders import expand, fit_columns
from eqs_serve.errors import InputError, count
from eqs_serve.limits import Limits
from eqs_serve.sources import Dataset
from eqs_serve.sources.reading import encodable
from eqs_serve.sources.samples import Findings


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
    columns, warnings = screen(fit_columns(cells), cells, labels, names, may_drop, task.name)
    if not (used := sum(column.is_used for column in columns)):
        raise InputError(f"{source}: every cell of its features is missing")
    rows = expand(columns, cells)
    families = candidates(rows, columns, settings, limits, allow_wide)
    if not task.is_supervised and settings.encoder.lower() == "auto":
        families = without_look_alikes(families)
    chosen = select(families, cells, columns, labels, task, seed, workers, limits)
    encoder = replace(chosen.encoder, names=names, columns=columns)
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
