"""What the pipeline asks of the states of many samples, whatever form they have."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit

AnyStates = Any  # a simulator's own. It has a length, and indexing with rows gives those states.
CHUNK_STATES = 100
_BLOCK_BYTES, _BLOCK_ROWS = 1 << 27, 1 << 11


class Simulator(Protocol):
    name: str  # as --simulator and a bundle give it
    kind: type  # of its `AnyStates`

    def state(self, circuit: Circuit, limits: Limits) -> Any:
        """The one that the circuit prepares."""

    def contents(self, state: Any) -> NDArray[Any]:
        """The numbers that make up one state."""

    def fixed_size(self, num_qubits: int, limits: Limits) -> int | None:
        """How many there are, if that is known without simulating."""
        return None

    def chunk(self, num_qubits: int) -> int:
        """The states that one task simulates."""
        return CHUNK_STATES

    def slots(self, count: int, num_qubits: int, limits: Limits) -> Any:
        """Where to put so many states, each by its index."""

    def pack(self, slots: Any) -> AnyStates:
        """The states in those slots, or in a list."""

    def extended(self, states: AnyStates, others: AnyStates) -> AnyStates:
        """With `others` at the end, if the same kind of gates can serve both."""

    def num_qubits(self, states: AnyStates) -> int:
        """The width of each."""

    def size(self, states: AnyStates) -> int:
        """The mean count of numbers in one."""

    def describe(self, states: AnyStates) -> dict[str, Any]:
        """For the manifest: what the time of an overlap depends on, beside the width."""

    def stored(self, states: AnyStates) -> AnyStates:
        """As a bundle's baseline and its engine take them."""

    def each(self, states: AnyStates) -> Sequence[Any]:
        """As a batch for an engine."""

    def fidelities(self, kets: AnyStates, bras: AnyStates) -> NDArray[np.float32]:
        """The squared overlaps, (kets, bras)."""

    def trimmed(self, states: AnyStates) -> AnyStates:
        """States with the same overlaps, which may be cheaper to compute."""
        return states

    def block(self, states: AnyStates) -> int:
        """How many of them to copy at a time."""
        return min(max(_BLOCK_BYTES // (8 * self.size(states)), 1), _BLOCK_ROWS)

    def product(self, states: AnyStates, rows: Indices, columns: Floats) -> Floats:
        """These rows of the Gram matrix times `columns`, without the whole matrix."""
        found, step = np.zeros((len(rows), columns.shape[1])), self.block(states)
        for part in pieces(np.flatnonzero(columns.any(axis=1)), step):
            bras = states[part]
            for at in pieces(np.arange(len(rows)), step):
                found[at] += self.fidelities(states[rows[at]], bras) @ columns[part]
        return found
