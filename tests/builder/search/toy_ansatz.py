"""A whole ansatz in one file: measure the input as it is, and weigh each outcome."""

from dataclasses import dataclass

import numpy as np

from eqs_builder.ansatz import Ansatz, Size, Surrogate
from eqs_builder.circuits.sequence import GateSequence


@dataclass(frozen=True)
class Unturned(Surrogate):
    def expectations(self, states, workers):
        return np.abs(states.raw.astype(complex)) ** 2


class Direct(Ansatz):
    layout = "single"

    def sizes(self):
        return [Size(circuits=1, gates=0)] if self.context.data.states.simulator == "dense" else []

    def grow(self, last, size):
        """Each outcome weighs what the teacher gives its basis state."""
        states, svm = self.context.data.states, self.teacher.svm
        weights = np.abs(states.raw.T) ** 2 @ svm.coefficients
        return Unturned((GateSequence.empty(),), (states.size,), weights, svm.bias)
