"""The one tuner: gates and weights together, under shot noise, by Adam on the unitary group."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eqs_builder.ansatz import Surrogate
from eqs_builder.arrays import Floats, Vectors
from eqs_builder.circuits.passes import Gates
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.search.weights import Objective, fit_weights, term_scales, terms_of, weights_of

_RATE, _FEW_OUTCOMES = 0.025, 16  # The moves of all weights add up, so more get a lower rate.
_SAMPLES_A_STEP, _MOST_SAMPLES = 6, 6000
_FEWEST_STEPS, _MOST_STEPS = 300, 6000  # Further effort goes into larger batches.
_RATE_GROWTH = 1 / 3  # the power of the steps. A long run can roam further and still settle.
_MORE_NOISE = 2  # A surrogate that is tuned for fewer shots than it gets wins by wider margins.
_MOST_FITTED = 3000  # inputs, on which weights are first fitted and their units are found
_NOISE_STRIDE = 160  # outcomes


class Gradient(NamedTuple):
    loss: float
    gates: Gates  # with respect to each turn, for the gates of all circuits end to end
    scores: Floats  # (draws, labels)
    frequencies: Floats  # (draws, listed outcomes), with their simulated noise


def tune(
    name: str, start: Surrogate, objective: Objective, shots: int, effort: int = 1
) -> Surrogate:
    """Lower the loss, for answers from so many `shots` of each circuit. Gates stay on their pairs.

    `name` is the checkpoint's, and `effort` multiplies the steps.
    """
    if start.pace(objective.states) is None:
        return start
    shots = max(int(min(shots, objective.context.data.task.most_shots) / _MORE_NOISE), 1)

    def run() -> Arrays:
        tuned = _descend(start, objective, shots, effort)
        return {"gates": _gates_of(tuned), "weights": tuned.weights, "bias": tuned.bias}

    found = objective.context.checkpoints.stage(f"tuned-{name}", run)
    return replace(_with_gates(start, found["gates"]), weights=found["weights"], bias=found["bias"])


def _descend(surrogate: Surrogate, objective: Objective, shots: int, effort: int) -> Surrogate:
    """Take Adam's steps, at rates that rise quickly and then fall to zero."""
    context, size, pace = objective.context, len(objective.rows), surrogate.pace(objective.states)
    assert pace is not None
    generator = context.generator(len(_gates_of(surrogate)), shots, effort)
    some = objective.part(generator.permutation(size)[: min(_MOST_FITTED, 24 * pace.batch)])
    probabilities = surrogate.probabilities(some.states[some.rows], context.workers)
    if not surrogate.weights.any():
        surrogate = fit_weights(surrogate, probabilities, some, shots)
    means, _, scales = term_scales(surrogate, probabilities, shots)
    # Weights move in units of their outcome's spread, and about its mean, so that one rate suits
    # all data. A rare outcome gets no finer unit than the average one: it may become common.
    scales = np.maximum(scales, scales.mean())[:, None]
    units = min(_FEW_OUTCOMES / min(max(surrogate.widths), len(scales)), 1) ** 0.5 / scales
    gate_steps, weight_steps, bias_steps = _Adam(), _Adam(), _Adam()
    wanted = max(
        effort * min(len(context.data), _MOST_SAMPLES) / _SAMPLES_A_STEP,
        _FEWEST_STEPS * effort**0.5,
    )
    steps = round(pace.steps * min(wanted, _MOST_STEPS))
    batch_size = round(pace.batch * max(wanted / _MOST_STEPS, 1))
    highest = context.data.task.rate_factor * max(steps / _FEWEST_STEPS, 1) ** _RATE_GROWTH
    for step in context.workers.bar("tuning", steps, range(steps), leave=False):
        schedule = min(1, (step + 1) / 20) * (1 + np.cos(np.pi * step / steps)) / 2
        rate = -highest * schedule
        batch = objective.part(generator.choice(size, batch_size))
        found = gradient(surrogate, batch, shots, generator)
        turns = rate * pace.rate * gate_steps(found.gates, shared_axes=(1, 2))
        if context.source.num_qubits == 1:
            turns = np.kron(np.eye(2), turns[:, :2, :2])
        slopes = (terms_of(surrogate, found.frequencies) - means).T @ found.scores / scales
        change = rate * _RATE * weight_steps(slopes) * units
        shift = rate * _RATE * bias_steps(found.scores.sum(axis=0)) * surrogate.has_free_bias
        surrogate = replace(
            turned(surrogate, turns),
            weights=surrogate.weights + weights_of(surrogate, change),
            bias=surrogate.bias + shift - means @ change,
        )
    return surrogate


