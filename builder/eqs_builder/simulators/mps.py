"""States as matrix products, for any number of qubits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.simulators.contract import Simulator
from eqs_serve.engine.mps.overlaps import Bras
from eqs_serve.engine.mps.simulator import simulate
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit


class MpsSimulator(Simulator):
    name, kind = "mps", MatrixProductStates

    def state(self, circuit: Circuit, limits: Limits) -> MatrixProductStates:
        return simulate(circuit, limits)

    def contents(self, state: MatrixProductStates) -> NDArray[Any]:
        return state.entries

    def slots(self, count: int, num_qubits: int, limits: Limits) -> list[None]:
        return [None] * count

    def extended(
        self, states: MatrixProductStates, others: MatrixProductStates
    ) -> MatrixProductStates:
        return self.pack([states, others])

    def pack(self, slots: list[MatrixProductStates]) -> MatrixProductStates:
        return MatrixProductStates.join(slots)

    def num_qubits(self, states: MatrixProductStates) -> int:
        return states.num_qubits

    def size(self, states: MatrixProductStates) -> int:
        return int(states.sizes.mean())

    def describe(self, states: MatrixProductStates) -> dict[str, Any]:
        return {"typical_bond": round(float(np.cbrt(np.mean(states.bonds[:, 1:-1] ** 3.0))))}

    def stored(self, states: MatrixProductStates) -> MatrixProductStates:
        return self.pack([states])

    def each(self, states: MatrixProductStates) -> list[MatrixProductStates]:
        return [states[[row]] for row in range(len(states))]

    def fidelities(
        self, kets: MatrixProductStates, bras: MatrixProductStates
    ) -> NDArray[np.float32]:
        return np.square(np.abs(Bras(bras)(kets)))
