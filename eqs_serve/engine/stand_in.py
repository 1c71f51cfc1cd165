"""What answers for the dense engine while that is being compiled."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Distribution, Engine, Floats, Measurement
from eqs_serve.engine.dense.engine import DenseEngine, listed_probabilities
from eqs_serve.engine.multinomial import Multinomial
from eqs_serve.engine.plain_gates import Amplitudes, program_of
from eqs_serve.jit.head_start import NotCompiled
from eqs_serve.qasm import Circuit

_MAX_QUBITS = 20  # Beyond this, waiting for the compiler is about as quick.
_SLOWDOWN = 30  # beside the dense engine


class StandInEngine(DenseEngine):
    """It draws shots as the dense engine does, and leaves errors to that."""

    is_compiled = False
    prepare_all, batch_size = Engine.prepare_all, Engine.batch_size

    def prepare(self, circuit: Circuit) -> Any:
        if circuit.num_qubits > _MAX_QUBITS:
            raise NotCompiled
        return _normalized(program_of(circuit)(circuit.initial))

    def seconds(self, circuit: Circuit) -> float:
        return _SLOWDOWN * super().seconds(circuit)

    def readout(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        starts = np.cumsum([0, *(len(m.outcomes) for m in measurements)])
        pairs = [(program_of(m.circuit), listed_probabilities(m)) for m in measurements]

        def measure(state: Any) -> Floats:
            return np.concatenate([listed(_normalized(run(state))) for run, listed in pairs])

        return lambda states: Multinomial(np.array(list(map(measure, states))), starts)

    def overlaps(self, stored: NDArray[np.complex64]) -> Callable[[Any], Floats]:
        def squares(states: Any) -> Floats:
            bras = np.array([state[: stored.shape[1]].conj() for state in states], np.complex64)
            return np.asarray(np.square(np.abs(bras.dot(stored.T)), dtype=np.float64))

        return squares


def _normalized(state: Amplitudes) -> Any:
    if not 1e-3 < (norm := np.linalg.norm(state)) < 1e3:
        raise NotCompiled
    return state / norm
