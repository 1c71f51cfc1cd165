"""Tuning staircases and their weights together, under shot noise and misread bits."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from eqs_builder.arrays import Floats
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.gates import Gradient, descend
from eqs_builder.distill.tuning.objective import Batch, Objective
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import READOUT_ERROR
from eqs_builder.wide.gradients import read_out, window_slopes
from eqs_builder.wide.staircases import (
    Gates,
    by_pair,
    by_step,
    dagger,
    environments,
    from_sequences,
    partial_windows,
)
from eqs_serve.engine.mps.staircase import Staircases

_BATCH = 64
_EPOCH_SHARE, _EPOCH_STEPS = 0.25, (5, 40)  # An epoch takes this share of the samples, in bounds.
_RATE, _FEWEST_QUBITS = 0.25, 12  # The rate is shared among the qubits, as all turns add up.
_WORTH_THREADS, _PARTS = 1 << 12, 4  # a state's numbers times a bond's square; parts of a batch
_MISREAD_SHARE = 0.3  # of the samples in a batch
_MOST_FLIPS = 1.5  # in a shot, on average. Beyond that, two weights cannot make up for them.


def tuner_for(settings: Mapping[str, Any]) -> Callable[..., Surrogate]:
    """`tune_staircases` under a build's or a bundle's settings."""
    error = READOUT_ERROR if settings.get("task") == "classify" else 0.0
    given = settings.get("readout_error")
    return partial(tune_staircases, readout_error=error if given is None else given)


def tune_staircases(
    surrogate: Surrogate,
    objective: Objective,
    shots: int,
    epochs: int,
    generator: np.random.Generator,
    workers: Workers,
    readout_error: float = 0.0,
) -> Surrogate:
    """As `tune_gates`. Answers are also to hold if each bit is misread with this probability."""
    qubits, batches = objective.data.num_qubits, objective.batches(_BATCH, generator)
    readout_error = min(readout_error, _MOST_FLIPS / qubits)

    layers = len(surrogate.circuits[0]) // (qubits - 1)
    is_large = objective.data.state_size << 2 * layers >= _WORTH_THREADS

    def slopes_at(current: Surrogate) -> Gradient:
        batch = next(batches)
        errors = np.where(generator.random(len(batch.states)) < _MISREAD_SHARE, readout_error, 0)
        return gradient(current, batch, shots, errors, generator, workers if is_large else None)

    steps = epochs * int(np.clip(_EPOCH_SHARE * len(objective.rows) / _BATCH, *_EPOCH_STEPS))
    steps >>= layers - 1  # Each layer makes a step several times as slow.
    rate = _RATE / max(qubits, _FEWEST_QUBITS)
    return descend(surrogate, objective, shots, slopes_at, steps, workers, rate)


def gradient(
    surrogate: Surrogate,
    batch: Batch,
    shots: float,
    errors: Floats,
    generator: np.random.Generator,
    workers: Workers | None = None,
) -> Gradient:
    """The loss on one batch, each sample with its own readout error, and its gradient.

    Misread bits shrink all probabilities by about one factor. That changes no label, so the loss
    is of scores that are divided by it.
    """
    gates = from_sequences(surrogate.circuits)
    staircases = Staircases(partial_windows(steps := by_step(gates))[-1])
    each = workers.map if workers else map
    parts = np.array_split(np.arange(len(errors)), min(_PARTS, len(errors)) if workers else 1)
    read = list(each(lambda rows: read_out(staircases, batch.states[rows]), parts))
    exact = np.concatenate([probabilities for probabilities, _ in read])
    mixing, inflow = misreading(exact, errors, staircases.num_qubits)
    seen = (exact @ mixing + inflow).reshape(len(exact), -1)
    noise = generator.standard_normal(seen.shape) / np.sqrt(shots * seen + 1e-20)
    frequencies, shrinking = seen * (1 + noise), mixing[:, 0, :1]
    loss, slope = batch.loss(surrogate.scores(frequencies) / shrinking)
    slope = slope / shrinking
    pulls = (slope @ surrogate.weights.T * (1 + noise / 2)).reshape(exact.shape) @ mixing.mT

    def slopes_of(part: int) -> Gates:
        rows = parts[part]
        return window_slopes(staircases, batch.states[rows], read[part][1], pulls[rows])

    windows = np.sum(list(each(slopes_of, range(len(parts)))), axis=0)
    is_real = not (np.iscomplexobj(gates) or windows.imag.any())
    turns = by_pair(environments(steps, windows.real if is_real else windows)) @ dagger(gates)
    return Gradient(loss, (turns - dagger(turns)).reshape(-1, 4, 4), slope, frequencies)


def misreading(exact: Floats, errors: Floats, num_qubits: int) -> tuple[Floats, Floats]:
    """What is seen of (samples, circuits, 2) is ``exact @ mixing + inflow``.

    The inflow is from outcomes with two 1s, whose probability is guessed as if bits were
    independent.
    """
    odds, kept = errors / (1 - errors), (1 - errors)[:, None, None] ** num_qubits
    rows = [[np.ones_like(odds), num_qubits * odds], [odds, 1 + (num_qubits - 1) * odds**2]]
    pairs = np.minimum(exact[..., 1] ** 2 / (2 * exact[..., 0] + 1e-20), 1 - exact.sum(axis=2))
    shares = np.column_stack([odds**2, 2 * odds])[:, None]
    return kept * np.moveaxis(np.array(rows), 2, 0), kept * pairs.clip(0)[..., None] * shares
