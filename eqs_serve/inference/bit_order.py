"""Whether counts were written with their bits the wrong way round.

Nothing in a count says so, and the labels that follow look as sure as any. So the first few inputs
of a narrow model are simulated, and their counts compared with that both ways.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine import engine_for
from eqs_serve.engine.contract import Floats, Measurement
from eqs_serve.qasm import Circuit

_MAX_QUBITS, INPUTS = 12, 4
_SIGMAS = 6.0
_CLOSER = 4.0  # in squared distance. Noise takes counts away from both orders alike.


class Forecast:
    """What a model's circuits should give. It has nothing to say of a wide model."""

    def __init__(self, bundle: Bundle) -> None:
        self._engine, self._readout = engine_for("tuned", "dense"), None
        if bundle.num_qubits <= _MAX_QUBITS:
            sizes = [2 ** len(circuit.qubits(bundle.num_qubits)) for circuit in bundle.circuits]
            pairs = zip(bundle.measurements(), sizes, strict=True)
            whole = [Measurement(m.circuit, range(size), m.qubits) for m, size in pairs]
            self._readout, self._ends = self._engine.readout(whole), np.cumsum(sizes)[:-1]

    def __call__(self, inputs: Iterable[Circuit]) -> list[Floats]:
        """The chance of each outcome, for each of the model's circuits after the first inputs."""
        if self._readout is None:
            return []
        states = map(self._engine.prepare, islice(inputs, INPUTS))
        rows = [self._readout([state]).probabilities[0] for state in states]
        return [part for row in rows for part in np.split(row, self._ends)]


def is_reversed(expected: Sequence[Floats], tallies: Iterable[Mapping[int, float]]) -> bool:
    """Whether the circuits' counts fit far better backwards, and by more than chance."""
    forwards = backwards = variance = 0.0
    for chances, tally in zip(expected, tallies, strict=False):
        if (shots := sum(tally.values())) < 2:
            continue
        found = np.bincount([*tally], [*tally.values()], len(chances)) / shots
        mirrored = chances.reshape([2] * (len(chances).bit_length() - 1)).T.ravel()
        shot_noise = (1 - found @ found) / (shots - 1)
        forwards += ((found - chances) ** 2).sum() - shot_noise
        backwards += ((found - mirrored) ** 2).sum() - shot_noise
        variance += 4 * np.maximum(found, chances) @ (chances - mirrored) ** 2 / shots
    is_clear = forwards - backwards > _SIGMAS * math.sqrt(variance) + 1e-6
    return bool(is_clear and forwards > _CLOSER * backwards)
