"""Whether counts were written with their bits the wrong way round.

Nothing in a count says so, and the labels that follow look as sure as any. So the first few inputs
are simulated, and their counts compared with that both ways.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle, ModelCircuit
from eqs_serve.engine import engine_for
from eqs_serve.engine.contract import Floats, Measurement, bits_of
from eqs_serve.errors import InputError
from eqs_serve.qasm import Circuit

_MOST_LISTED, INPUTS = 12, 4  # qubits whose outcomes are all compared, and inputs
_SIGMAS = 6.0
_CLOSER = 4.0  # in squared distance. Noise takes counts away from both orders alike.


class BitOrder:
    """What a model's circuits should give: the chance of each outcome or, if wide, of each 1."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self._lists = bundle, bundle.num_qubits <= _MOST_LISTED
        self._engine = engine_for(
            "tuned", "dense" if self._lists else bundle.simulator, bundle.order
        )

    def __call__(self, inputs: Iterable[Circuit]) -> list[Floats]:
        """For each of the model's circuits after the first inputs, as far as those can be run."""
        found: list[Floats] = []
        with contextlib.suppress(InputError):  # A device may run what no simulator can.
            for state in map(self._engine.prepare, islice(inputs, INPUTS)):
                found += [chances(state) for chances in self._each_circuit]
        return found

    def is_reversed(
        self, expected: Sequence[Floats], tallies: Iterable[Mapping[int, float]]
    ) -> bool:
        """Whether the circuits' counts fit far better backwards, and by more than chance."""
        forwards = backwards = variance = 0.0
        for chances, tally in zip(expected, tallies, strict=False):
            if (shots := sum(tally.values())) < 2:
                continue
            totals, mirrored = self._compared(chances, tally)
            found = totals / shots
            shot_noise = found @ (1 - found) / (shots - 1)
            forwards += ((found - chances) ** 2).sum() - shot_noise
            backwards += ((found - mirrored) ** 2).sum() - shot_noise
            variance += 4 * np.maximum(found, chances) @ (chances - mirrored) ** 2 / shots
        is_clear = forwards - backwards > _SIGMAS * math.sqrt(variance) + 1e-6
        return bool(is_clear and forwards > _CLOSER * backwards)

    @cached_property
    def _each_circuit(self) -> list[Callable[[Any], Floats]]:
        def chances(own: ModelCircuit) -> Callable[[Any], Floats]:
            circuit, qubits = own.read(self._bundle.num_qubits), own.qubits(self._bundle.num_qubits)
            if self._lists:
                every = Measurement(circuit, range(2 ** len(qubits)), own.measured)
                listed = self._engine.listed([every])
                return lambda state: listed([state]).expectations[0]
            sampler = self._engine.sampler(circuit)
            return lambda state: (1 - sampler(state).correlations()[0][list(qubits)]) / 2

        return list(map(chances, self._bundle.circuits))

    def _compared(self, chances: Floats, tally: Mapping[int, float]) -> tuple[Floats, Floats]:
        """The counts that go with these chances, and the chances with the bits reversed."""
        counts = np.fromiter(tally.values(), float)
        if not self._lists:
            return counts @ bits_of(tally, len(chances)), chances[::-1]
        mirrored = chances.reshape([2] * (len(chances).bit_length() - 1)).T.ravel()
        return np.bincount([*tally], counts, len(chances)).astype(np.float64), mirrored
