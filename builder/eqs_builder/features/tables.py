"""A table's file to a data set with an encoder."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eqs_builder.features.candidates import circuit_of, inputs_of
from eqs_builder.features.fitting import fit_encoder
from eqs_builder.features.labels import as_classes, check_classes
from eqs_builder.features.settings import FeatureSettings
from eqs_builder.holdout import Holdout, for_validation
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import BuildSettings
from eqs_builder.tasks import task_for
from eqs_serve.encoders import fit_columns
from eqs_serve.errors import InputError, quote
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.sources import Dataset
from eqs_serve.sources.files.layouts import Split
from eqs_serve.sources.reader import Reader
from eqs_serve.sources.reading import read_table
from eqs_serve.sources.tables.schema import Schema, TableFormat
from eqs_serve.task_kinds import DEFAULT_TASK, kind_of


def read_features(
    path: str | os.PathLike[str],
    target: str | int | None = None,
    settings: FeatureSettings | None = None,
    *,
    ignore: Sequence[str | int] = (),
    categorical: Sequence[str | int] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    header: str = "auto",
    sheet: str | None = None,
    skip_bad: bool = False,
    task: str | None = None,
    class_weight: str = "none",
    seed: int = 0,
    jobs: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    false_alarms: float | None = None,
    allow_wide: bool = False,
    group: str | int | None = None,
    time: str | int | None = None,
    validation: str | os.PathLike[str] | None = None,
    device: str | None = None,
    kernel: str = "fidelity",
    backend: Any = None,
) -> Dataset:
    """Read a table whose labels are in column `target`, and fit an encoder to it, for `build`.

    If the inputs of the user's own circuit are all headings, those columns are the features.

    Args:
        path: The table's file: delimited text, a workbook, Parquet, ARFF, LIBSVM or ``.npz``.
        target: The column of labels: a heading, a position from 1, ``first`` or ``last``. ARFF,
            LIBSVM and ``.npz`` files need none.
        settings: Which encoder and scaling to use, or to choose among.
        ignore: Columns that are no features.
        categorical: Columns whose numbers are only codes for categories.
        encoding: The file's code page, if it is not Unicode.
        decimal: ``point`` or ``comma``, where the numbers leave that in doubt.
        header: Whether the first row names the columns: ``auto``, ``yes`` or ``no``.
        sheet: A workbook's sheet, or the part of an ``.npz`` file.
        skip_bad: Go on without the rows that cannot be read.
        task: As in `BuildSettings`. ``classify`` takes each value of the target for a class,
            whatever it looks like, and ``novelty`` needs no target.
        class_weight, false_alarms: As in `BuildSettings`, so that the encoder suits the same aim.
        seed: For the folds of the cross-validation.
        jobs: The number of threads. By default, one a core.
        limits: Bounds on the encoder.
        allow_wide: Whether the encoder ``auto`` may give each of many features a qubit. Pass the
            build's `BuildSettings.allows_wide`.
        group, time, validation: As in `BuildSettings`. The build then holds out in the same way as
            the choice of the encoder did.
        device: As in `BuildSettings`, so that the encoder survives that chip's noise.
        kernel: As in `BuildSettings`, so that the encoder suits it.
        backend: As in `BuildSettings`. Nothing is then simulated, so the scale is a usual one.

    >>> read_features("iris.csv", "species", FeatureSettings("angle")).num_qubits
    4
    """
    aim = asdict(BuildSettings(task=task, class_weight=class_weight, false_alarms=false_alarms))
    path, settings = Path(path), settings or FeatureSettings()
    if not path.is_file():
        raise InputError(f"{path} is not a table" if path.exists() else f"{path} does not exist")
    qasm = None if settings.num_components else circuit_of(settings, limits)
    holdout = Holdout(*(None if name is None else str(name) for name in (group, time, validation)))
    wanted = Schema(
        None if target is None else str(target),
        inputs_of(qasm, limits) if qasm else None,
        ignore=_names(ignore) + _names(holdout.group or ()),
        categorical=_names(categorical),
        task=task or DEFAULT_TASK,
    )
    spelling = TableFormat(encoding, decimal, header, sheet)
    found, names, target, layout = read_table(path, wanted, spelling, holdout.keep)
    found.settle(path, skip_bad)
    found.samples = holdout.marked(found.samples)
    title = f"{path}: column {quote(target)}"
    if task is None:
        check_classes(title, [sample.label for sample in found.samples])
    if kind_of(task).has_classes:
        found.samples = as_classes(title, found.samples, insists=bool(task))
    labels = [sample.label for sample in found.samples]
    if holdout.validation:
        columns = fit_columns(np.array([sample.features for sample in found.samples]))
        schema = Schema(names=names, number=len(columns), columns=columns)
        schema = schema.trained_on(sorted({*labels}), target, layout["table"], task or DEFAULT_TASK)
        other = Path(holdout.validation)
        reader = Reader(limits.max_bytes, schema=schema, spelling=spelling)
        more = reader.collect(other, Split(None, "test"), kind_of(task).is_supervised)
        more.settle(other, skip_bad)
        if more.samples[0].features is None:
            raise InputError(f"{other} holds circuits, and {path} is a table")
        found.samples += for_validation(more.samples)
        found.notes += more.notes
    with Workers(jobs) as workers:
        how = limits, skip_bad, task_for(labels, aim), allow_wide, (), device, kernel, backend
        dataset = fit_encoder(path, found, names, settings, seed, workers, *how)
    asked = {key: value for key, value in (holdout.recorded | {"task": task}).items() if value}
    return replace(dataset, settings=dataset.settings | layout | asked)


def _names(columns: Sequence[str | int]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(map(str, columns))
