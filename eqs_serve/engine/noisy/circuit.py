"""A circuit as a chip runs it: its own gates, each followed by noise.

A channel is a *Pauli transfer matrix*: it acts on a density matrix's coefficients of I, X, Y and Z.
Of two wires, the lower is the low bit of a unitary's index, and the low digit of a channel's.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Bits, Floats, Integers
from eqs_serve.errors import InputError

Matrices = NDArray[np.complex128]
_ON_ONE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
PAULIS = {2: _ON_ONE, 4: np.array([np.kron(high, low) for high in _ON_ONE for low in _ON_ONE])}


class Gates(NamedTuple):
    """All those of one width, in their order."""

    unitaries: Matrices  # (gates, d, d)
    noise: Floats  # (gates, d², d²)

    def channels(self) -> NDArray[np.float32]:
        """Each gate with its noise."""
        size = self.noise.shape[1]
        basis = PAULIS[self.unitaries.shape[1]].reshape(size, size)
        both = self.unitaries[:, :, None, :, None] * self.unitaries.conj()[:, None, :, None]
        ideal = (basis.conj() @ both.reshape(-1, size, size) @ basis.T).real / np.sqrt(size)
        return np.asarray(self.noise @ ideal, np.float32)


@dataclass(frozen=True, slots=True)
class NoisyCircuit:
    """Some of its gates may be turns about Z, whose angles are given when it runs."""

    width: int
    wires: Integers  # (gates, 2), in rising order. A gate on one wire has it twice.
    singles: Gates
    doubles: Gates
    varying: Integers  # the places of those turns among the `singles`
    measured: Integers  # the wire behind each bit
    misreading: Floats  # the chance of it, for each bit

    @property
    def places(self) -> Integers:
        """Of each gate, among the `singles` or the `doubles`."""
        is_double = self.wires[:, 0] != self.wires[:, 1]
        return np.asarray(np.where(is_double, is_double.cumsum(), (~is_double).cumsum()) - 1)

    def turns(self, angles: Floats) -> Gates:
        """The varying gates."""
        unitaries: Any = np.exp(0.5j * angles[:, None, None] * (-1, 1)) * np.eye(2)
        return Gates(unitaries, self.singles.noise[self.varying])


class NoisySimulator(Protocol):
    """Of one `NoisyCircuit`."""

    def seconds(self, shots: int) -> float:
        """About how long a run with so many shots takes on one core."""

    def run(self, angles: Floats) -> Bits:
        """What is read, with these angles for the varying gates."""


class OnlyShots(Bits):
    """The `Bits` of a simulator that cannot list their chances."""

    def correlations(self) -> tuple[Floats, Floats]:
        raise not_exact()


def not_exact() -> InputError:
    return InputError(
        "shots=0 asks for exact probabilities, and under noise this circuit has too many qubits "
        "for those: ask for shots"
    )
