"""An ansatz is a family of ever larger surrogates. This is all that the search knows of either."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from eqs_builder.arrays import Floats, Vectors
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.circuits.passes import Gates
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.circuits.synthesis import to_qasm
from eqs_builder.context import BuildContext
from eqs_builder.kernels import Teacher
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_serve.bundle import ReadoutCircuit


class Reading(NamedTuple):
    """What some hardware would show of a batch, and the way back to the gates."""

    probabilities: Floats  # (inputs, listed outcomes)
    # From a loss's slopes with respect to those, to its slope with respect to each gate's turn Ω.
    # A turn multiplies a gate by exp(Ω) from the left.
    backward: Callable[[Floats], Gates]
    shrinking: Floats | float = 1.0  # (inputs, 1): of all probabilities, which changes no label


class Pace(NamedTuple):
    """How a surrogate's gates are best tuned."""

    batch: int  # inputs in a step
    steps: float  # as a share of the usual number, since wide states make each one slow
    rate: float  # Each gate's turn adds to the others', so many gates need small ones.


@dataclass(frozen=True)
class Surrogate:
    """score = bias + probabilities @ weights, over `widths[c]` listed outcomes of each C†.

    Attributes:
        has_free_bias: Whether tuning may move the bias.
        basis: If given, tuning keeps the weights in the span of these orthogonal columns.
    """

    circuits: tuple[GateSequence, ...]
    widths: tuple[int, ...]
    weights: Floats  # (sum of widths, labels). Where all are zero, tuning first fits them.
    bias: Floats  # (labels,)
    has_free_bias: bool = field(default=True, kw_only=True)
    basis: Floats | None = field(default=None, kw_only=True)

    def probabilities(self, states: States, workers: Workers) -> Floats:
        """(inputs, listed outcomes), without noise."""
        raise NotImplementedError

    def pace(self, states: States) -> Pace | None:
        """None if there is nothing to tune."""
        return None

    def read(self, states: States, hardware: Hardware, workers: Workers) -> Reading:
        """Needed only with a `pace`."""
        raise NotImplementedError

    def readout_circuits(self, num_qubits: int) -> tuple[ReadoutCircuit, ...]:
        """Each C† as a bundle stores it."""
        return tuple(
            ReadoutCircuit(
                to_qasm(circuit.inverse(), num_qubits),
                len(circuit) if num_qubits > 1 else 0,
                np.arange(len(weights)),
                weights,
            )
            for circuit, weights in zip(self.circuits, self.split(self.weights), strict=True)
        )

    @property
    def depth(self) -> tuple[int, int]:
        """The two-qubit gates of its deepest circuit, and the cx that they are written with."""
        return max((len(circuit), circuit.cx) for circuit in self.circuits)

    @property
    def readout(self) -> str:
        return "outcomes" if self.basis is None else "local"

    def split(self, array: Vectors, axis: int = 0) -> list[Vectors]:
        """One part for each circuit, along the axis that runs over all listed outcomes."""
        return np.split(array, np.cumsum(self.widths)[:-1], axis=axis)

    def scores(self, probabilities: Floats) -> Floats:
        return self.bias + probabilities @ self.weights

    def shot_scores(
        self, probabilities: Floats, shots: int, generator: np.random.Generator
    ) -> Floats:
        """The scores after one multinomial draw for each input and circuit."""
        counts = []
        for part in self.split(probabilities, axis=1):
            table = np.pad(part / np.maximum(part.sum(axis=1, keepdims=True), 1), ((0, 0), (0, 1)))
            counts.append(generator.multinomial(shots, table)[:, :-1])
        return self.scores(np.concatenate(counts, axis=1) / shots)


class Size(NamedTuple):
    circuits: int
    gates: int  # of two qubits, in each circuit
    rank: int = 0  # the eigenvectors that a label starts from, if any


class Ansatz(Protocol):
    layout: ClassVar[str]  # the value of --layout that asks for it
    context: BuildContext
    teacher: Teacher

    def __init__(self, teacher: Teacher) -> None:
        self.context, self.teacher = teacher.kernel.context, teacher

    def sizes(self) -> list[Size]:
        """Those worth trying, smallest first. None, if it does not suit the teacher or states."""

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        """An untuned surrogate of that size, started from the `last`, which was no larger."""

    def warnings(self) -> list[str]:
        """Why its surrogates may be poor."""
        return []


def doubling(first: int, last: int) -> list[int]:
    """
    >>> doubling(20, 150)
    [20, 40, 80, 150]
    """
    return [first, *doubling(2 * first, last)] if 1.2 * first < last else [last]


def blank(
    kind: type[Surrogate],
    teacher: Teacher,
    circuits: tuple[GateSequence, ...],
    widths: tuple[int, ...],
) -> Surrogate:
    """A surrogate with no weights yet, for listed outcomes that an input may miss altogether.

    Such an input scores the bias. So that stays the teacher's where it stands for an outlier, and
    where the teacher has done better without intercepts.
    """
    bias, task = teacher.svm.bias, teacher.kernel.context.data.task
    is_free = task.kind.is_supervised and bool(bias.any())
    weights = np.zeros((sum(widths), len(task.labels)))
    kept = np.zeros(len(task.labels)) if is_free or not bias.any() else bias
    return kind(circuits, widths, weights, kept, has_free_bias=is_free)
