"""A surrogate while it is being built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from eqs_builder.arrays import Floats, Indices, States, pieces
from eqs_builder.circuits.sequence import GateSequence, basis_states
from eqs_builder.circuits.synthesis import from_qasm, to_qasm
from eqs_builder.runtime.workers import Workers
from eqs_serve.bundle import ReadoutCircuit
from eqs_serve.engine.contract import outcome_of
from eqs_serve.errors import InputError

_CHUNK_AMPLITUDES = 1 << 14  # States go through a circuit in chunks that stay in the cache.


@dataclass(frozen=True, slots=True)
class Surrogate:
    """score = bias + probabilities @ weights, over the first `widths[c]` outcomes of each C†.

    Attributes:
        measured: If given, there is one circuit, with a weight on all outcomes of these qubits.
        basis: If given, tuning keeps the weights in the span of these orthogonal columns.
    """

    circuits: tuple[GateSequence, ...]
    widths: tuple[int, ...]
    weights: Floats  # (sum of widths, labels)
    bias: Floats  # (labels,)
    measured: tuple[int, ...] | None = field(default=None, kw_only=True)
    basis: Floats | None = field(default=None, kw_only=True)

    @classmethod
    def unweighted(
        cls, circuits: Sequence[GateSequence], widths: Sequence[int], num_labels: int
    ) -> "Surrogate":
        return cls(
            tuple(circuits),
            tuple(widths),
            np.zeros((sum(widths), num_labels)),
            np.zeros(num_labels),
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, States]) -> "Surrogate":
        cuts = np.cumsum(arrays["lengths"])[:-1]
        circuits = map(
            GateSequence, np.split(arrays["gates"], cuts), np.split(arrays["pairs"], cuts)
        )
        return cls(
            tuple(circuits), tuple(arrays["widths"].tolist()), arrays["weights"], arrays["bias"]
        )

    @classmethod
    def gates_of(cls, circuit: ReadoutCircuit) -> GateSequence:
        """The C behind one of `readout_circuits`. Raises `InputError` for any other circuit."""
        outcomes = circuit.outcomes.tolist()
        expected = len(outcomes) if circuit.measured is None else 1 << len(circuit.measured)
        if outcomes != [*range(expected)] or circuit.flips:
            raise InputError("it lists other outcomes than the first few")
        return from_qasm(circuit.qasm).inverse()

    def to_arrays(self) -> dict[str, States]:
        return {
            "gates": np.concatenate([circuit.gates for circuit in self.circuits]),
            "pairs": np.concatenate([circuit.pairs for circuit in self.circuits]),
            "lengths": np.array([len(circuit) for circuit in self.circuits]),
            "widths": np.array(self.widths),
            "weights": self.weights,
            "bias": self.bias,
        }

    @property
    def num_gates(self) -> int:
        return sum(map(len, self.circuits))

    def split(self, array: States, axis: int = 0) -> list[States]:
        """One part for each circuit, along the axis that runs over all listed outcomes."""
        return np.split(array, np.cumsum(self.widths)[:-1], axis=axis)

    def reads_everything(self, states: States) -> bool:
        """Whether it is cheaper to run the inputs through C† than the outcomes through C."""
        return self.measured is not None or self.widths == (states.shape[1],)

    def learns_from_blends(self, states: States) -> bool:
        """With a free weight on every outcome, it could learn the samples by heart."""
        return self.reads_everything(states) and self.basis is None

    def pooled(self, squares: Floats) -> Floats:
        """From the probabilities of all basis states to those of the measured qubits' outcomes."""
        if self.measured is None:
            return squares
        outcomes = _outcomes(self.measured, squares.shape[1])
        return np.array([np.bincount(outcomes, row) for row in squares], squares.dtype)

    def unpooled(self, values: Floats, size: int) -> Floats:
        """The transpose of `pooled`: each of `size` basis states gets the value of its outcome."""
        return values if self.measured is None else values[:, _outcomes(self.measured, size)]

    def terms(self, probabilities: Floats) -> Floats:
        """What the free parameters of the weights multiply."""
        return probabilities if self.basis is None else probabilities @ self.basis

    def weights_from(self, parameters: Floats) -> Floats:
        return parameters if self.basis is None else self.basis @ parameters

    def parameters(self) -> Floats:
        """The inverse of `weights_from`."""
        basis = self.basis
        return self.weights if basis is None else (basis / (basis**2).sum(axis=0)).T @ self.weights

    def readout_circuits(self, num_qubits: int) -> tuple[ReadoutCircuit, ...]:
        """Each C† as a bundle stores it."""
        return tuple(
            ReadoutCircuit(
                to_qasm(circuit.inverse(), num_qubits),
                len(circuit) if num_qubits > 1 else 0,
                np.arange(len(weights)),
                weights,
                self.measured,
            )
            for circuit, weights in zip(self.circuits, self.split(self.weights), strict=True)
        )

    def rows(self, like: States, workers: Workers) -> States:
        """C|k⟩ for each listed outcome."""

        def run(index: int) -> States:
            basis = basis_states(np.arange(self.widths[index]), like.shape[1], like.dtype)
            return np.concatenate([self.circuits[index].apply(part) for part in chunks(basis)])

        return np.concatenate(workers.map(run, range(len(self.circuits))))

    def probabilities(self, states: States, workers: Workers) -> Floats:
        """(samples, listed outcomes)"""
        if self.reads_everything(states):
            inverse = self.circuits[0].inverse()
            parts = workers.map(lambda s: self.pooled(_squares(inverse.apply(s))), chunks(states))
            return np.concatenate(parts)
        return _squares(states @ self.rows(states, workers).conj().T)

    def scores(self, probabilities: Floats) -> Floats:
        return self.bias + probabilities @ self.weights

    def shot_scores(
        self, probabilities: Floats, shots: int, generator: np.random.Generator
    ) -> Floats:
        """The scores after one multinomial draw for each sample and circuit."""
        counts = []
        for part in self.split(probabilities, axis=1):
            table = np.pad(part / np.maximum(part.sum(axis=1, keepdims=True), 1), ((0, 0), (0, 1)))
            counts.append(generator.multinomial(shots, table)[:, :-1])
        return self.scores(np.concatenate(counts, axis=1) / shots)


def _squares(amplitudes: States) -> Floats:
    return np.asarray(np.square(np.abs(amplitudes), dtype=np.float64))


@lru_cache(maxsize=1)
def _outcomes(measured: tuple[int, ...], size: int) -> Indices:
    return outcome_of(np.arange(size), measured)


def chunks(states: States) -> list[States]:
    return pieces(states, _CHUNK_AMPLITUDES // states.shape[1])