def gradient(
    surrogate: Surrogate, batch: Objective, shots: float, generator: np.random.Generator
) -> Gradient:
    """The loss on one batch, with Gaussian noise in place of shots, and its gradient.

    Each input is scored with its noise added and with it subtracted. What chance alone would add
    to the gradient then largely cancels, at no further pass through the gates.
    """
    context = batch.context
    reading = surrogate.read(batch.states[batch.rows], context.hardware, context.workers)
    roots, weights = np.sqrt(reading.probabilities), surrogate.weights.astype(np.float32)
    noise = _normal_rows(roots.shape, generator) / np.float32(shots**0.5)
    frequencies = np.vstack([roots * (roots + noise), roots * (roots - noise)])
    scores = np.split(surrogate.bias + frequencies @ weights, 2)
    (loss, above), (other_loss, below) = (batch.loss(part / reading.shrinking) for part in scores)
    above, below = above / reading.shrinking, below / reading.shrinking
    even, odd = (part.astype(np.float32) @ weights.T for part in (above + below, above - below))
    turns = reading.backward(even / 2 + odd * noise / (4 * roots + 1e-20))
    return Gradient((loss + other_loss) / 2, turns, np.vstack([above, below]) / 2, frequencies)


def turned(surrogate: Surrogate, turns: Gates) -> Surrogate:
    """Multiply each gate by the Cayley transform of its turn, which is exactly unitary."""
    gates: Vectors = _gates_of(surrogate)
    half: Vectors = turns / 2
    if not (gates.imag.any() or half.imag.any()):
        gates, half = gates.real, half.real
    return _with_gates(surrogate, np.linalg.solve(np.eye(4) - half, gates + half @ gates))


def _gates_of(surrogate: Surrogate) -> Gates:
    return np.concatenate([circuit.gates for circuit in surrogate.circuits])


def _with_gates(surrogate: Surrogate, gates: Vectors) -> Surrogate:
    cuts = np.cumsum([len(circuit) for circuit in surrogate.circuits])[:-1]
    parts = zip(np.split(gates.astype(np.complex128), cuts), surrogate.circuits, strict=True)
    return replace(surrogate, circuits=tuple(GateSequence(part, c.pairs) for part, c in parts))


def _normal_rows(shape: tuple[int, ...], generator: np.random.Generator) -> NDArray[np.float32]:
    """Gaussian noise, independent along each row. Long rows are windows on one draw, to save time.

    No two then have the same number at one outcome, and the expected gradient stays the same.
    """
    rows, length = shape
    stride = min(length, _NOISE_STRIDE)
    drawn = generator.standard_normal((rows - 1) * stride + length, np.float32)
    return sliding_window_view(drawn, length)[::stride]


class _Adam:
    def __init__(self) -> None:
        self._mean: Any = 0.0
        self._square: Any = 0.0
        self._steps = 0

    def __call__(self, gradient: Vectors, shared_axes: tuple[int, ...] = ()) -> Vectors:
        """The direction of ascent. Entries along `shared_axes` keep their ratios."""
        self._steps += 1
        self._mean = 0.9 * self._mean + 0.1 * gradient
        square = np.mean(np.abs(gradient) ** 2, axis=shared_axes, keepdims=True)
        self._square = 0.99 * self._square + 0.01 * square
        spread = np.sqrt(self._square / (1 - 0.99**self._steps)) + 1e-9
        direction: Vectors = self._mean / (1 - 0.9**self._steps) / spread
        return direction
