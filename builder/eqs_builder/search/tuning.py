"""The one tuner: gates and weights together, under shot noise, by Adam on the unitary group."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eqs_builder.ansatz import Surrogate
from eqs_builder.arrays import Floats, Vectors
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.search.weights import Objective, fit_weights, term_scales

_RATE, _FEW_OUTCOMES = 0.025, 16  # The moves of all weights add up, so more get a lower rate.
_SAMPLES_A_STEP, _MOST_SAMPLES = 6, 6000
_FEWEST_STEPS, _MOST_STEPS = 300, 6000  # Further effort goes into larger batches.
_RATE_GROWTH = 1 / 3  # the power of the steps. A long run can roam further and still settle.
_MORE_NOISE = 2  # A surrogate that is tuned for fewer shots than it gets wins by wider margins.
_MOST_FITTED = 3000  # inputs, on which weights are first fitted and their units are found


class Gradient(NamedTuple):
    loss: float
    parameters: Arrays  # as `Reading.backward` gives them
    scores: Floats  # (draws, labels)
    frequencies: Floats  # (draws, terms), with their simulated noise


def tune(
    name: str,
    start: Surrogate,
    objective: Objective,
    shots: int,
    effort: int = 1,
    signal: float = 1.0,
) -> Surrogate:
    """Lower the loss, for answers from so many `shots` of each circuit. Gates stay on their pairs.

    `name` is the checkpoint's, and `effort` multiplies the steps. A chip's noise leaves the share
    `signal` of each expectation, so the shots tell as much as its square does of them.
    """
    if start.pace(objective.states) is None:
        some = objective.context.generator().permutation(objective.rows)[:_MOST_FITTED]
        return start.steadied(objective.states[some], max(int(shots * signal**2), 1))
    shots = max(
        int(min(shots * signal**2, objective.context.data.task.most_shots) / _MORE_NOISE), 1
    )

    def run() -> Arrays:
        tuned = _descend(start, objective, shots, effort, signal)
        return tuned.parameters | {"weights": tuned.weights, "bias": tuned.bias}

    found = objective.context.checkpoints.stage(f"tuned-{name}", run)
    return replace(start.with_parameters(found), weights=found["weights"], bias=found["bias"])


def _descend(
    surrogate: Surrogate, objective: Objective, shots: int, effort: int, signal: float
) -> Surrogate:
    """Take Adam's steps, at rates that rise quickly and then fall to zero."""
    context, size, pace = objective.context, len(objective.rows), surrogate.pace(objective.states)
    assert pace is not None
    generator = context.generator(sum(map(len, surrogate.circuits)), shots, effort)
    some = objective.part(generator.permutation(size)[: min(_MOST_FITTED, 24 * pace.batch)])
    expectations = surrogate.expectations(some.states[some.rows], context.workers)
    if not surrogate.weights.any():
        surrogate = fit_weights(surrogate, expectations, some, shots)
    means, _, scales = term_scales(surrogate, expectations, shots)
    # Weights move in units of their outcome's spread, and about its mean, so that one rate suits
    # all data. A rare outcome gets no finer unit than the average one: it may become common.
    scales = np.maximum(scales, scales.mean())[:, None]
    units = min(_FEW_OUTCOMES / min(max(surrogate.widths), len(scales)), 1) ** 0.5 / scales
    adams, weight_steps, bias_steps = defaultdict[str, _Adam](_Adam), _Adam(), _Adam()
    objective = replace(objective, states=surrogate.view(objective.states, context.workers))
    wanted = max(
        effort * min(len(context.data), _MOST_SAMPLES) / _SAMPLES_A_STEP,
        _FEWEST_STEPS * effort**0.5,
    )
    steps = round(pace.steps * min(wanted, _MOST_STEPS))
    batch_size = round(pace.batch * max(wanted / _MOST_STEPS, 1))
    places = np.repeat(
        np.arange(size), np.where(objective.rows < context.num_real, pace.emphasis, 1)
    )
    highest = context.data.task.rate_factor * max(steps / _FEWEST_STEPS, 1) ** _RATE_GROWTH
    for step in context.workers.bar("tuning", steps, range(steps), leave=False):
        schedule = min(1, (step + 1) / 20) * (1 + np.cos(np.pi * step / steps)) / 2
        rate = -highest * schedule
        batch = objective.part(generator.choice(places, batch_size))
        found = gradient(surrogate, batch, shots, generator, signal)
        moves = {
            name: rate * pace.rate * adams[name](slope, shared_axes=tuple(range(1, slope.ndim)))
            for name, slope in found.parameters.items()
        }
        if context.source.num_qubits == 1:
            moves["gates"] = np.kron(np.eye(2), moves["gates"][:, :2, :2])
        slopes = (found.frequencies - means).T @ found.scores / scales
        change = rate * _RATE * weight_steps(slopes) * units
        shift = rate * _RATE * bias_steps(found.scores.sum(axis=0)) * surrogate.has_free_bias
        surrogate = replace(
            surrogate.moved(moves),
            weights=surrogate.weights + change,
            bias=surrogate.bias + shift - means @ change,
        )
    return surrogate.settled(some.states[some.rows], context.workers)


def gradient(
    surrogate: Surrogate,
    batch: Objective,
    shots: float,
    generator: np.random.Generator,
    signal: float = 1.0,
) -> Gradient:
    """The loss on one batch, with simulated noise in place of shots, and its gradient.

    Each input is scored with its noise added and with it subtracted. What chance alone would add
    to the gradient then largely cancels, at no further pass through the gates.
    """
    context = batch.context
    reading = surrogate.read(batch.states[batch.rows], context.hardware, context.workers)
    exact = washed = reading.expectations
    if signal < 1:  # The other shots give outcomes at random.
        washed = signal * exact + (1 - signal) * surrogate.at_random(context.source.num_qubits)
    noise, slope = surrogate.noise(washed, generator)
    scale, weights = np.float32(shots**-0.5), surrogate.weights.astype(np.float32)
    frequencies = np.vstack([exact + scale * noise, exact - scale * noise])
    scores = np.split(surrogate.bias + frequencies @ weights, 2)
    (loss, above), (other_loss, below) = (batch.loss(part / reading.shrinking) for part in scores)
    above, below = above / reading.shrinking, below / reading.shrinking
    even, odd = (part.astype(np.float32) @ weights.T for part in (above + below, above - below))
    slopes = reading.backward((even + odd * (scale * signal * slope)) / 2)
    return Gradient((loss + other_loss) / 2, slopes, np.vstack([above, below]) / 2, frequencies)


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
