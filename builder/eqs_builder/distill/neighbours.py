"""Made-up inputs around the training inputs, on which a kernel model can be asked too.

Training samples alone say little about where its boundary runs. Each made-up one is a sample moved
some way towards another, or along the difference of two others.
"""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.circuits.sequence import phases_of
from eqs_builder.runtime.workers import Workers
from eqs_builder.tasks import Task
from eqs_builder.training_set import TrainingSet
from eqs_serve.encoders import Column, expand, fit_columns
from eqs_serve.errors import InputError
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Circuit
from eqs_serve.sources import Dataset, Sample

_SAMPLES, _AMPLITUDES, _PER_SAMPLE = 4000, 1 << 23, 20  # A small set is filled up to any of these.
_FARTHEST = 0.7
_NAME = "a made-up sample"
_STRAYS, _STRAY_REACH = 1500, 2.0  # how many, and how far in standard deviations
_MOST, _FEW_SAMPLES = 0.9, 30
_FEW_VALUES = 5  # Nothing lies between the numbers of a column that has no more.


def made_up(
    dataset: Dataset,
    generator: np.random.Generator,
    workers: Workers,
    task: Task,
    limits: Limits = DEFAULT_LIMITS,
) -> list[Sample]:
    """Rows if the data has an encoder, and otherwise states. Their labels mean nothing.

    Where all samples are normal, some rows are `strays`.
    """
    samples, encoder = dataset.samples, dataset.encoder
    room = min(_AMPLITUDES >> dataset.num_qubits, _PER_SAMPLE * len(samples))
    number = max(min(_SAMPLES, room) - len(samples), 0)
    label = samples[0].label
    if encoder is not None and all(sample.features is not None for sample in samples):
        table = np.array([sample.features for sample in samples])
        columns = encoder.columns or fit_columns(table)
        rows = [*moved_rows(table, columns, number, generator)] if number else []
        if not task.is_supervised:
            rows += [*strays(table, columns, min(_STRAYS, room), generator)]
        return encoded(dataset, rows)
    if not number:
        return []
    picks, amounts = _moves(len(samples), number, generator)
    states = TrainingSet.simulate(dataset, workers.quietly(), limits, task).states[picks]
    base, to, away = states * phases_of(np.vecdot(states, states[0]))[..., None]
    blank = Circuit.from_operations(dataset.num_qubits, [])
    moved = (base + amounts[:, None] * (to - away)).astype(np.complex64)
    return [Sample(_NAME, label, b"", circuit=replace(blank, initial=state)) for state in moved]


def encoded(dataset: Dataset, rows: Iterable[NDArray[Any]]) -> list[Sample]:
    """Made-up rows as samples, less those outside the domain of the data's feature map."""
    assert dataset.encoder is not None
    encoder, label, found = dataset.encoder, dataset.samples[0].label, []
    for row in rows:
        with contextlib.suppress(InputError):
            found.append(Sample(_NAME, label, b"", row, encoder.encode(row), encoder))
    return found


def strays(
    table: NDArray[Any], columns: tuple[Column, ...], number: int, generator: np.random.Generator
) -> NDArray[Any]:
    """Rows that are most likely not normal: real ones with anything from one to all cells changed.

    Half take other rows' cells, which breaks only what holds between the columns. The others take
    any category, and numbers that are spread more widely than the real ones.
    """
    rows: NDArray[Any] = table[generator.integers(len(table), size=number)]
    used = [index for index, column in enumerate(columns) if column.is_used]
    lots = generator.random((len(used), number))
    changes = lots <= np.maximum(generator.random(number), lots.min(axis=0))
    for index, is_changed in zip(used, changes, strict=True):
        column, cells = columns[index], table[generator.integers(len(table), size=number), index]
        if column.categories is None:
            values = expand([column], table[:, [index]])[:, 0].clip(column.low, column.high)
            largest = np.abs(values).max() or 1.0  # Squares of raw values may overflow.
            steps = generator.normal(0, _STRAY_REACH, len(cells[::2]))
            cells[::2] = column.typical + steps * largest * (values / largest).std()
        else:
            cells[::2] = generator.choice(
                [*filter(None, column.categories)], len(cells[::2])
            ).tolist()
        rows[is_changed, index] = cells[is_changed]
    return rows


def like_new(data: TrainingSet, held: Indices, num_real: int) -> NDArray[np.bool_]:
    """Which of the samples `held` are as far from all real ones as most new inputs will be.

    A surrogate does better near the samples that it was made from. If few are so far, all count.
    """
    simulator, real = data.simulator, data.states[:num_real]

    def nearest(rows: Indices, spares_own: bool) -> Floats:
        found = []
        for part in pieces(rows, simulator.block(data.states)):
            fidelities = simulator.fidelities(data.states[part], real)
            if spares_own:
                fidelities[np.arange(len(part)), part] = 0
            found.append(fidelities.max(axis=1))
        return np.concatenate(found)

    usual = np.quantile(nearest(np.arange(num_real), spares_own=True), _MOST)
    is_far = nearest(held, spares_own=False) <= usual
    return np.asarray(is_far | (is_far.sum() < _FEW_SAMPLES))


def _moves(size: int, number: int, generator: np.random.Generator) -> tuple[Indices, Floats]:
    """The samples to start from, to move towards and to move away from, and how far."""
    picks = generator.integers(size, size=(3, number))
    picks[2, ::2] = picks[0, ::2]
    return picks, _FARTHEST * generator.random(number)


def moved_rows(
    table: NDArray[Any], columns: tuple[Column, ...], number: int, generator: np.random.Generator
) -> NDArray[Any]:
    """Numbers stay in their range. A category cannot move part of the way, so it may change."""
    picks, amounts = _moves(len(table), number, generator)
    changes = generator.random((len(amounts), len(columns))) < amounts[:, None]
    rows: NDArray[Any] = np.where(changes, table[picks[1]], table[picks[0]])
    for index, column in enumerate(columns):
        if is_continuous(column, table[:, index]):
            base, to, away = expand([column], table[:, [index]])[picks, 0].clip(
                column.low, column.high
            )
            step = amounts * to - amounts * away
            rows[:, index] = np.clip(base + step, column.low, column.high)
    return rows


def is_continuous(column: Column, cells: NDArray[Any]) -> bool:
    """Whether a new row may hold any number between those of `cells`."""
    is_number = column.is_used and column.categories is None
    return is_number and len(np.unique(expand([column], cells[:, None]))) > _FEW_VALUES
