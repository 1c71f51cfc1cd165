"""What the tuning aims at."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.circuits.sequence import phases_of
from eqs_builder.simulators import AnyStates
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.training_set import TrainingSet

_BLEND, _FAINTEST = 0.8, 0.3  # both scale amplitudes


class Batch(NamedTuple):
    states: AnyStates
    loss: Callable[..., tuple[float, Floats]]  # of their scores, with its gradient


@dataclass(frozen=True, slots=True)
class Objective:
    """The samples to learn from, and what to say about each."""

    data: TrainingSet
    rows: Indices
    aims: Floats  # (rows, labels), as the task's loss takes them
    intercepts: bool  # whether the labels may have biases
    teacher: KernelSvm | None = None  # can give aims for states that are no samples
    temperature: float = 1.0  # softens the teacher's scores
    fixed_bias: Floats | None = None  # in place of zero, without `intercepts`

    @property
    def weights(self) -> Floats:
        return self.data.task.weights(self.data.targets[self.rows])

    def batches(self, size: int, generator: np.random.Generator) -> Iterator[Batch]:
        """Random samples, without end."""
        weights = self.weights
        while True:
            chosen = np.sort(generator.choice(len(self.rows), min(size, len(self.rows)), False))
            loss = partial(self.data.task.loss, aims=self.aims[chosen], weights=weights[chosen])
            yield Batch(self.data.states[self.rows[chosen]], loss)

    def varied(self, size: int, generator: np.random.Generator, blend: bool) -> Iterator[Batch]:
        """Batches of state vectors. `blend` moves each along the difference of two others."""
        task, states = self.data.task, self.data.states
        teacher = self.teacher if blend and self.intercepts else None
        if teacher is not None:
            bras = states[teacher.support].conj().T
            coefficients = teacher.coefficients[teacher.support].astype(np.float32)
        for drawn, loss in self.batches(size, generator):
            amounts = generator.random((len(drawn), 1), np.float32)
            if teacher is not None:
                others = states[generator.choice(self.rows, (2, len(drawn)))]
                others *= phases_of(np.vecdot(others, drawn))[..., None]
                drawn += _BLEND * amounts * (others[0] - others[1])
                drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
                scores = teacher.decide(np.abs(drawn @ bras) ** 2 @ coefficients)
                loss = partial(loss, aims=task.aims_of_scores(scores, self.temperature))
            elif not self.intercepts and self.fixed_bias is None:
                # A faint copy of a state has the same label: teach that too.
                drawn *= _FAINTEST**amounts
            yield Batch(drawn, loss)
