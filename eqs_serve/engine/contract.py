"""What every simulator offers. Its states are its own: callers only hand them back to it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Circuit

Floats = NDArray[np.float64]
Subsystems = tuple[tuple[int, ...], ...]
Index = TypeVar("Index", int, NDArray[np.int64])


class Measurement(NamedTuple):
    """A circuit to run on a state, and the outcomes that matter."""

    circuit: Circuit
    outcomes: Sequence[int]  # Python's integers, which have any number of bits
    qubits: tuple[int, ...] | None  # the qubit behind each bit of an outcome; None for all
    flips: Sequence[int] = ()  # 1 where an outcome stands for all that are one bit flip from it


class Distribution(Protocol):
    """The listed outcomes of several measurements of one state, end to end."""

    probabilities: Floats

    def draw(self, shots: int, generator: np.random.Generator | None, counts: Floats) -> None:
        """Add `shots` new shots of each measurement to `counts`. None takes any random numbers."""


class Engine(Protocol):
    is_compiled: bool  # whether it works without the GIL, and so lets other threads run
    limits: Limits = DEFAULT_LIMITS  # for costs that show only while a circuit runs

    def prepare(self, circuit: Circuit) -> Any:
        """The state that `circuit` prepares."""

    def seconds(self, circuit: Circuit) -> float:
        """How long `prepare` will take on one core, to within a factor of about two."""

    def readout(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        """Do once whatever all states have in common, and return the function that measures one.

        A state may have more qubits than the circuits. A measurement of all qubits reads those too.
        """

    def overlaps(self, stored: Any) -> Callable[[Any], Floats]:
        """The function that gives a state's squared overlap with each of a bundle's states.

        If the state has more qubits than they, they have |0⟩ there.
        """

    def reduced(self, state: Any, subsystems: Subsystems) -> NDArray[np.complex64]:
        """The density matrix of each subsystem, row-major and end to end."""


def outcome_of(index: Index, qubits: tuple[int, ...] | None) -> Index:
    """The outcome that a basis state gives on the measured qubits."""
    if qubits is None:
        return index
    outcome = index & 0
    for bit, qubit in enumerate(qubits):
        outcome = outcome | (index >> qubit & 1) << bit
    return outcome
