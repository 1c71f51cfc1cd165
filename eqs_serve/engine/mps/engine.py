"""The matrix product state simulator as an `Engine`."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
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
from eqs_serve.engine.mps.cost import most_seconds
from eqs_serve.engine.mps.densities import site_densities
from eqs_serve.engine.mps.order import NATURAL, Order
from eqs_serve.engine.mps.overlaps import Bras
from eqs_serve.engine.mps.sampling import ChainBits
from eqs_serve.engine.mps.simulator import simulate
from eqs_serve.engine.mps.staircase import MAX_LAYERS, Staircases, windows_of
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.engine.multinomial import Multinomial
from eqs_serve.errors import BundleError, InputError, QasmError
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Circuit

_BATCH_NUMBERS = 1 << 23  # if every bond were as large as it may be


class MpsEngine(Engine):
    """Its states have their qubits in `order`. All else is in the circuits' own numbering."""

    is_compiled = True

    def __init__(self, limits: Limits = DEFAULT_LIMITS, order: Order = NATURAL) -> None:
        self.limits, self.order = limits, order

    def prepare(self, circuit: Circuit) -> Any:
        return simulate(self.order.placed(circuit), self.limits)

    def batch_size(self, num_qubits: int) -> int:
        return max(_BATCH_NUMBERS // (2 * num_qubits * self.limits.max_bond**2), 1)

    def seconds(self, circuit: Circuit) -> float:
        return most_seconds(self.order.placed(circuit), self.limits)

    def listed(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        """Each circuit must undo a staircase along the line, and measure all its qubits."""
        measurements = [self._placed(measurement) for measurement in measurements]
        lanes: dict[tuple[int, int], int] = {}
        listed = [
            2 * lanes.setdefault((index, outcome), len(lanes)) + flips
            for index, measurement in enumerate(measurements)
            for outcome, flips in zip_longest(measurement.outcomes, measurement.flips, fillvalue=0)
        ]
        windows, places = _windows(measurements), np.array(listed)
        staircases = Staircases(windows[[index for index, _ in lanes]], [k for _, k in lanes])
        starts = np.cumsum([0, *(len(m.outcomes) for m in measurements)])

        def distribution(states: Any) -> Distribution:
            found = staircases.probabilities(_joined(states))
            return Multinomial(found.reshape(len(found), -1).take(places, axis=1), starts)

        return distribution

    def sampler(self, circuit: Circuit) -> Callable[[Any], Bits]:
        run = self.after(circuit)
        return lambda state: self.order.by_qubit(ChainBits(run(state)))

    def after(self, circuit: Circuit) -> Callable[[MatrixProductStates], MatrixProductStates]:
        """The function that runs one of a model's own circuits on a state."""
        placed = self.order.placed(circuit)

        def run(state: MatrixProductStates) -> MatrixProductStates:
            try:
                return simulate(placed, self.limits, state)
            except QasmError as error:  # Its line is none of the input's.
                raise InputError(f"with the model's own gates after it, {error.reason}") from None

        return run

    def overlaps(self, stored: MatrixProductStates) -> Callable[[Any], Floats]:
        bras = Bras(stored)
        return lambda states: np.square(np.abs(bras(_joined(states))), dtype=np.float64)

    def fidelity(self, first: Any, second: Any) -> float:
        return float(self.overlaps(first)([second])[0, 0])

    def reduced(self, states: Any, subsystems: Subsystems) -> NDArray[np.complex64]:
        if any(len(qubits) != 1 for qubits in subsystems):
            raise BundleError("a projected kernel on several qubits needs the simulator dense")
        by_qubit = site_densities(_joined(states))[:, self.order.sites]
        found = by_qubit[:, [qubit for (qubit,) in subsystems]]
        return np.ascontiguousarray(found.reshape(len(found), -1), np.complex64)

    def _placed(self, measurement: Measurement) -> Measurement:
        line = self.order.line(measurement.circuit.num_qubits).tolist()
        outcomes = [outcome_of(outcome, line) for outcome in measurement.outcomes]
        return measurement._replace(
            circuit=self.order.placed(measurement.circuit), outcomes=outcomes
        )


def _joined(states: Sequence[MatrixProductStates]) -> MatrixProductStates:
    """A batch as one, so that what it is compared with is fetched from memory once."""
    return states[0] if len(states) == 1 else MatrixProductStates.join(states)


def _windows(measurements: Sequence[Measurement]) -> NDArray[np.complex128]:
    for layers in range(1, MAX_LAYERS + 1) if all(m.qubits is None for m in measurements) else ():
        found = []
        for measurement in measurements:
            if (windows := windows_of(measurement.circuit, layers)) is None:
                break
            found.append(windows)
        else:
            return np.array(found)
    raise BundleError(
        f"the simulator mps reads circuits that descend the line of qubits up to {MAX_LAYERS} "
        "times, with gates on neighbours, and that measure every qubit"
    )
