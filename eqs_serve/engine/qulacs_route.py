"""Qulacs as an `Engine`: double precision, gate by gate, and its own sampling."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import qulacs
from numpy.typing import NDArray

from eqs_serve.engine.contract import Distribution, Floats, Measurement, Subsystems, outcome_of
from eqs_serve.engine.dense.engine import DenseEngine, listed_probabilities
from eqs_serve.engine.dense.simulator import num_amplitudes
from eqs_serve.errors import InputError
from eqs_serve.qasm.circuit import Circuit, qubits_of

_MAX_SHOTS = 10**7
_SLOWDOWN = 30  # beside the dense engine


class QulacsEngine(DenseEngine):
    is_compiled = False

    def prepare(self, circuit: Circuit) -> Any:
        return run_qulacs(circuit)

    def seconds(self, circuit: Circuit) -> float:
        return _SLOWDOWN * super().seconds(circuit)

    def readout(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        @functools.cache
        def circuits(width: int) -> list[Any]:
            return [to_qulacs(measurement.circuit.widened(width)) for measurement in measurements]

        circuits(measurements[0].circuit.num_qubits)
        return lambda state: _Measured(state, circuits(state.get_qubit_count()), measurements)

    def overlaps(self, stored: NDArray[np.complex64]) -> Callable[[Any], Floats]:
        overlaps = super().overlaps(stored)
        return lambda state: overlaps(state.get_vector().astype(np.complex64))

    def reduced(self, state: Any, subsystems: Subsystems) -> NDArray[np.complex64]:
        return super().reduced(state.get_vector(), subsystems)


class _Measured:
    def __init__(self, state: Any, circuits: list[Any], measurements: Sequence[Measurement]):
        self._finals = [(measurement, state.copy()) for measurement in measurements]
        for circuit, (_, final) in zip(circuits, self._finals, strict=True):
            circuit.update_quantum_state(final)
        parts = [listed_probabilities(m)(final.get_vector()) for m, final in self._finals]
        self.probabilities = np.concatenate(parts)

    def draw(self, shots: int, generator: np.random.Generator | None, counts: Floats) -> None:
        if shots > _MAX_SHOTS:
            raise InputError(f"the Qulacs back end draws at most {_MAX_SHOTS:,} shots")
        generator, found = np.random.default_rng(generator), []
        for (_, outcomes, qubits, _), final in self._finals:
            samples = np.array(final.sampling(shots, int(generator.integers(2**31))), np.int64)
            tallied = np.bincount(outcome_of(samples, qubits), minlength=max(outcomes) + 1)
            found.append(tallied[outcomes])
        counts += np.concatenate(found)


def to_qulacs(circuit: Circuit) -> Any:
    """The same circuit as a `qulacs.QuantumCircuit`."""
    converted = qulacs.QuantumCircuit(circuit.num_qubits)
    for matrix, targets, controls, values in circuit:
        gate = qulacs.gate.DenseMatrix(list(targets), matrix)
        for qubit in qubits_of(controls):
            gate.add_control_qubit(qubit, values >> qubit & 1)
        converted.add_gate(gate)
    return converted


def run_qulacs(circuit: Circuit) -> Any:
    """The normalized `qulacs.QuantumState` that `circuit` prepares."""
    num_amplitudes(circuit)  # Qulacs would try to allocate any number.
    state = qulacs.QuantumState(circuit.num_qubits)
    if circuit.initial is not None:
        state.load(circuit.initial.tolist())
    to_qulacs(circuit).update_quantum_state(state)
    state.normalize(state.get_squared_norm())
    return state
