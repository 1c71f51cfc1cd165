"""What every simulator offers. Its states are its own: callers only hand them back to it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.streams import Streams
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Subsystems = tuple[tuple[int, ...], ...]
Index = TypeVar("Index", int, NDArray[np.int64])


class Measurement(NamedTuple):
    """A circuit to run on a state, and the outcomes that matter."""

    circuit: Circuit
    outcomes: Sequence[int]  # Python's integers, which have any number of bits
    qubits: tuple[int, ...] | None  # the qubit behind each bit of an outcome; None for all
    flips: Sequence[int] = ()  # 1 where an outcome stands for all that are one bit flip from it


class Distribution(Protocol):
    """The listed outcomes of several measurements, end to end, for each state of a batch."""

    @property
    def probabilities(self) -> Floats:
        """(states, listed outcomes)"""

    def draw(self, wanted: Integers, streams: Streams, counts: Floats, shots: Integers) -> None:
        """Draw `wanted` shots, (states, measurements), and add them to `counts` and `shots`."""


class Engine(Protocol):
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

    def readout(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        """Do once what all states have in common, and return the function that measures a batch."""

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
