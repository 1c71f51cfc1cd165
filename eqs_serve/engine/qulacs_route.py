"""Qulacs as an `Engine`: double precision, gate by gate, and its own sampling."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import qulacs
from numpy.typing import NDArray

from eqs_serve.engine.contract import (
    Bits,
    Distribution,
    Engine,
    Floats,
    Integers,
    Measurement,
    Subsystems,
    outcome_of,
)
from eqs_serve.engine.dense.engine import DenseEngine, listed_probabilities
from eqs_serve.engine.dense.sampling import VectorBits
from eqs_serve.engine.dense.simulator import num_amplitudes
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import InputError
from eqs_serve.qasm.circuit import Circuit, qubits_of

_MAX_SHOTS = 10**7
_SLOWDOWN = 30  # beside the dense engine


class QulacsEngine(DenseEngine):
    is_compiled = False
    prepare_all, batch_size = Engine.prepare_all, Engine.batch_size

    def prepare(self, circuit: Circuit) -> Any:
        return run_qulacs(circuit)

    def seconds(self, circuit: Circuit) -> float:
        return _SLOWDOWN * super().seconds(circuit)

    def listed(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        circuits = [to_qulacs(measurement.circuit) for measurement in measurements]

        def finals(state: Any) -> list[Any]:
            copies = [state.copy() for _ in measurements]
            for circuit, final in zip(circuits, copies, strict=True):
                circuit.update_quantum_state(final)
            return copies

        return lambda states: _Measured(list(map(finals, states)), measurements)

    def sampler(self, circuit: Circuit) -> Callable[[Any], Bits]:
        converted = to_qulacs(circuit)

        def bits(state: Any) -> Bits:
            converted.update_quantum_state(final := state.copy())
            return VectorBits(np.square(np.abs(final.get_vector())).astype(np.float32))

        return bits

    def overlaps(self, stored: NDArray[np.complex64]) -> Callable[[Any], Floats]:
        overlaps = super().overlaps(stored)
        return lambda states: overlaps([s.get_vector().astype(np.complex64) for s in states])

    def reduced(self, states: Any, subsystems: Subsystems) -> NDArray[np.complex64]:
        return super().reduced([state.get_vector() for state in states], subsystems)


class _Measured:
    def __init__(self, finals: list[list[Any]], measurements: Sequence[Measurement]):
        self._finals, self._measurements = finals, measurements
        self._starts = np.cumsum([0, *(len(m.outcomes) for m in measurements)])
        listing = list(map(listed_probabilities, measurements))
        self.expectations = np.array(
            [
                np.concatenate(
                    [f(final.get_vector()) for f, final in zip(listing, row, strict=True)]
                )
                for row in finals
            ]
        )

    def draw(self, wanted: Integers, streams: Streams, sums: Floats, shots: Integers) -> None:
        if wanted.max() > _MAX_SHOTS:
            raise InputError(f"the Qulacs back end draws at most {_MAX_SHOTS:,} shots")
        for row, index in np.argwhere(wanted).tolist():
            measurement, final = self._measurements[index], self._finals[row][index]
            seed = int(np.random.default_rng(streams.generator(row)).integers(2**31))
            samples = np.array(final.sampling(int(wanted[row, index]), seed), np.int64)
            outcomes, found = measurement.outcomes, outcome_of(samples, measurement.qubits)
            tallied = np.bincount(found, minlength=max(outcomes) + 1)
            sums[row, self._starts[index] : self._starts[index + 1]] += tallied[outcomes]
        shots += wanted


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
