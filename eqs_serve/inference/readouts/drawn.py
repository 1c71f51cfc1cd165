"""What the readouts share that look at every bit of every shot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.cancellation import checkpoint
from eqs_serve.engine.contract import (
    Bits,
    Distribution,
    Floats,
    Integers,
    Masks,
    Measuring,
    bits_of,
    to_masks,
)
from eqs_serve.engine.streams import Streams
from eqs_serve.inference.readouts.contract import Outcomes, Readout

SECONDS_A_QUBIT, SECONDS_A_PRODUCT = 2e-9, 2e-11  # in one shot
_AT_A_TIME = 1 << 13  # shots. Their totals are summed in single precision.


class ShotByShot(Readout):
    most_shots = 10**7

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self._bundle = bundle

    def add_masks(self, sums: Floats, circuit: int, masks: Masks, counts: Floats) -> None:
        """Add outcomes, each with its count, to one input's sums."""
        raise NotImplementedError

    def expected(self, circuit: int, bits: Bits) -> Floats:
        """The exact means of a circuit's terms."""
        raise NotImplementedError

    def on(self, engine: Measuring) -> Callable[[Any], Distribution]:
        width = self._bundle.num_qubits
        samplers = [engine.sampler(circuit.read(width)) for circuit in self._bundle.circuits]
        return lambda states: _Drawn(self, [[run(state) for run in samplers] for state in states])

    def add(self, sums: Floats, circuit: int, outcomes: Outcomes) -> None:
        listed, counts = list(outcomes), np.fromiter(outcomes.values(), float)
        for first in range(0, len(counts), _AT_A_TIME):
            part = slice(first, first + _AT_A_TIME)
            masks = to_masks(bits_of(listed[part], self._bundle.num_qubits))
            self.add_masks(sums, circuit, masks, counts[part])


class _Drawn:
    """A `Distribution` whose shots are drawn one by one. `bits` are by input, then by circuit."""

    def __init__(self, readout: ShotByShot, bits: list[list[Bits]]) -> None:
        self._readout, self._bits = readout, bits

    @property
    def expectations(self) -> Floats:
        expected = self._readout.expected
        return np.array([np.hstack([expected(*c) for c in enumerate(row)]) for row in self._bits])

    def draw(self, wanted: Integers, streams: Streams, sums: Floats, shots: Integers) -> None:
        for (row, circuit), number in np.ndenumerate(wanted):
            for first in range(0, number, _AT_A_TIME):
                checkpoint()
                size = min(int(number) - first, _AT_A_TIME)
                masks = self._bits[row][circuit].draw(size, streams.states[row])
                self._readout.add_masks(sums[row], circuit, masks, np.ones(size))
        shots += wanted
