"""A local readout of state vectors. It weighs all pairs, and its gates are tuned too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqs_builder.ansatz.contract import Pace, Reading
from eqs_builder.ansatz.dense import of_inverses, pace_through, run_through
from eqs_builder.ansatz.local.surrogate import SHOTS, Turned
from eqs_builder.arrays import Floats, Vectors, pieces
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_serve.engine.dense.sampling import parities

_BATCH = 32  # Few weights need few inputs.
_AMPLITUDES = 1 << 17  # in one task


@dataclass(frozen=True, kw_only=True)
class DenseLocal(Turned):
    def expectations(self, states: States, workers: Workers) -> Floats:
        of_chances = parities(states.num_qubits).of
        found = workers.map(lambda part: of_chances(self._chances(part)), _parts(states))
        return np.concatenate(found, dtype=np.float64)

    def shots(
        self, states: States, workers: Workers, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        found, outcomes = [], []
        for chances in map(self._chances, _parts(states)):
            found.append(parities(states.num_qubits).of(chances))
            for row in chances.cumsum(axis=1, dtype=np.float64):
                outcomes.append(row.searchsorted(row[-1] * generator.random(SHOTS)))
        bits = np.array(outcomes)[..., None] >> np.arange(states.num_qubits) & 1
        return np.concatenate(found, dtype=np.float64), 1.0 - 2 * bits

    def pace(self, states: States) -> Pace:
        return pace_through(self, states, _BATCH)

    def read(self, states: States, hardware: Hardware, workers: Workers) -> Reading:
        amplitudes, slopes = run_through(self._whole, states, workers)
        width, gates = states.num_qubits, len(self.circuits[0])

        def backward(pulls: Floats) -> Arrays:
            found = slopes(parities(width).summed(pulls))
            pairs = found[gates:].reshape(-1, 2, 2, 2, 2)
            turns = np.stack([pairs.trace(0, 1, 3), pairs.trace(0, 2, 4)], axis=1).reshape(-1, 2, 2)
            return {
                "gates": of_inverses(self._whole.gates[:gates], found[:gates]),
                "turns": np.delete(turns, -2, axis=0) if width % 2 else turns,
            }

        return Reading(parities(width).of(np.square(np.abs(amplitudes))), backward)

    @cached_property
    def _whole(self) -> GateSequence:
        """C†, and then the turns two at a time. An odd one out shares its gate with no turn."""
        width, inverse = len(self.turns), self.circuits[0].inverse()
        turns = np.insert(self.turns, -1, np.eye(2), axis=0) if width % 2 else self.turns
        gates = np.einsum("gij,gkl->gikjl", turns[1::2], turns[::2]).reshape(-1, 4, 4)
        pairs = np.minimum(np.arange(0, width, 2), width - 2)[:, None] + (0, 1)
        return GateSequence(np.vstack([inverse.gates, gates]), np.vstack([inverse.pairs, pairs]))

    def _chances(self, vectors: Vectors) -> Floats:
        return np.asarray(np.square(np.abs(self._whole.apply(vectors))))


def _parts(states: States) -> list[Vectors]:
    return pieces(states.raw, _AMPLITUDES // states.size)
