"""A surrogate of staircases. Each has two weights: on all zeros, and on any one flipped bit."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from eqs_builder.ansatz.contract import Pace, Reading, Surrogate
from eqs_builder.ansatz.staircases.gates import (
    Gates,
    by_pair,
    by_step,
    environments,
    from_sequences,
    partial_windows,
)
from eqs_builder.ansatz.staircases.gradients import read_out, window_slopes
from eqs_builder.arrays import Floats, dagger, pieces
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_serve.bundle import ReadoutCircuit
from eqs_serve.engine import NATURAL, Order
from eqs_serve.engine.mps.staircase import Staircases

FLIPS = (0, 1)
_CHUNK_STATES, _BATCH = 256, 64
_RATE, _FEWEST_QUBITS = 0.25, 12  # The rate is shared among the qubits, as all turns add up.
_WORTH_THREADS, _PARTS = 1 << 12, 4  # a state's numbers times a bond's square; parts of a batch
_MISREAD_EVERY = 3  # inputs of a batch
_MOST_FLIPS = 1.5  # in a shot, on average. Beyond that, two weights cannot make up for them.


@dataclass(frozen=True)
class StaircaseSurrogate(Surrogate):
    """Its circuits act on the sites of `order`, and are stored with the qubits there."""

    order: Order = NATURAL

    def expectations(self, states: States, workers: Workers) -> Floats:
        staircases = Staircases(partial_windows(by_step(from_sequences(self.circuits)))[-1])
        parts = (states[rows].raw for rows in pieces(np.arange(len(states)), _CHUNK_STATES))
        return np.concatenate(workers.map(staircases.probabilities, parts)).reshape(len(states), -1)

    def pace(self, states: States) -> Pace:
        layers = len(self.circuits[0]) // (states.num_qubits - 1)
        # Each layer makes a step several times as slow.
        return Pace(_BATCH, 0.5 ** (layers - 1), _RATE / max(states.num_qubits, _FEWEST_QUBITS))

    def read(self, states: States, hardware: Hardware, workers: Workers) -> Reading:
        """Some of the inputs have bits misread, so that answers hold with that and without."""
        gates, qubits = from_sequences(self.circuits), states.num_qubits
        staircases = Staircases(partial_windows(steps := by_step(gates))[-1])
        is_large = states.size << 2 * staircases.layers >= _WORTH_THREADS
        each = workers.map if is_large else workers.serially().map
        parts = np.array_split(np.arange(len(states)), min(_PARTS, len(states)) if is_large else 1)
        read = each(lambda rows: read_out(staircases, states[rows].raw), parts)
        exact, errors = np.concatenate([found for found, _ in read]), np.zeros(len(states))
        errors[::_MISREAD_EVERY] = min(hardware.readout_error, _MOST_FLIPS / qubits)
        mixing, inflow = misreading(exact, errors, qubits)

        def backward(pulls: Floats) -> Arrays:
            pulls = pulls.reshape(exact.shape) @ mixing.mT

            def of_part(index: int) -> Gates:
                rows = parts[index]
                return window_slopes(staircases, states[rows].raw, read[index][1], pulls[rows])

            windows = np.sum(each(of_part, range(len(parts))), axis=0)
            is_real = not (np.iscomplexobj(gates) or windows.imag.any())
            turns = by_pair(environments(steps, windows.real if is_real else windows)) @ dagger(
                gates
            )
            return {"gates": (turns - dagger(turns)).reshape(-1, 4, 4)}

        return Reading(
            (exact @ mixing + inflow).reshape(len(states), -1), backward, mixing[:, 0, :1]
        )

    def readout_circuits(self, num_qubits: int) -> tuple[ReadoutCircuit, ...]:
        line = self.order.line(num_qubits)
        by_qubit = replace(self, circuits=tuple(c.renumbered(line) for c in self.circuits))
        plain = cast(tuple[ReadoutCircuit, ...], Surrogate.readout_circuits(by_qubit, num_qubits))
        zeros = np.zeros(len(FLIPS), np.int64)
        return tuple(replace(circuit, outcomes=zeros, flips=FLIPS) for circuit in plain)


def misreading(exact: Floats, errors: Floats, num_qubits: int) -> tuple[Floats, Floats]:
    """What is seen of (samples, circuits, 2) is ``exact @ mixing + inflow``.

    The inflow is from outcomes with two 1s, whose probability is guessed as if bits were
    independent.
    """
    odds, kept = errors / (1 - errors), (1 - errors)[:, None, None] ** num_qubits
    rows = [[np.ones_like(odds), num_qubits * odds], [odds, 1 + (num_qubits - 1) * odds**2]]
    pairs = np.minimum(exact[..., 1] ** 2 / (2 * exact[..., 0] + 1e-20), 1 - exact.sum(axis=2))
    shares = np.column_stack([odds**2, 2 * odds])[:, None]
    return kept * np.moveaxis(np.array(rows), 2, 0), kept * pairs.clip(0)[..., None] * shares
