"""What every simulator offers. Its states are its own: callers only hand them back to it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.streams import Streams, Words
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Masks = NDArray[np.uint16]  # (qubits, words): what each qubit read, with 16 shots in a word
Subsystems = tuple[tuple[int, ...], ...]
Index = TypeVar("Index", int, NDArray[np.int64])


class Measurement(NamedTuple):
    """A circuit to run on a state, and the outcomes that matter."""

    circuit: Circuit
    outcomes: Sequence[int]  # Python's integers, which have any number of bits
    qubits: tuple[int, ...] | None  # the qubit behind each bit of an outcome; None for all
    flips: Sequence[int] = ()  # 1 where an outcome stands for all that are one bit flip from it


class Distribution(Protocol):
    """What several measurements show of each state of a batch.

    A *term* is a function of an outcome, such as 1 for a listed outcome and 0 for all others.
    """

    @property
    def expectations(self) -> Floats:
        """(states, terms), those of all measurements end to end."""

    def draw(self, wanted: Integers, streams: Streams, sums: Floats, shots: Integers) -> None:
        """Draw `wanted` shots, (states, measurements), and add them to `sums` and `shots`."""


class Bits(Protocol):
    """All qubits of one state, about to be measured."""

    def correlations(self) -> tuple[Floats, Floats]:
        """Each ⟨Zᵢ⟩, and the covariance of Zᵢ and Zᵢ₊ₖ at [i, k]. Further columns would be 0."""

    def draw(self, shots: int, stream: Words) -> Masks:
        """The outcomes of so many shots. The bits after the last shot mean nothing."""


class Measuring(Protocol):
    """All that a readout asks of a simulator."""

    def listed(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        """Do once what all states have in common, and return the function that measures a batch."""

    def sampler(self, circuit: Circuit) -> Callable[[Any], Bits]:
        """The function that runs `circuit` on one state, for more outcomes than can be listed."""


class Engine(Measuring, Protocol):
    is_compiled: bool  # whether it works without the GIL, and so lets other threads run
    limits: Limits = DEFAULT_LIMITS  # for costs that show only while a circuit runs

    def prepare(self, circuit: Circuit) -> Any:
        """The state that `circuit` prepares."""

    def prepare_all(self, circuits: Variants) -> Any:
        """A sequence of their states. A state must not depend on the rest of its batch."""
        return [self.prepare(circuit) for circuit in circuits]

    def batch_size(self, num_qubits: int) -> int:
        """How many states of this width are best held and measured together."""
        return 1

    def seconds(self, circuit: Circuit) -> float:
        """How long `prepare` will take on one core, to within a factor of about two."""

    def overlaps(self, stored: Any) -> Callable[[Any], Floats]:
        """The function from a batch to its squared overlaps, (states, a bundle's states)."""

    def reduced(self, states: Any, subsystems: Subsystems) -> NDArray[np.complex64]:
        """For each state, the density matrix of each subsystem, row-major and end to end."""


def outcome_of(index: Index, qubits: tuple[int, ...] | None) -> Index:
    """The outcome that a basis state gives on the measured qubits."""
    if qubits is None:
        return index
    outcome = index & 0
    for bit, qubit in enumerate(qubits):
        outcome = outcome | (index >> qubit & 1) << bit
    return outcome


def bits_of(outcomes: Iterable[int], width: int) -> NDArray[np.uint8]:
    """(outcomes, width), from the lowest bit on."""
    size = -(-width // 8)
    packed = np.frombuffer(b"".join(k.to_bytes(size, "little") for k in outcomes), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=width, bitorder="little")


def to_masks(bits: NDArray[Any]) -> Masks:
    """From (shots, qubits) of 0 and 1."""
    padded = np.zeros((bits.shape[1], -(-len(bits) // 16) * 16), np.uint8)
    padded[:, : len(bits)] = bits.T
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint16)


def from_masks(masks: Masks, shots: int) -> NDArray[np.uint8]:
    return np.unpackbits(masks.view(np.uint8), axis=1, count=shots, bitorder="little").T
