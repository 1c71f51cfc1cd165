"""Tuning gates and weights together: adjoint gradients, and Adam on the unitary group.

A step multiplies a gate by exp(Ω) from the left, with Ω anti-Hermitian. With the states after the
gate as `ket`, and the loss's gradient with respect to them as `bra`, the gradient with respect to
Ω is the anti-Hermitian part of their environment. Real gates and states keep all of it real.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, States
from eqs_builder.circuits.passes import Gates, walk_back
from eqs_builder.circuits.sequence import GateSequence, to_stack
from eqs_builder.distill.surrogate import Surrogate, chunks
from eqs_builder.distill.tuning.objective import Batch, Objective
from eqs_builder.distill.tuning.weights import term_scales
from eqs_builder.runtime.workers import Workers

_RATE = 0.02
# The moves of all gates add up, as do those of all weights. Past these numbers a circuit, the rates
# fall with the square root.
_FEW_GATES, _FEW_OUTCOMES = 40, 16
_BATCH = 128
_LARGEST_BATCH, _MOST_BATCHES = 512, 100  # An epoch of a large set has larger batches, not more.
_NOISE_STRIDE = 160  # outcomes
_WORTH_A_THREAD = 1 << 17  # amplitudes times gates


class _Work(NamedTuple):
    batch: int  # amplitudes, at most
    fewest: int  # samples in a batch
    share: float  # of the usual batch
    slow_state: int  # amplitudes, beyond which fewer steps are taken


# Either the listed outcomes go through the gates, or each sample does.
_BY_ROWS, _THROUGH_GATES = _Work(1 << 23, 16, 1, 1 << 14), _Work(1 << 19, 4, 0.5, 1 << 16)
_FEW_TERMS = _THROUGH_GATES._replace(share=0.125)  # Few weights need few samples.


class Gradient(NamedTuple):
    loss: float
    gates: Gates  # with respect to Ω, for the gates of all circuits end to end
    scores: Floats  # (draws, labels)
    frequencies: Floats  # (draws, listed outcomes), with their simulated noise


def tune_gates(
    surrogate: Surrogate,
    objective: Objective,
    shots: int,
    epochs: int,
    generator: np.random.Generator,
    workers: Workers,
    pace: int = 1,
) -> Surrogate:
    """Lower the objective's loss under the noise of `shots` shots. Gates stay on their pairs.

    `pace` multiplies the batches and the rates.
    """
    states, length = objective.data.states, len(surrogate.circuits[0])
    is_inverted = surrogate.reads_everything(states)
    # About `epochs` passes, but enough for a small set, and fewer where each step is slow.
    steps = int(np.clip(epochs * len(states) // _BATCH, 12 * epochs, _MOST_BATCHES * epochs))
    size = int(np.clip(len(states) // _MOST_BATCHES, _BATCH, _LARGEST_BATCH))
    work = (_THROUGH_GATES if surrogate.basis is None else _FEW_TERMS) if is_inverted else _BY_ROWS
    size = pace * int(np.clip(work.batch // states.shape[1], work.fewest, size * work.share))
    steps = max(steps // max(int((states.shape[1] / work.slow_state) ** 0.5), 1), 1)
    batches = objective.varied(size, generator, blend=surrogate.learns_from_blends(states))
    stacked = size if is_inverted else max(surrogate.widths)
    is_small = stacked * states.shape[1] * length < _WORTH_A_THREAD
    stepping = workers.serially() if is_small else workers

    def slopes_at(current: Surrogate) -> Gradient:
        return gradient(current, next(batches), shots, generator, stepping)

    rate = _RATE * min(_FEW_GATES / length, 1) ** 0.5
    return descend(surrogate, objective, shots, slopes_at, steps, workers, rate, pace)


def descend(
    surrogate: Surrogate,
    objective: Objective,
    shots: int,
    slopes_at: Callable[[Surrogate], Gradient],
    steps: int,
    workers: Workers,
    gate_rate: float,
    pace: int = 1,
) -> Surrogate:
    """Take Adam's steps, at rates that rise quickly and then fall to zero."""
    data = objective.data
    probabilities = surrogate.probabilities(data.states, workers)[objective.rows]
    means, _, scales = term_scales(surrogate, probabilities, shots)
    # Weights move in units of their outcome's spread, and about its mean, so that one rate suits
    # all data. A rare outcome gets no finer unit than the average one: it may become common.
    scales = np.maximum(scales, scales.mean())[:, None]
    means *= objective.intercepts
    gate_steps, weight_steps, bias_steps = _Adam(), _Adam(), _Adam()
    units = min(_FEW_OUTCOMES / min(max(surrogate.widths), len(scales)), 1) ** 0.5 / scales
    is_one_qubit, highest = data.num_qubits == 1, pace * data.task.rate_factor
    for step in workers.bar("tuning", steps, range(steps), leave=False):
        rate = -highest * min(1, (step + 1) / 20) * (1 + np.cos(np.pi * step / steps)) / 2
        found = slopes_at(surrogate)
        turns = rate * gate_rate * gate_steps(found.gates, shared_axes=(1, 2))
        if is_one_qubit:
            turns = np.kron(np.eye(2), turns[:, :2, :2])
        slopes = (surrogate.terms(found.frequencies) - means).T @ found.scores / scales
        change = rate * _RATE * weight_steps(slopes) * units
        shift = rate * _RATE * bias_steps(found.scores.sum(axis=0)) * objective.intercepts
        surrogate = replace(
            surrogate,
            circuits=turned(surrogate.circuits, turns),
            weights=surrogate.weights + surrogate.weights_from(change),
            bias=surrogate.bias + shift - means @ change,
        )
    return surrogate


