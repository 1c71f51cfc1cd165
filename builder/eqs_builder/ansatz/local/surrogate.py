"""What all surrogates with a local readout share."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np

from eqs_builder.ansatz.contract import Surrogate
from eqs_builder.ansatz.observed import Observed, Shots
from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.circuits.passes import Gates
from eqs_builder.circuits.sequence import turned
from eqs_builder.circuits.synthesis import to_qasm, u3_qasm
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_serve.bundle import LocalCircuit, ModelCircuit, ReadoutCircuit
from eqs_serve.bundle.circuits import WeighedCircuit
from eqs_serve.engine.terms import Terms

SHOTS = 32  # of each input, which show the noise of any number of them
_AT_A_TIME = 128  # inputs
# Up to here a bundle lists every outcome. That is the quickest to serve, and any release reads it.
MOST_LISTED = 12


@dataclass(frozen=True, kw_only=True)
class LocalSurrogate(Surrogate):
    """One circuit, with a weight on each of its `terms`."""

    terms: Terms
    readout: ClassVar[str] = "local"
    knows_outliers: ClassVar[bool] = False

    def shots(
        self, states: States, workers: Workers, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The expectations, and the signs of some shots, (inputs, `SHOTS`, qubits).

        Where no more is known of the states, their qubits are drawn independently.
        """
        found = self.expectations(states, workers)
        return found, self._independent(found, SHOTS, generator)

    def observe(self, states: States, workers: Workers, generator: np.random.Generator) -> Observed:
        def run(job: tuple[Indices, np.random.Generator]) -> tuple[Floats, Floats]:
            found, signs = self.shots(states[job[0]], workers.serially(), job[1])
            return self.scores(found), self.scores(self.terms.values(signs))

        parts = pieces(np.arange(len(states)), _AT_A_TIME)
        found = workers.map(run, zip(parts, generator.spawn(len(parts)), strict=True))
        return Shots(*map(np.concatenate, zip(*found, strict=True)))

    def noise(self, expectations: Floats, generator: np.random.Generator) -> tuple[Floats, Any]:
        """The difference of two shots, with qubits that are taken to be independent."""
        values = self.terms.values(self._independent(expectations, 2, generator))
        return (values[:, 0] - values[:, 1]) * np.float32(0.5**0.5), 0

    def at_random(self, num_qubits: int) -> Floats | float:
        return self.terms.values(np.zeros(num_qubits, np.float32))

    def variances(self, expectations: Floats) -> Floats:
        noise = self.noise(expectations, np.random.default_rng(0))[0]
        return np.asarray(np.square(noise).mean(axis=0))

    def stored(self, circuit: LocalCircuit) -> ModelCircuit:
        if len(self.terms.centres) > MOST_LISTED or len(self.terms.sums):
            return circuit
        weights = table_of(self.terms) @ circuit.weights
        outcomes = np.arange(len(weights))
        return ReadoutCircuit(circuit.qasm, circuit.two_qubit_gates, outcomes, weights)

    def stored_weights(self, num_qubits: int) -> Floats:
        return cast(WeighedCircuit, self.readout_circuits(num_qubits)[0]).weights

    def _independent(self, expectations: Floats, shots: int, generator: np.random.Generator) -> Any:
        size, width = len(expectations), len(self.terms.centres)
        zeros = (1 + expectations[:, None, :width] + self.terms.centres) / 2
        is_zero = generator.random((size, shots, width), np.float32) < zeros
        return 2 * is_zero.astype(np.float32) - 1


@dataclass(frozen=True, kw_only=True)
class Turned(LocalSurrogate):
    """C† runs, which may have no gate, and then each qubit is turned to its axis."""

    turns: Gates  # (qubits, 2, 2)

    @property
    def depth(self) -> tuple[int, int]:
        return len(self.circuits[0]), self._qasm().count("cx")

    def readout_circuits(self, num_qubits: int) -> tuple[ModelCircuit, ...]:
        gates = len(self.circuits[0])
        return (self.stored(LocalCircuit(self._qasm(), gates, self.terms, self.weights)),)

    @property
    def parameters(self) -> Arrays:
        return super().parameters | {"turns": self.turns, "sums": self.terms.sums}

    def with_parameters(self, parameters: Arrays) -> Self:
        terms = replace(self.terms, sums=parameters["sums"])
        return replace(super().with_parameters(parameters), turns=parameters["turns"], terms=terms)

    def moved(self, steps: Arrays) -> Self:
        """Each sum keeps the length 1, so that its weights alone say how much it counts."""
        found = self.parameters
        for name in steps.keys() - {"sums"}:
            found[name] = turned(found[name], steps[name])
        sums = found["sums"] + steps.get("sums", 0) / np.sqrt(len(self.turns))
        return self.with_parameters(found | {"sums": sums / np.linalg.norm(sums, axis=1)[:, None]})

    def _qasm(self) -> str:
        """The turns are the last paragraph."""
        turns = "\n".join(u3_qasm(turn, qubit) for qubit, turn in enumerate(self.turns))
        return f"{to_qasm(self.circuits[0].inverse(), len(self.turns))}\n{turns}\n"


def table_of(terms: Terms) -> Floats:
    """(outcomes, terms), for few qubits."""
    width = len(terms.centres)
    return terms.values(1.0 - 2 * (np.arange(1 << width)[:, None] >> np.arange(width) & 1))
