"""The dense simulator as an `Engine`. Its state is a vector of 2ⁿ amplitudes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import (
    Bits,
    Distribution,
    Engine,
    Floats,
    Measurement,
    Subsystems,
    outcome_of,
)
from eqs_serve.engine.dense.lanes import LanePlan, plan_lanes
from eqs_serve.engine.dense.overlaps import Overlaps
from eqs_serve.engine.dense.sampling import VectorBits
from eqs_serve.engine.dense.simulator import State, num_amplitudes, simulate
from eqs_serve.engine.dense.subsystems import reduced_states
from eqs_serve.engine.multinomial import Multinomial
from eqs_serve.jit import compiled
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants

_MAX_ROW_BYTES = 1 << 30
_BATCH_AMPLITUDES = 1 << 17  # A batch should stay in the processor's caches.
_SECONDS_A_GATE, _SECONDS_AN_AMPLITUDE = 1e-7, 1.2e-10
_WIDE_GATE_FACTOR = 8  # for each row of a gate on three or more qubits, which is not vectorized


class DenseEngine(Engine):
    is_compiled = True
    _planned: tuple[Circuit | None, LanePlan | None] = None, None  # A model has one encoder.

    def prepare(self, circuit: Circuit) -> Any:
        return simulate(circuit)

    def prepare_all(self, circuits: Variants) -> Any:
        if circuits.initial is not None and not len(circuits.blank):
            return circuits.initial
        blank, plan = self._planned
        if blank is not circuits.blank:
            blank, plan = self._planned = circuits.blank, plan_lanes(circuits.blank, circuits.slots)
        if plan is None or circuits.initial is not None:
            return super().prepare_all(circuits)
        return plan.run(circuits.matrices)

    def batch_size(self, num_qubits: int) -> int:
        return max(_BATCH_AMPLITUDES >> num_qubits, 1)

    def seconds(self, circuit: Circuit) -> float:
        operations = circuit.operations
        passes = _passes(operations)
        amplitudes = (passes + 16) * num_amplitudes(circuit)  # Making the state costs passes too.
        return len(operations) * _SECONDS_A_GATE + amplitudes * _SECONDS_AN_AMPLITUDE

    def listed(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        """⟨k|C†|ψ⟩ is a dot product with the row C|k⟩, if that is cheaper than running C†."""
        starts = np.cumsum([0, *(len(m.outcomes) for m in measurements)])
        num_rows, size = int(starts[-1]), num_amplitudes(measurements[0].circuit)
        # A row costs about as much as a fused gate, and about ten statements make one such gate.
        num_gates = sum(len(m.circuit) // 10 + 16 for m in measurements)
        is_cheap = num_rows <= 2 * num_gates or num_rows * size <= 1 << 19
        fits = 8 * num_rows * size <= _MAX_ROW_BYTES
        if is_cheap and fits and all(m.qubits is None for m in measurements):
            overlaps = Overlaps(_rows(measurements, num_rows, size))
            return lambda states: Multinomial(overlaps(states), starts)
        pairs = [(m.circuit, listed_probabilities(m)) for m in measurements]

        def run_each(state: State) -> Floats:
            return np.concatenate([listed(simulate(circuit, state)) for circuit, listed in pairs])

        return lambda states: Multinomial(np.array(list(map(run_each, states))), starts)

    def sampler(self, circuit: Circuit) -> Callable[[Any], Bits]:
        return lambda state: VectorBits(np.square(np.abs(simulate(circuit, state))))

    def overlaps(self, stored: NDArray[np.complex64]) -> Callable[[Any], Floats]:
        return Overlaps(stored)

    def fidelity(self, first: Any, second: Any) -> float:
        """Summed in pieces, as a long sum in single precision loses digits."""
        pairs = (state.reshape(-1, min(len(state), 1 << 10)) for state in (first, second))
        return float(abs(np.vecdot(*pairs).sum(dtype=np.complex128)) ** 2)

    def reduced(self, states: Any, subsystems: Subsystems) -> NDArray[np.complex64]:
        return reduced_states(np.asarray(states), subsystems)


@compiled
def _passes(operations: NDArray[Any]) -> int:
    """The gates' cost, in passes over the state."""
    passes = len(operations)
    for index in range(len(operations)):
        targets, controls = operations[index].num_targets, operations[index].num_controls
        if targets + controls > 2:
            passes += _WIDE_GATE_FACTOR << targets
    return passes


def listed_probabilities(measurement: Measurement) -> Callable[[State], Floats]:
    """The function from the amplitudes after the circuit to the chances of the listed outcomes."""
    listed, qubits = np.array(measurement.outcomes), measurement.qubits
    if qubits is None:
        return lambda amplitudes: np.square(np.abs(amplitudes[listed]), dtype=np.float64)
    return lambda amplitudes: np.bincount(
        outcome_of(np.arange(len(amplitudes)), qubits), np.abs(amplitudes) ** 2
    )[listed].astype(np.float64)


def _rows(measurements: Sequence[Measurement], num_rows: int, size: int) -> NDArray[np.complex64]:
    rows = np.zeros((num_rows, size), np.complex64)
    unfilled = iter(rows)
    for circuit, outcomes, *_ in measurements:
        inverse = circuit.inverse()
        for outcome, row in zip(outcomes, unfilled, strict=False):
            row[outcome] = 1
            row[:] = simulate(inverse, row)
    return rows