def gradient(
    surrogate: Surrogate,
    batch: Batch,
    shots: float,
    generator: np.random.Generator,
    workers: Workers,
) -> Gradient:
    """The loss on one batch, with Gaussian noise in place of shots, and its gradient.

    Each sample is scored with its noise added and with it subtracted. What chance alone would add
    to the gradient then largely cancels, at no further pass through the gates.
    """
    if is_inverted := surrogate.reads_everything(batch.states):
        inverse = surrogate.circuits[0].inverse()
        amplitudes = np.concatenate(workers.map(inverse.apply, chunks(batch.states)))
    else:
        rows = surrogate.rows(batch.states, workers)
        amplitudes = batch.states @ rows.conj().T
    magnitudes = np.abs(amplitudes)
    if surrogate.measured is not None:
        magnitudes = np.sqrt(surrogate.pooled(magnitudes**2))
    noise = _normal_rows(magnitudes.shape, generator) / np.float32(shots**0.5)
    weights = surrogate.weights.astype(np.float32)
    frequencies = np.vstack([magnitudes * (magnitudes + noise), magnitudes * (magnitudes - noise)])
    scores = np.split(surrogate.bias + frequencies @ weights, 2)
    (loss, above), (other_loss, below) = map(batch.loss, scores)
    even, odd = (part.astype(np.float32) @ weights.T for part in (above + below, above - below))
    pulls = even / 2 + odd * noise / (4 * magnitudes + 1e-20)
    cotangents = amplitudes * surrogate.unpooled(pulls, amplitudes.shape[1])
    if is_inverted:
        jobs = [
            (*pair, inverse) for pair in zip(chunks(cotangents), chunks(amplitudes), strict=True)
        ]
        slopes = np.sum(workers.map(_slopes, jobs), axis=0)
        # exp(Ω)·G† is the inverse of exp(−G·Ω·G†)·G.
        slopes = -(_dagger(inverse.gates) @ slopes @ inverse.gates)[::-1]
    else:
        bras, kets = surrogate.split(cotangents.conj().T @ batch.states), surrogate.split(rows)
        slopes = np.concatenate(
            workers.map(_slopes, zip(bras, kets, surrogate.circuits, strict=True))
        )
    return Gradient((loss + other_loss) / 2, slopes, np.vstack([above, below]) / 2, frequencies)


def turned(circuits: tuple[GateSequence, ...], turns: Gates) -> tuple[GateSequence, ...]:
    """Multiply each gate by the Cayley transform of its Ω, which is exactly unitary."""
    gates: States = np.concatenate([circuit.gates for circuit in circuits])
    half: States = turns / 2
    if not (gates.imag.any() or half.imag.any()):
        gates, half = gates.real, half.real
    moved = np.linalg.solve(np.eye(4) - half, gates + half @ gates).astype(np.complex128)
    parts = np.split(moved, np.cumsum([len(circuit) for circuit in circuits])[:-1])
    return tuple(GateSequence(part, c.pairs) for part, c in zip(parts, circuits, strict=True))


def _normal_rows(shape: tuple[int, ...], generator: np.random.Generator) -> NDArray[np.float32]:
    """Gaussian noise, independent along each row. Long rows are windows on one draw, to save time.

    No two then have the same number at one outcome, and the expected gradient stays the same.
    """
    rows, length = shape
    stride = min(length, _NOISE_STRIDE)
    drawn = generator.standard_normal((rows - 1) * stride + length, np.float32)
    return sliding_window_view(drawn, length)[::stride]


def _slopes(job: tuple[States, States, GateSequence]) -> Gates:
    bra, ket, circuit = job
    pairs = zip(chunks(bra), chunks(ket), strict=True)
    found: Gates = np.sum(
        [walk_back(to_stack(a), to_stack(b), circuit.gates, circuit.pairs) for a, b in pairs],
        axis=0,
    )
    return found - _dagger(found)


def _dagger(matrices: Gates) -> Gates:
    return matrices.conj().swapaxes(-1, -2)


class _Adam:
    def __init__(self) -> None:
        self._mean: Any = 0.0
        self._square: Any = 0.0
        self._steps = 0

    def __call__(self, gradient: States, shared_axes: tuple[int, ...] = ()) -> States:
        """The direction of ascent. Entries along `shared_axes` keep their ratios."""
        self._steps += 1
        self._mean = 0.9 * self._mean + 0.1 * gradient
        square = np.mean(np.abs(gradient) ** 2, axis=shared_axes, keepdims=True)
        self._square = 0.99 * self._square + 0.01 * square
        spread = np.sqrt(self._square / (1 - 0.99**self._steps)) + 1e-9
        direction: States = self._mean / (1 - 0.9**self._steps) / spread
        return direction
