"""A bundle's circuits as a surrogate again, to adapt it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqs_builder.ansatz.contract import Surrogate
from eqs_builder.ansatz.dense import AllOutcomes, FirstOutcomes
from eqs_builder.ansatz.layers import parities
from eqs_builder.ansatz.staircases.surrogate import FLIPS, StaircaseSurrogate
from eqs_builder.arrays import Floats
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.circuits.synthesis import from_qasm
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States, WideStates
from eqs_serve.bundle import Bundle, ReadoutCircuit
from eqs_serve.errors import BundleError, InputError


@dataclass(frozen=True, kw_only=True)
class Reweighted(Surrogate):
    """New weights on circuits that stay as they are. Its states are their `Frequencies`."""

    readouts: tuple[ReadoutCircuit, ...]

    @property
    def depth(self) -> tuple[int, int]:
        return max((c.two_qubit_gates, c.qasm.count("cx")) for c in self.readouts)

    def probabilities(self, states: States, workers: Workers) -> Floats:
        return np.asarray(states.raw)

    def readout_circuits(self, num_qubits: int) -> tuple[ReadoutCircuit, ...]:
        parts = zip(self.readouts, self.split(self.weights), strict=True)
        return tuple(replace(circuit, weights=weights) for circuit, weights in parts)


def reopened(bundle: Bundle, tunes_gates: bool) -> Surrogate:
    readouts, is_wide = bundle.circuits, bundle.simulator == WideStates.simulator
    widths, circuits = (
        tuple(len(circuit.outcomes) for circuit in readouts),
        tuple[GateSequence, ...](),
    )
    try:
        if len(readouts) > 1 and any(circuit.measured for circuit in readouts):
            raise InputError("it has several circuits, and measures only some qubits")
        circuits = tuple(map(_staircase_of if is_wide else _gates_of, readouts))
    except InputError as error:  # Another tool wrote it.
        if tunes_gates:
            raise BundleError(f"this bundle's gates cannot be tuned: {error}") from None
    parts: Any = circuits, widths, np.concatenate([c.weights for c in readouts]), bundle.bias
    is_local = bundle.measured.get("readout") == "local"
    basis = parities(widths[0].bit_length() - 1) if is_local else None
    if not tunes_gates:
        return Reweighted(*parts, readouts=readouts, basis=basis)
    if readouts[0].measured or (widths == (1 << bundle.num_qubits,) and not is_wide):
        return AllOutcomes(*parts, measured=readouts[0].measured, basis=basis)
    return StaircaseSurrogate(*parts) if is_wide else FirstOutcomes(*parts)


def _gates_of(circuit: ReadoutCircuit) -> GateSequence:
    outcomes = circuit.outcomes.tolist()
    expected = len(outcomes) if circuit.measured is None else 1 << len(circuit.measured)
    if outcomes != [*range(expected)] or circuit.flips:
        raise InputError("it lists other outcomes than the first few")
    return from_qasm(circuit.qasm).inverse()


def _staircase_of(circuit: ReadoutCircuit) -> GateSequence:
    found = from_qasm(circuit.qasm).inverse()
    line = np.arange(len(found)) % found.pairs.max()
    is_staircase = line[-1] == line.max() and (found.pairs == line[:, None] + (0, 1)).all()
    if circuit.flips != FLIPS or circuit.outcomes.any() or not is_staircase:
        raise InputError("its circuits are not the staircases that eqs build writes")
    return found
