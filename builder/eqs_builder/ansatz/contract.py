"""An ansatz is a family of ever larger surrogates. This is all that the search knows of either."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eqs_builder.ansatz.observed import Chances, Observed
from eqs_builder.arrays import Floats, Vectors
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.circuits.sequence import GateSequence, turned
from eqs_builder.circuits.synthesis import to_qasm
from eqs_builder.context import BuildContext
from eqs_builder.kernels import Teacher
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_builder.states.spectrum import Spectrum
from eqs_serve.bundle import Gaussians, ModelCircuit, ReadoutCircuit

_NOISE_STRIDE = 160  # outcomes


class Reading(NamedTuple):
    """What some hardware would show of a batch, and the way back to the gates."""

    expectations: Floats  # (inputs, terms)
    # From a loss's slopes with respect to those, to its slopes with respect to the `parameters`.
    # That of a gate is for its turn Ω, which multiplies the gate by exp(Ω) from the left.
    backward: Callable[[Floats], Arrays]
    shrinking: Floats | float = 1.0  # (inputs, 1): of all expectations, which changes no label


class Pace(NamedTuple):
    """How a surrogate's gates are best tuned."""

    batch: int  # inputs in a step
    steps: float  # as a share of the usual number, since wide states make each one slow
    rate: float  # Each gate's turn adds to the others', so many gates need small ones.
    # How many made-up inputs a sample counts as. A surrogate that cannot follow its teacher
    # everywhere should do so where inputs really lie, but one that can would learn them by heart.
    emphasis: int = 1


@dataclass(frozen=True)
class Surrogate:
    """score = bias + expectations @ weights, over `widths[c]` terms of each C†.

    The terms are listed outcomes, unless a subclass says otherwise.

    Attributes:
        has_free_bias: Whether tuning may move the bias.
    """

    circuits: tuple[GateSequence, ...]
    widths: tuple[int, ...]
    weights: Floats  # (sum of widths, labels). Where all are zero, tuning first fits them.
    bias: Floats  # (labels,)
    has_free_bias: bool = field(default=True, kw_only=True)
    readout: ClassVar[str] = "outcomes"
    # Whether an input that is unlike all samples scores about the bias, as it does in a teacher.
    knows_outliers: ClassVar[bool] = True

    def expectations(self, states: States, workers: Workers) -> Floats:
        """(inputs, terms), without noise."""
        raise NotImplementedError

    def terms_of(self, means: Floats) -> Floats:
        """The `expectations`, from what `Model.measure` gives."""
        return means

    def scores(self, expectations: Floats) -> Floats:
        return self.bias + expectations @ self.weights

    def observe(self, states: States, workers: Workers, generator: np.random.Generator) -> Observed:
        chances = self.split(self.expectations(states, workers), axis=1)
        return Chances(chances, self.split(self.weights), self.bias)

    def readout_circuits(self, num_qubits: int) -> tuple[ModelCircuit, ...]:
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

    def stored_weights(self, num_qubits: int) -> Floats:
        """As `Bundle.weights` will give them."""
        return self.weights

    @property
    def gaussians(self) -> Gaussians | None:
        """As a bundle stores them, if they are its terms."""
        return None

    @property
    def num_circuits(self) -> int:
        return len(self.widths)

    @property
    def depth(self) -> tuple[int, int]:
        """The two-qubit gates of its deepest circuit, and the cx that they are written with."""
        return max((len(circuit), circuit.cx) for circuit in self.circuits)

    def split(self, array: Vectors, axis: int = 0) -> list[Vectors]:
        """One part for each circuit, along the axis that runs over all terms."""
        return np.split(array, np.cumsum(self.widths)[:-1], axis=axis)

    def realigned(self, means: Floats, scores: Floats, shots: int) -> Self:
        """A better start for fitting it to noisy `means`, which should get about these `scores`."""
        return self

    # For tuning.

    def pace(self, states: States) -> Pace | None:
        """None if there is nothing to tune."""
        return None

    def steadied(self, states: States, shots: int) -> Self:
        """Without a `pace`: with about the same scores on these inputs, and less shot noise."""
        return self

    def view(self, states: States, workers: Workers) -> Any:
        """What `read` needs of these inputs, to take batches of."""
        return states

    def read(self, states: Any, hardware: Hardware, workers: Workers) -> Reading:
        """Needed only with a `pace`."""
        raise NotImplementedError

    def noise(self, expectations: Floats, generator: np.random.Generator) -> tuple[Floats, Any]:
        """About what one shot adds to each term, and that amount's slope in the expectation."""
        roots, normal = np.sqrt(expectations), _normal_rows(expectations.shape, generator)
        return roots * normal, normal / (2 * roots + 1e-20)

    def at_random(self, num_qubits: int) -> Floats | float:
        """About what the terms average to, if each bit is a coin toss."""
        return max(0.5**num_qubits, 1e-30)

    def variances(self, expectations: Floats) -> Floats:
        """Of each term in one shot, on average over these inputs."""
        return np.asarray(expectations.mean(axis=0))

    @property
    def parameters(self) -> Arrays:
        """All that tuning moves, but for the weights and the bias."""
        return {"gates": np.concatenate([circuit.gates for circuit in self.circuits])}

    def with_parameters(self, parameters: Arrays) -> Self:
        cuts = np.cumsum([len(circuit) for circuit in self.circuits])[:-1]
        parts = zip(np.split(parameters["gates"], cuts), self.circuits, strict=True)
        return replace(self, circuits=tuple(GateSequence(part, c.pairs) for part, c in parts))

    def moved(self, steps: Arrays) -> Self:
        """After a step of each parameter that `read` gives a slope for."""
        return self.with_parameters({"gates": turned(self.parameters["gates"], steps["gates"])})

    def settled(self, states: States, workers: Workers) -> Self:
        """Corrected on these inputs for whatever `read` leaves out."""
        return self


def _normal_rows(shape: tuple[int, ...], generator: np.random.Generator) -> Vectors:
    """Gaussian noise, independent along each row. Long rows are windows on one draw, to save time.

    No two then have the same number at one outcome, and the expected gradient stays the same.
    """
    rows, length = shape
    stride = min(length, _NOISE_STRIDE)
    drawn = generator.standard_normal((rows - 1) * stride + length, np.float32)
    return sliding_window_view(drawn, length)[::stride]


class Size(NamedTuple):
    circuits: int
    gates: int  # of two qubits, in each circuit
    rank: int = 0  # the eigenvectors that a label starts from, if any
    sums: int = 0  # of a local readout's bits, whose products it weighs
    centres: int = 0  # of a Gaussian readout


class Ansatz(Protocol):
    layout: ClassVar[str]  # the value of --layout that asks for it
    readout: ClassVar[str] = "outcomes"  # and that of --readout
    context: BuildContext
    teacher: Teacher

    def __init__(self, teacher: Teacher) -> None:
        self.context, self.teacher = teacher.kernel.context, teacher

    def sizes(self) -> list[Size]:
        """Those worth trying, smallest first. None, if it does not suit the teacher or states."""

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        """An untuned surrogate of that size, started from the `last`, which was no larger."""

    def spectra_of(self, teacher: Teacher) -> list[Spectrum]:
        """Those of the observables that its surrogates stand for."""
        return teacher.spectra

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
