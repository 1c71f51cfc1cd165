"""A surrogate of staircases. Each has two weights: on all zeros, and on any one flipped bit."""

from dataclasses import dataclass

import numpy as np

from eqs_builder.arrays import Floats, pieces
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.circuits.synthesis import from_qasm, to_qasm
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.runtime.workers import Workers
from eqs_builder.simulators import AnyStates
from eqs_builder.wide.staircases import (
    Gates,
    by_step,
    from_sequences,
    partial_windows,
    to_sequences,
)
from eqs_serve.bundle import ReadoutCircuit
from eqs_serve.engine.mps.staircase import Staircases
from eqs_serve.errors import InputError

FLIPS = (0, 1)
_CHUNK_STATES = 256


@dataclass(frozen=True, slots=True)
class StaircaseSurrogate(Surrogate):
    @classmethod
    def of(cls, gates: Gates, num_labels: int) -> "Surrogate":
        """With no weights yet."""
        return cls.unweighted(to_sequences(gates), [len(FLIPS)] * len(gates), num_labels)

    @classmethod
    def gates_of(cls, circuit: ReadoutCircuit) -> GateSequence:
        found = from_qasm(circuit.qasm).inverse()
        line = np.arange(len(found)) % found.pairs.max()
        is_staircase = line[-1] == line.max() and (found.pairs == line[:, None] + (0, 1)).all()
        if circuit.flips != FLIPS or circuit.outcomes.any() or not is_staircase:
            raise InputError("its circuits are not the staircases that eqs build writes")
        return found

    def probabilities(self, states: AnyStates, workers: Workers) -> Floats:
        staircases = Staircases(partial_windows(by_step(from_sequences(self.circuits)))[-1])
        chunks = (states[rows] for rows in pieces(np.arange(len(states)), _CHUNK_STATES))
        found = np.concatenate(workers.map(staircases.probabilities, chunks))
        return found.reshape(len(states), -1)

    def readout_circuits(self, num_qubits: int) -> tuple[ReadoutCircuit, ...]:
        zeros = np.zeros(len(FLIPS), np.int64)
        return tuple(
            ReadoutCircuit(to_qasm(c.inverse(), num_qubits), len(c), zeros, weights, None, FLIPS)
            for c, weights in zip(self.circuits, self.split(self.weights), strict=True)
        )
