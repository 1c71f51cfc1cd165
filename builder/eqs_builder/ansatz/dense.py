"""Surrogates of state vectors, with adjoint gradients.

With the states after a gate as `ket`, and the loss's gradient with respect to them as `bra`, the
gradient with respect to the gate's turn is the anti-Hermitian part of their environment. Real gates
and states keep all of it real.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import cast

import numpy as np

from eqs_builder.ansatz.contract import Pace, Reading, Surrogate
from eqs_builder.arrays import Floats, Indices, Vectors, dagger
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.circuits.passes import Gates, walk_back
from eqs_builder.circuits.sequence import GateSequence, basis_states, chunks, to_stack
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_serve.bundle import ModelCircuit, ReadoutCircuit
from eqs_serve.engine.contract import outcome_of

_RATE, _FEW_GATES = 0.025, 40  # Past so many gates, the rate falls with the square root.
_WORTH_A_THREAD = 1 << 20  # amplitudes times gates


@dataclass(frozen=True)
class FirstOutcomes(Surrogate):
    """Each circuit lists its first few outcomes k. Those go through the gates, to give C|k⟩."""

    def expectations(self, states: States, workers: Workers) -> Floats:
        rows = self._rows(states.raw, workers)
        return np.asarray(np.square(np.abs(states.raw @ rows.conj().T), dtype=np.float64))

    def pace(self, states: States) -> Pace:
        batch = int(np.clip((1 << 23) // states.size, 16, 128))
        return Pace(batch, min((1 << 14) / states.size, 1) ** 0.5, _rate(self))

    def read(self, states: States, hardware: Hardware, workers: Workers) -> Reading:
        workers = _if_worth_it(workers, self.circuits[0], max(self.widths) * states.size)
        rows = self._rows(states.raw, workers)
        amplitudes = states.raw @ rows.conj().T

        def backward(pulls: Floats) -> Arrays:
            bras = self.split((amplitudes * pulls).conj().T @ states.raw)
            jobs = zip(bras, self.split(rows), self.circuits, strict=True)
            return {"gates": np.concatenate(workers.map(_turns, jobs))}

        return Reading(np.square(np.abs(amplitudes)), backward)

    def _rows(self, like: Vectors, workers: Workers) -> Vectors:
        def run(index: int) -> Vectors:
            basis = basis_states(np.arange(self.widths[index]), like.shape[1], like.dtype)
            return np.concatenate([self.circuits[index].apply(part) for part in chunks(basis)])

        return np.concatenate(workers.map(run, range(len(self.circuits))))


@dataclass(frozen=True)
class AllOutcomes(Surrogate):
    """One circuit, with a weight on every outcome of the `measured` qubits, or of all of them.

    The inputs go through the gates, to give C†|ψ⟩.
    """

    measured: tuple[int, ...] | None = field(default=None, kw_only=True)

    def expectations(self, states: States, workers: Workers) -> Floats:
        inverse = self.circuits[0].inverse()
        parts = workers.map(lambda part: self._pooled(inverse.apply(part)), chunks(states.raw))
        return np.concatenate(parts, dtype=np.float64)

    def pace(self, states: States) -> Pace:
        return pace_through(self, states, 128)

    def read(self, states: States, hardware: Hardware, workers: Workers) -> Reading:
        inverse = self.circuits[0].inverse()
        amplitudes, slopes = run_through(inverse, states, workers)

        def backward(pulls: Floats) -> Arrays:
            if self.measured is not None:
                pulls = pulls[:, _outcomes(self.measured, states.size)]
            return {"gates": of_inverses(inverse.gates, slopes(pulls))}

        return Reading(self._pooled(amplitudes), backward)

    def readout_circuits(self, num_qubits: int) -> tuple[ModelCircuit, ...]:
        (circuit,) = super().readout_circuits(num_qubits)
        return (replace(cast(ReadoutCircuit, circuit), measured=self.measured),)

    def _pooled(self, amplitudes: Vectors) -> Floats:
        squares: Floats = np.square(np.abs(amplitudes))
        if self.measured is None:
            return squares
        outcomes = _outcomes(self.measured, squares.shape[1])
        return np.array([np.bincount(outcomes, row) for row in squares], squares.dtype)


def pace_through(surrogate: Surrogate, states: States, most: int) -> Pace:
    """For one circuit that the inputs go through, at `most` so many at a time."""
    fewest = np.clip((1 << 20) // states.size, 4, 16)
    batch = int(np.clip((1 << 16) // states.size, fewest, most))
    return Pace(batch, min((1 << 16) / states.size, 1) ** 0.5, _rate(surrogate))


def run_through(
    circuit: GateSequence, states: States, workers: Workers
) -> tuple[Vectors, Callable[[Floats], Gates]]:
    """The amplitudes, and the way from slopes in their squares to those in the gates' turns."""
    workers = _if_worth_it(workers, circuit, states.raw.size)
    amplitudes = np.concatenate(workers.map(circuit.apply, chunks(states.raw)))

    def slopes(pulls: Floats) -> Gates:
        pairs = zip(chunks(amplitudes * pulls), chunks(amplitudes), strict=True)
        return np.asarray(np.sum(workers.map(_turns, [(*pair, circuit) for pair in pairs]), axis=0))

    return amplitudes, slopes


def of_inverses(gates: Gates, slopes: Gates) -> Gates:
    """The slopes of the circuit that undoes these gates: exp(Ω)·G undoes exp(−G†·Ω·G)·G†."""
    return np.asarray(-(dagger(gates) @ slopes @ gates)[::-1])


def _rate(surrogate: Surrogate) -> float:
    return float(_RATE * (_FEW_GATES / max(len(surrogate.circuits[0]), _FEW_GATES)) ** 0.5)


def _if_worth_it(workers: Workers, circuit: GateSequence, amplitudes: int) -> Workers:
    return workers if amplitudes * len(circuit) >= _WORTH_A_THREAD else workers.serially()


def _turns(job: tuple[Vectors, Vectors, GateSequence]) -> Gates:
    bra, ket, circuit = job
    pairs = zip(chunks(bra), chunks(ket), strict=True)
    found = [walk_back(to_stack(a), to_stack(b), circuit.gates, circuit.pairs) for a, b in pairs]
    total: Gates = np.sum(found, axis=0)
    return np.asarray(total - dagger(total))


@lru_cache(maxsize=1)
def _outcomes(measured: tuple[int, ...], size: int) -> Indices:
    return outcome_of(np.arange(size), measured)
