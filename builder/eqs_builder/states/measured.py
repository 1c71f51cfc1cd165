"""States that are known only by what some circuits showed of them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices
from eqs_builder.circuits.bases import BASES
from eqs_builder.states.contract import States
from eqs_serve.engine import NATURAL, Order
from eqs_serve.engine.contract import Subsystems


@dataclass
class Frequencies:
    """All of the `States` contract that fitting weights and judging them needs."""

    raw: Floats  # (inputs, terms)
    description: dict[str, Any]
    variance: float = 0.0

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, rows: Indices | slice) -> Self:
        return replace(self, raw=self.raw[rows])

    def describe(self) -> dict[str, Any]:
        return self.description

    def bloch_vectors(self) -> Floats:
        """If the circuits were the three `BASES`."""
        return self.raw.reshape(len(self), len(BASES), -1).swapaxes(1, 2)


@dataclass
class MeasuredStates(Frequencies):
    """What a device showed in the three `BASES`. That is all that a projected kernel needs."""

    simulator: ClassVar[str] = "none"
    order: ClassVar[Order] = NATURAL

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return replace(parts[0], raw=np.vstack([part.raw for part in parts]))

    @property
    def num_qubits(self) -> int:
        return self.size // len(BASES)

    @property
    def size(self) -> int:
        return int(self.raw.shape[1])

    def digest(self) -> bytes:
        return hashlib.sha256(self.raw.tobytes()).digest()

    def reduced(self, subsystems: Subsystems) -> NDArray[np.complex64]:
        return densities_of(self.bloch_vectors()[:, [qubit for (qubit,) in subsystems]])


def densities_of(bloch_vectors: Floats) -> NDArray[np.complex64]:
    """As `States.reduced` gives those of single qubits."""
    x, y, z = np.moveaxis(bloch_vectors, 2, 0)
    entries = np.stack([1 + z, x - 1j * y, x + 1j * y, 1 - z], axis=2) / 2
    return np.asarray(entries.reshape(len(entries), -1), np.complex64)


def points_of(states: States) -> Floats:
    """(states, 3 · qubits): the means that the three `BASES` show, end to end."""
    return states.bloch_vectors().swapaxes(1, 2).reshape(len(states), -1)
