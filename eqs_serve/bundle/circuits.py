"""A model's own circuits, each with the weights of its readout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.terms import Terms
from eqs_serve.limits import MAX_WIDTH, Limits
from eqs_serve.qasm import Circuit, read_qasm

_LIMITS = Limits(max_bytes=2**28, max_qubits=MAX_WIDTH, max_work=2**62)
_FARTHEST = 1000  # Tuning may take a centre past ±1, but nowhere near this.


@dataclass(frozen=True, slots=True)
class ReadoutCircuit:
    """One C†, and what each of its listed outcomes adds to each label's score.

    Args:
        qasm: The circuit, without measurements.
        two_qubit_gates: Its general gates, before they were written as cx.
        outcomes: (listed,), with the first measured qubit in the lowest bit.
        weights: (listed, labels).
        measured: The qubit behind each bit of an outcome; None for all, in order.
        flips: For each listed outcome, 1 if it stands for all those that are one bit flip from it,
            and 0 if for itself. Empty if all are 0.

    >>> len(ReadoutCircuit("qreg q[1]; h q;", 0, np.array([0]), np.ones((1, 2))).read(1))
    1
    """

    qasm: str
    two_qubit_gates: int
    outcomes: NDArray[Any]  # of int64, or of Python's integers where they need more bits
    weights: NDArray[np.float64]
    measured: tuple[int, ...] | None = None
    flips: tuple[int, ...] = ()

    def qubits(self, num_qubits: int) -> Sequence[int]:
        return self.measured or range(num_qubits)

    def members(self, num_qubits: int) -> list[list[int]]:
        """For each listed outcome, the exact ones that count as it."""
        bits = range(len(self.qubits(num_qubits)))
        listed = zip_longest(self.outcomes.tolist(), self.flips)
        return [[k ^ 1 << bit for bit in bits] if flips else [k] for k, flips in listed]

    def read(self, num_qubits: int) -> Circuit:
        return read_qasm(self.qasm, _LIMITS, num_qubits=num_qubits)

    @property
    def num_terms(self) -> int:
        return len(self.outcomes)

    def faults(self, num_qubits: int, simulator: str) -> Iterator[str]:
        """Why it does not fit such a model. Only the first may be asked for."""
        measured = range(num_qubits) if self.measured is None else self.measured
        if not 0 < len(measured) == len(set(measured) & set(range(num_qubits))):
            yield f"the measured qubits must be distinct and below {num_qubits}"
        if self.flips and not (len(self.flips) == len(self.outcomes) and {*self.flips} <= {0, 1}):
            yield "its flips must be 0 or 1 for each outcome"
        if self.flips and simulator != "mps":
            yield "flips need the simulator mps"
        exact = [*chain(*self.members(num_qubits))] if self.outcomes.ndim == 1 else []
        size = 1 << len(measured)
        if not (0 < len(exact) == len({*exact}) and 0 <= min(exact) <= max(exact) < size):
            below = f"{size}" if len(measured) < 64 else f"2^{len(measured)}"
            yield f"the outcomes must be distinct and below {below}"


@dataclass(frozen=True, slots=True)
class _MeasuringAll:
    qasm: str
    two_qubit_gates: int
    measured: ClassVar[None] = None

    def qubits(self, num_qubits: int) -> Sequence[int]:
        return range(num_qubits)

    def read(self, num_qubits: int) -> Circuit:
        return read_qasm(self.qasm, _LIMITS, num_qubits=num_qubits)


@dataclass(frozen=True, slots=True)
class LocalCircuit(_MeasuringAll):
    """A circuit after which all qubits are measured, with weights on single bits and on pairs.

    Args:
        qasm, two_qubit_gates: As in `ReadoutCircuit`.
        terms: The functions of the bits that are weighed.
        weights: (terms, labels).

    >>> LocalCircuit("qreg q[3]; h q;", 0, Terms.of_all_pairs(3), np.ones((6, 2))).num_terms
    6
    """

    terms: Terms
    weights: NDArray[np.float64]

    @property
    def num_terms(self) -> int:
        return len(self.terms)

    def faults(self, num_qubits: int, simulator: str) -> Iterator[str]:
        centres, pairs, sums = self.terms.centres, self.terms.pairs, self.terms.sums
        if (centres.shape, pairs.shape[1:], sums.shape[1:]) != ((num_qubits,), (2,), (num_qubits,)):
            yield f"its centres, pairs and sums must have {num_qubits}, 2 and {num_qubits} columns"
        if not ((np.abs(centres) <= 1).all() and (np.abs(sums) <= 1).all()):
            yield "its centres and sums must lie between -1 and 1"
        if not (np.diff(pairs, prepend=-1, append=num_qubits) > 0).all():
            yield f"each pair must be two qubits below {num_qubits}, in rising order"


@dataclass(frozen=True, slots=True)
class BasisCircuit(_MeasuringAll):
    """A circuit after which each qubit's ⟨Z⟩ is compared with some centres. See `Gaussians`.

    Args:
        qasm, two_qubit_gates: As in `ReadoutCircuit`.
        centres: (centres, qubits): the ⟨Z⟩ that each centre has after this circuit.

    >>> BasisCircuit("qreg q[3]; h q;", 0, np.zeros((5, 3))).num_terms
    3
    """

    centres: NDArray[np.float64]

    @property
    def num_terms(self) -> int:
        return int(self.centres.shape[-1])

    def faults(self, num_qubits: int, simulator: str) -> Iterator[str]:
        if self.centres.shape[1:] != (num_qubits,) or not len(self.centres):
            yield f"it needs one or more centres of {num_qubits} numbers"
        if not (np.abs(self.centres) < _FARTHEST).all():
            yield f"its centres must lie between -{_FARTHEST} and {_FARTHEST}"


WeighedCircuit = ReadoutCircuit | LocalCircuit
ModelCircuit = WeighedCircuit | BasisCircuit
