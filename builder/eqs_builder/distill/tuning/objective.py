"""What the tuning aims at."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.distill.tuning.blends import Blender, Observable
from eqs_builder.simulators import AnyStates
from eqs_builder.training_set import TrainingSet

_FAINTEST = 0.3  # scales amplitudes
Loss = Callable[..., tuple[float, Floats]]  # of scores, with its gradient


class Batch(NamedTuple):
    states: AnyStates
    loss: Loss


@dataclass(frozen=True, slots=True)
class Objective:
    """The samples to learn from, and what to say about each."""

    data: TrainingSet
    rows: Indices
    aims: Floats  # (rows, labels), as the task's loss takes them
    intercepts: bool  # whether the labels may have biases
    teacher: Callable[[], Observable] | None = None  # gives aims for states that are no samples
    temperature: float = 1.0  # softens the teacher's scores
    fixed_bias: Floats | None = None  # in place of zero, without `intercepts`

    @property
    def weights(self) -> Floats:
        return self.data.task.weights(self.data.targets[self.rows])

    def batches(self, size: int, generator: np.random.Generator) -> Iterator[Batch]:
        """Random samples, without end."""
        for rows, loss in self._draws(size, generator):
            yield Batch(self.data.states[rows], loss)

    def varied(self, size: int, generator: np.random.Generator, blend: bool) -> Iterator[Batch]:
        """Batches of state vectors. `blend` moves each along the difference of two others."""
        if blend and self.teacher is not None:
            blender = Blender(self.data.states, self.rows, self.teacher())
            for rows, loss in self._draws(size, generator):
                states, scores = blender.around(rows, generator)
                aims = self.data.task.aims_of_scores(scores, self.temperature)
                yield Batch(states, partial(loss, aims=aims))
        for drawn, loss in self.batches(size, generator):
            if not self.intercepts and self.fixed_bias is None:
                # A faint copy of a state has the same label: teach that too.
                drawn *= _FAINTEST ** generator.random((len(drawn), 1), np.float32)
            yield Batch(drawn, loss)

    def _draws(self, size: int, generator: np.random.Generator) -> Iterator[tuple[Indices, Loss]]:
        weights = self.weights
        while True:
            chosen = np.sort(generator.choice(len(self.rows), min(size, len(self.rows)), False))
            loss = partial(self.data.task.loss, aims=self.aims[chosen], weights=weights[chosen])
            yield self.rows[chosen], loss
