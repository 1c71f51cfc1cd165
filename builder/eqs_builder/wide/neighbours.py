"""Made-up inputs for a wide model, each pieced together along the line from a few samples.

With many features, a new input is as far from every training sample as those are from each other.
Pieces keep that spread, and what holds between neighbouring qubits. A sample that is only moved
towards another keeps neither. Some rows are then moved too, as a few samples hold too few values
of each feature, and seldom its extremes.
"""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Indices, pieces
from eqs_builder.distill.neighbours import is_continuous, strays
from eqs_builder.runtime.workers import Workers
from eqs_builder.simulators import SIMULATORS
from eqs_builder.tasks import Task
from eqs_builder.training_set import state_size_of
from eqs_serve.encoders import expand, fit_columns, to_circuit
from eqs_serve.errors import InputError
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Circuit
from eqs_serve.sources import Dataset, Sample

_SAMPLES, _NUMBERS, _PER_SAMPLE = 12_000, 1 << 25, 80  # A set is filled up to any of these.
_FOR_AN_IMPORT = 6000  # at least, as it must agree with its original however little that has seen
_CIRCUIT_BYTES = 1 << 28
_PARTS = 4
_ALIKE = 0.5  # the share of inputs whose parts all have one label
_MOVED, _FARTHEST = 0.5, 0.7  # their share, and how far along the difference of two others
_STRAYS = 0.25  # their share, where all samples are normal
_NAME = "a made-up sample"


def made_up(
    dataset: Dataset,
    generator: np.random.Generator,
    workers: Workers,
    task: Task,
    limits: Limits = DEFAULT_LIMITS,
) -> list[Sample]:
    """Rows if the data has an encoder, and otherwise circuits. Their labels mean nothing."""
    samples, simulator = dataset.samples, SIMULATORS["mps"]
    room = _NUMBERS // state_size_of(dataset, simulator, limits)
    wanted = max(_PER_SAMPLE * len(samples), _FOR_AN_IMPORT * ("imported" in dataset.settings))
    number = max(min(_SAMPLES, room, wanted) - len(samples), 0)
    strata = task.strata(task.targets([sample.label for sample in samples]))
    has_rows = dataset.encoder is not None and all(s.features is not None for s in samples)
    parents, label = _parents(strata, number, generator), samples[0].label
    if has_rows:
        rows = _rows(dataset, parents, generator, task)
        found = [Sample(_NAME, label, b"", row) for row in rows]
    else:
        circuits = _circuits(dataset, parents, generator, limits)
        found = [Sample(_NAME, label, b"", circuit=circuit) for circuit in circuits]

    def usable(chosen: Indices) -> list[Sample]:
        """One may be outside the feature map's domain, or more entangled than its parts."""
        kept = []
        for sample in (found[index] for index in chosen):
            with contextlib.suppress(InputError):
                simulator.state(_circuit_of(sample, dataset, limits), limits)
                kept.append(sample)
        return kept

    parts = workers.map(usable, pieces(np.arange(len(found)), simulator.chunk(dataset.num_qubits)))
    return [sample for part in parts for sample in part]


def _parents(strata: Indices, number: int, generator: np.random.Generator) -> Indices:
    """(parts, number): the samples that each input is made of."""
    parents, order = generator.integers(len(strata), size=(_PARTS, number)), np.argsort(strata)
    low, high = (np.searchsorted(strata[order], strata[parents[0]] + step) for step in (0, 1))
    alike = order[generator.integers(low, high, size=parents.shape)]
    return np.where(generator.random(number) < _ALIKE, alike, parents)


def _owners(width: int, number: int, generator: np.random.Generator) -> Indices:
    """(number, width): the part that each place belongs to."""
    cuts = generator.integers(1, max(width, 2), size=(number, 1, _PARTS - 1))
    owners: Indices = (np.arange(width)[:, None] >= cuts).sum(axis=2)
    return owners


def _rows(
    dataset: Dataset, parents: Indices, generator: np.random.Generator, task: Task
) -> NDArray[Any]:
    assert dataset.encoder is not None
    table, number = np.array([sample.features for sample in dataset.samples]), parents.shape[1]
    sources = np.take_along_axis(parents.T, _owners(table.shape[1], number, generator), axis=1)
    rows: NDArray[Any] = np.take_along_axis(table, sources, axis=0)
    columns = dataset.encoder.columns or fit_columns(table)
    if rows.dtype.kind in "biu":
        rows = rows.astype(np.float64)
    moved = np.flatnonzero(generator.random(number) < _MOVED)
    amounts = _FARTHEST * generator.random(len(moved))
    to, away = generator.integers(max(number, 1), size=(2, len(moved)))
    for index, column in enumerate(columns):
        if is_continuous(column, table[:, index]):
            values = expand([column], rows[:, [index]])[:, 0]
            rows[moved, index] = values[moved] + amounts * values[to] - amounts * values[away]
    if not task.is_supervised and (some := int(_STRAYS * number)):
        rows[:some] = strays(table, columns, some, generator)
    return rows


def _circuits(
    dataset: Dataset, parents: Indices, generator: np.random.Generator, limits: Limits
) -> list[Circuit]:
    found, room, width = [], _CIRCUIT_BYTES, dataset.num_qubits
    for chosen, owners in zip(parents.T, _owners(width, parents.shape[1], generator), strict=True):
        parts = [_circuit_of(dataset.samples[index], dataset, limits) for index in chosen]
        if all(part.initial is None and part.num_qubits == width for part in parts):
            found.append(spliced(parts, owners))
            if (room := room - found[-1].nbytes) < 0:
                break
    return found


def spliced(parts: list[Circuit], owners: Indices) -> Circuit:
    """Each gate of each part whose first target it owns. Gates keep their place in the order."""
    kept, times, controls = [], [], 0
    entries: list[NDArray[Any]] = []
    for index, part in enumerate(parts):
        own = np.flatnonzero(owners[part.operations["targets"][:, 0]] == index)
        operations = part.operations[own]
        sizes = 4 ** operations["num_targets"].astype(np.int64)
        starts = np.cumsum(sizes) - sizes
        places = np.repeat(operations["offset"] - starts, sizes) + np.arange(sizes.sum())
        operations["offset"] = starts + sum(map(len, entries))
        operations["first_control"] += controls
        controls += len(part.controls)
        entries.append(part.entries[places])
        kept.append(operations)
        times.append(own / max(len(part), 1))
    order = np.argsort(np.concatenate(times), kind="stable")
    return replace(
        parts[0],
        operations=np.concatenate(kept, dtype=kept[0].dtype)[order],
        entries=np.concatenate(entries),
        controls=np.concatenate([part.controls for part in parts]),
        source=None,
    )


def _circuit_of(sample: Sample, dataset: Dataset, limits: Limits) -> Circuit:
    return to_circuit(sample.parsed, dataset.encoder, limits, dataset.num_qubits, dataset.register)
