"""What answers for the dense engine while that is being compiled: Qulacs, and NumPy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import qulacs
from numpy.typing import NDArray

from eqs_serve.cancellation import checked
from eqs_serve.engine.contract import Distribution, Floats, Measurement
from eqs_serve.engine.dense.engine import listed_probabilities
from eqs_serve.engine.multinomial import Multinomial
from eqs_serve.engine.qulacs_route import QulacsEngine, to_qulacs
from eqs_serve.jit.head_start import NotCompiled, is_plain
from eqs_serve.qasm import Circuit

_MAX_QUBITS = 20  # Beyond this, waiting for the compiler is about as quick.
_AMPLITUDES_A_STEP = 1 << 18  # Qulacs holds the GIL, so it runs only a few gates at a time.


class StandInEngine(QulacsEngine):
    """Unlike `QulacsEngine`, it draws shots as the dense engine does, and leaves errors to that."""

    def prepare(self, circuit: Circuit) -> Any:
        if circuit.num_qubits > _MAX_QUBITS:
            raise NotCompiled
        state = qulacs.QuantumState(circuit.num_qubits)
        if circuit.initial is not None:
            state.load(circuit.initial.tolist())
        return _run(to_qulacs(circuit), state)

    def readout(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        starts = np.cumsum([0, *(len(m.outcomes) for m in measurements)])
        pairs = [(to_qulacs(m.circuit), listed_probabilities(m)) for m in measurements]

        def measure(state: Any) -> Floats:
            if state.get_qubit_count() != measurements[0].circuit.num_qubits:
                raise NotCompiled
            parts = [listed(_run(gates, state.copy()).get_vector()) for gates, listed in pairs]
            return np.concatenate(parts)

        return lambda states: Multinomial(np.array(list(map(measure, states))), starts)

    def overlaps(self, stored: NDArray[np.complex64]) -> Callable[[Any], Floats]:
        def squares(states: Any) -> Floats:
            bras = np.array(
                [s.get_vector()[: stored.shape[1]].conj() for s in states], np.complex64
            )
            return np.asarray(np.square(np.abs(bras.dot(stored.T)), dtype=np.float64))

        return squares


def _run(gates: Any, state: Any) -> Any:
    count, step = gates.get_gate_count(), max(_AMPLITUDES_A_STEP >> state.get_qubit_count(), 1)
    for start in checked(range(0, count, step)):
        if not is_plain():
            raise NotCompiled
        gates.update_quantum_state(state, start, min(start + step, count))
    if not 1e-6 < (norm := state.get_squared_norm()) < 1e6:
        raise NotCompiled
    state.normalize(norm)
    return state
