"""A circuit's gates with no machine code of ours: by Qulacs if it is installed, else by NumPy."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.cancellation import checked
from eqs_serve.jit.head_start import NotCompiled, is_plain
from eqs_serve.qasm.circuit import Circuit, qubits_of

try:
    import qulacs

    from eqs_serve.engine.qulacs_route import to_qulacs

    _HAS_QULACS = True
except ImportError:
    _HAS_QULACS = False

Amplitudes = NDArray[np.complex128]
Program = Callable[[NDArray[Any] | None], Amplitudes]  # from a state, or None for |0…0⟩
_AMPLITUDES_A_STEP = 1 << 18  # Qulacs holds the GIL, so it runs only a few gates at a time.


def program_of(circuit: Circuit) -> Program:
    return _by_qulacs(circuit) if _HAS_QULACS else by_numpy(circuit)


def _by_qulacs(circuit: Circuit) -> Program:
    gates, step = to_qulacs(circuit), max(_AMPLITUDES_A_STEP >> circuit.num_qubits, 1)

    def run(initial: NDArray[Any] | None) -> Amplitudes:
        state, count = qulacs.QuantumState(circuit.num_qubits), gates.get_gate_count()
        if initial is not None:
            state.load(initial.tolist())
        for start in _while_plain(range(0, count, step)):
            gates.update_quantum_state(state, start, min(start + step, count))
        return np.asarray(state.get_vector())

    return run


def by_numpy(circuit: Circuit) -> Program:
    """The state is a cube, with the highest qubit on its first axis."""
    width, gates = circuit.num_qubits, []
    for matrix, targets, controls, values in checked(circuit):
        first = [*qubits_of(controls), *targets[::-1]]
        order = first + [qubit for qubit in range(width - 1, -1, -1) if qubit not in first]
        where = tuple(values >> qubit & 1 for qubit in qubits_of(controls))
        gates.append((matrix, [width - 1 - qubit for qubit in order], where))

    def run(initial: NDArray[Any] | None) -> Amplitudes:
        start = np.arange(1 << width) == 0 if initial is None else initial
        cube = np.array(start, np.complex128).reshape((2,) * width)
        for matrix, axes, where in _while_plain(gates):
            part = cube.transpose(axes)[where]
            part[...] = matrix.dot(part.reshape(len(matrix), -1)).reshape(part.shape)
        return cube.ravel()

    return run


def _while_plain(steps: Iterable[Any]) -> Iterator[Any]:
    for step in checked(steps):
        if not is_plain():
            raise NotCompiled
        yield step
