"""A circuit of general two-qubit gates, and stacks of states to run through it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Vectors, pieces
from eqs_builder.circuits.passes import Gates, Pairs, Stack, run
from eqs_serve.engine.dense.simd import NUM_LANES
from eqs_serve.engine.dense.simulator import new_planes
from eqs_serve.qasm import Circuit, Operation

_CHUNK_AMPLITUDES = 1 << 14  # States go through a circuit in chunks that stay in the cache.


@dataclass(frozen=True, slots=True)
class GateSequence:
    """The gates of C in the order they act. A matrix's index is bit(low) + 2·bit(high).

    On a single qubit, the pair is (0, 1) and the matrix leaves the absent qubit 1 alone.
    """

    gates: Gates
    pairs: Pairs

    @classmethod
    def empty(cls) -> "GateSequence":
        return cls(np.empty((0, 4, 4), np.complex128), np.empty((0, 2), np.int64))

    def __len__(self) -> int:
        return len(self.gates)

    @property
    def is_real(self) -> bool:
        return not self.gates.imag.any()

    @property
    def cx(self) -> int:
        """How many its gates are written with."""
        return len(self) * (2 if self.is_real else 3)

    def inverse(self) -> "GateSequence":
        gates = np.ascontiguousarray(self.gates[::-1].conj().transpose(0, 2, 1))
        return GateSequence(gates, self.pairs[::-1].copy())

    def renumbered(self, numbers: NDArray[np.int64]) -> "GateSequence":
        """The same gates, with qubit ``numbers[q]`` in the place of each qubit q."""
        pairs, swap = numbers[self.pairs], [0, 2, 1, 3]
        is_falling = (pairs[:, 0] > pairs[:, 1])[:, None, None]
        gates = np.where(is_falling, self.gates[:, swap][:, :, swap], self.gates)
        return GateSequence(np.ascontiguousarray(gates), np.sort(pairs, axis=1))

    def with_identities(self, places: NDArray[np.int64], pairs: Pairs) -> "GateSequence":
        """A copy with a do-nothing gate on each of `pairs`, in front of the gate at each place."""
        gates = np.insert(self.gates, places, np.eye(4), axis=0)
        return GateSequence(gates, np.insert(self.pairs, places, pairs, axis=0))

    def apply(self, states: Vectors) -> Vectors:
        stack = to_stack(states if self.is_real else states.astype(np.complex64, copy=False))
        run(stack, self.gates, self.pairs, False)
        return from_stack(stack, states.shape)

    def to_circuit(self, num_qubits: int) -> Circuit:
        """For an engine."""
        gates = map(Operation, self.gates, map(tuple, self.pairs.tolist()))
        return Circuit.from_operations(num_qubits, gates)

    def distances_from_identity(self) -> NDArray[np.float64]:
        """1 − |trace| / 4 for each gate: 0 for a gate that does nothing, and at most 1."""
        distances: NDArray[np.float64] = 1 - np.abs(np.trace(self.gates, axis1=1, axis2=2)) / 4
        return distances


def turned(gates: Vectors, turns: Vectors) -> Gates:
    """Multiply each gate by the Cayley transform of its turn, which is exactly unitary."""
    half = turns / 2
    if not (gates.imag.any() or half.imag.any()):
        gates, half = gates.real, half.real
    found = np.linalg.solve(np.eye(gates.shape[-1]) - half, gates + half @ gates)
    return found.astype(np.complex128)


def chunks(states: Vectors) -> list[Vectors]:
    return pieces(states, _CHUNK_AMPLITUDES // states.shape[1])


def basis_states(outcomes: NDArray[np.int64], size: int, dtype: Any) -> Vectors:
    states = np.zeros((len(outcomes), size), dtype)
    states[np.arange(len(outcomes)), outcomes] = 1
    return states


def phases_of(overlaps: Vectors) -> Vectors:
    magnitudes = np.abs(overlaps)
    is_zero = magnitudes < 1e-20
    phases: Vectors = np.where(is_zero, 1, overlaps) / np.where(is_zero, 1, magnitudes)
    return phases


def to_stack(states: Vectors) -> Stack:
    real, imag = new_planes(-(-states.size // NUM_LANES) * NUM_LANES)
    real[: states.size] = states.real.reshape(-1)
    if states.dtype.kind != "c":
        return real, imag[:0]
    imag[: states.size] = states.imag.reshape(-1)
    return real, imag


def from_stack(stack: Stack, shape: tuple[int, ...]) -> Vectors:
    real, imag = (plane[: shape[0] * shape[1]] for plane in stack)
    if not len(imag):
        return real.reshape(shape).copy()
    states = np.empty(shape, np.complex64)
    states.real, states.imag = real.reshape(shape), imag.reshape(shape)
    return states
