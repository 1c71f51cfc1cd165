"""The exact surrogate of a projected-kernel SVM.

A label's observable is a sum of one term for each subsystem. The terms commute, so one circuit
turns each subsystem into its term's eigenbasis, and an outcome weighs the sum of its eigenvalues.
"""

from dataclasses import dataclass

import numpy as np

from eqs_builder.ansatz.contract import Ansatz, Size, Surrogate
from eqs_builder.arrays import Floats, Vectors
from eqs_builder.circuits.exact import exact_gates
from eqs_builder.circuits.sequence import chunks
from eqs_builder.circuits.synthesis import Matrix, qasm_header
from eqs_builder.kernels import ProjectedKernel
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import DenseStates, States
from eqs_serve.bundle import ReadoutCircuit
from eqs_serve.engine.contract import outcome_of
from eqs_serve.engine.dense.subsystems import split_off

# A circuit lists every outcome of its measured qubits, so more of them take a further circuit.
_MAX_MEASURED, _MAX_WEIGHTS = 12, 1 << 23
_LEVELS = 32


@dataclass(frozen=True, slots=True)
class Term:
    """One label's observable on one subsystem."""

    qubits: tuple[int, ...]
    values: Floats
    inverse: Matrix  # turns the eigenvector of values[k] into |k⟩


@dataclass(frozen=True, slots=True)
class Group:
    """The terms of one label that one circuit measures."""

    label: int
    terms: tuple[Term, ...]

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(qubit for term in self.terms for qubit in term.qubits)

    def weights(self, measured: tuple[int, ...]) -> Floats:
        """Of each outcome, with the qubits in the order `measured`."""
        outcomes, total = np.arange(1 << len(measured)), np.zeros(1 << len(measured))
        for term in self.terms:
            total += term.values[outcome_of(outcomes, tuple(map(measured.index, term.qubits)))]
        return total

    def probabilities(self, states: Vectors) -> Floats:
        """Of each outcome, with the qubits in the order `qubits`."""
        turned, higher = split_off(states, self.qubits), len(states)
        for term in reversed(self.terms):
            turned = term.inverse @ turned.reshape(higher, len(term.values), -1)
            higher *= len(term.values)
        squares: Floats = np.square(np.abs(turned)).sum(axis=2).reshape(len(states), -1)
        return squares

    def levels(self) -> tuple[Floats, Floats]:
        """A few even weights, and each outcome's shares in the two on either side of its own."""
        weights = self.weights(self.qubits)
        levels, step = np.linspace(weights.min(), weights.max() + 1e-9, _LEVELS, retstep=True)
        return levels, np.maximum(1 - np.abs(weights[:, None] - levels) / step, 0)

    def circuit(self, num_qubits: int, num_labels: int) -> ReadoutCircuit:
        gates = [gate for term in self.terms for gate in exact_gates(term.inverse, term.qubits)]
        measured = tuple(sorted(self.qubits))
        return ReadoutCircuit(
            "\n\n".join([qasm_header(num_qubits), *gates]) + "\n",
            sum("cx" in gate for gate in gates),
            np.arange(1 << len(measured)),
            np.outer(self.weights(measured), np.eye(num_labels)[self.label]),
            None if len(measured) == num_qubits else measured,
        )


@dataclass(frozen=True)
class ExactSurrogate(Surrogate):
    """While it is built, a circuit's thousands of outcomes are pooled into `Group.levels`.

    That keeps every score exact and its shot noise nearly so. The bundle lists all outcomes.
    """

    groups: tuple[Group, ...]
    stored: tuple[ReadoutCircuit, ...]

    @property
    def depth(self) -> tuple[int, int]:
        return max((c.two_qubit_gates, c.qasm.count("cx")) for c in self.stored)

    def readout_circuits(self, num_qubits: int) -> tuple[ReadoutCircuit, ...]:
        return self.stored

    def stored_weights(self, num_qubits: int) -> Floats:
        return np.vstack([circuit.weights for circuit in self.stored])

    def expectations(self, states: States, workers: Workers) -> Floats:
        def pooled(group: Group) -> Floats:
            _, shares = group.levels()
            return np.concatenate([group.probabilities(p) @ shares for p in chunks(states.raw)])

        return np.concatenate(workers.map(pooled, self.groups), axis=1)


class Exact(Ansatz):
    layout = "per-label"

    def sizes(self) -> list[Size]:
        groups = self._groups()
        return [Size(len(groups), 1)] if groups else []

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        groups, bias = self._groups(), self.teacher.svm.bias
        weights = np.vstack([np.outer(g.levels()[0], np.eye(len(bias))[g.label]) for g in groups])
        stored = tuple(g.circuit(self.context.source.num_qubits, len(bias)) for g in groups)
        return ExactSurrogate((), (_LEVELS,) * len(groups), weights, bias, tuple(groups), stored)

    def _groups(self) -> list[Group]:
        kernel, svm, groups = self.teacher.kernel, self.teacher.svm, list[Group]()
        if not (
            isinstance(kernel, ProjectedKernel)
            and isinstance(self.context.data.states, DenseStates)
        ):
            return []
        most = min(_MAX_MEASURED, (_MAX_WEIGHTS // len(svm.bias) ** 2).bit_length() - 1)
        for label, spectra in enumerate(kernel.terms(svm)):
            for qubits, spectrum in zip(kernel.subsystems, spectra, strict=True):
                terms = (Term(qubits, spectrum.values, spectrum.vectors.conj()),)
                if groups and groups[-1].label == label and len(groups[-1].qubits + qubits) <= most:
                    groups[-1] = Group(label, groups[-1].terms + terms)
                else:
                    groups.append(Group(label, terms))
        return groups
