"""What the pipeline asks of the states of many inputs, whatever form they have."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices, Vectors, pieces
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.states.spectrum import Spectrum
from eqs_serve.engine import NATURAL, Order
from eqs_serve.engine.contract import Subsystems
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit

_BLOCK_BYTES, _BLOCK_ROWS = 1 << 27, 1 << 11


class Comparable(Protocol):
    """All that a Gram matrix needs."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Indices | slice) -> Self: ...

    @property
    def size(self) -> int:
        """The mean count of numbers in one state."""

    def fidelities(self, bras: Self) -> NDArray[np.float32]:
        """The squared overlaps, (these, bras)."""

    def trimmed(self) -> Self:
        """States with the same overlaps, which may be cheaper to compute."""
        return self

    @property
    def block(self) -> int:
        """How many of them to copy at a time."""
        return min(max(_BLOCK_BYTES // (8 * self.size), 1), _BLOCK_ROWS)

    def expectations(self, kets: Self, rows: Indices, coefficients: Floats) -> Floats:
        """``kets[rows].fidelities(self) @ coefficients``, without that whole matrix."""
        found = np.zeros((len(rows), coefficients.shape[1]))
        for part in pieces(np.flatnonzero(coefficients.any(axis=1)), self.block):
            bras = self[part]
            for at in pieces(np.arange(len(rows)), self.block):
                found[at] += kets[rows[at]].fidelities(bras) @ coefficients[part]
        return found


class States(Comparable, Protocol):
    simulator: ClassVar[str]  # as --simulator and a bundle give it
    raw: Any  # in their own form, which only a kernel or an ansatz that is made for it may use
    variance: float = 0.0  # that shots have added to a state's Bloch vectors, in all
    order: Order = NATURAL  # of the qubits in `raw`. All else is in the circuits' own numbering.

    @classmethod
    def order_for(cls, circuits: Iterable[Circuit], limits: Limits, good_bond: int) -> Order:
        """The one to hold the states of such circuits in: natural, if that needs no larger bond."""
        return NATURAL

    @classmethod
    def prepare(cls, circuit: Circuit, limits: Limits, order: Order = NATURAL) -> Self:
        """The one state that the circuit prepares, in an order that `order_for` gave."""

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self: ...

    @property
    def num_qubits(self) -> int: ...

    def digest(self) -> bytes:
        """A hash, by which to find repeats."""

    def describe(self) -> dict[str, Any]:
        """For the manifest: what the time and the precision of an overlap depend on."""

    def for_engine(self) -> Any:
        """As a bundle's baseline holds them."""

    def each(self) -> Sequence[Any]:
        """One by one, as an engine takes them."""

    def diagonalize(self, coefficients: Floats, rank: int) -> Spectrum:
        """Of Σ coefficient · |state⟩⟨state|, with `rank` eigenvectors or as many as there are."""

    def after(self, circuit: GateSequence, limits: Limits) -> Self:
        """These states, once the circuit has run on each."""

    def reduced(self, subsystems: Subsystems) -> NDArray[np.complex64]:
        """For each state, the density matrix of each subsystem, row-major and end to end."""

    def neighbours(self) -> Vectors:
        """(states, qubits − 1, 4, 4): the density matrix of sites s, the high bit, and s + 1."""

    def bloch_vectors(self) -> Floats:
        """(states, qubits, 3): ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of each qubit."""
        singles = tuple((qubit,) for qubit in range(self.num_qubits))
        parts = (self[rows] for rows in pieces(np.arange(len(self)), self.block))
        found = np.concatenate([part.reduced(singles) for part in parts]).reshape(len(self), -1, 4)
        zero, _, coherence, one = np.moveaxis(found.astype(np.complex128), 2, 0)
        return np.stack([2 * coherence.real, 2 * coherence.imag, (zero - one).real], axis=2)
