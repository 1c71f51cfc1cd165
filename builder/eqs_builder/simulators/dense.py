"""States as the rows of one array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices, States, pieces
from eqs_builder.simulators.contract import CHUNK_STATES, Simulator
from eqs_serve.engine import simulate
from eqs_serve.engine.dense.overlaps import as_real
from eqs_serve.errors import QasmError
from eqs_serve.limits import MAX_DENSE_QUBITS, Limits
from eqs_serve.qasm import Circuit

_CHUNK_AMPLITUDES = 1 << 21


class DenseSimulator(Simulator):
    name, kind = "dense", np.ndarray

    def state(self, circuit: Circuit, limits: Limits) -> States:
        self.fixed_size(circuit.num_qubits, limits)
        return simulate(circuit).copy()

    def contents(self, state: States) -> States:
        return state

    def fixed_size(self, num_qubits: int, limits: Limits) -> int:
        if num_qubits > limits.dense_qubits:
            may_fit = f", or set --max-qubits {num_qubits}" * (num_qubits <= MAX_DENSE_QUBITS)
            raise QasmError(
                f"{num_qubits:,} qubits are over the limit of {limits.dense_qubits} for a state "
                f"vector: use --simulator mps{may_fit}"
            )
        return 1 << num_qubits

    def chunk(self, num_qubits: int) -> int:
        return min(CHUNK_STATES, _CHUNK_AMPLITUDES >> num_qubits)

    def slots(self, count: int, num_qubits: int, limits: Limits) -> States:
        return np.empty((count, self.fixed_size(num_qubits, limits)), np.complex64)

    def pack(self, slots: States) -> States:
        real = as_real(states := np.asarray(slots))
        return states if real is None else real

    def extended(self, states: States, others: States) -> States:
        is_alike = np.can_cast(others.dtype, states.dtype)  # Real states need real gates.
        return np.concatenate([states, others]) if is_alike else states

    def num_qubits(self, states: States) -> int:
        return self.size(states).bit_length() - 1

    def size(self, states: States) -> int:
        return int(states.shape[1])

    def describe(self, states: States) -> dict[str, Any]:
        return {"real_states": not np.iscomplexobj(states)}

    def stored(self, states: States) -> States:
        return states.astype(np.complex64, copy=False)

    def each(self, states: States) -> Any:
        return self.stored(states)

    def fidelities(self, kets: States, bras: States) -> NDArray[np.float32]:
        overlaps = kets @ (bras.conj() if np.iscomplexobj(bras) else bras).T
        magnitudes = np.abs(overlaps) if np.iscomplexobj(overlaps) else overlaps
        squares: NDArray[np.float32] = np.square(magnitudes, out=magnitudes)
        return squares

    def trimmed(self, states: States) -> States:
        """Amplitudes that are zero throughout, such as an encoder's padding, need no arithmetic."""
        return states[:, : int(np.flatnonzero(states.any(axis=0))[-1]) + 1]

    def product(self, states: States, rows: Indices, columns: Floats) -> Floats:
        """Through each column's observable, where that is the smaller matrix."""
        through = self.size(states) * (len(rows) * columns.shape[1] + np.count_nonzero(columns))
        if through >= len(rows) * columns.any(axis=1).sum():
            return super().product(states, rows, columns)
        return np.column_stack([self._expectations(states, rows, column) for column in columns.T])

    def _expectations(self, states: States, rows: Indices, coefficients: Floats) -> Floats:
        """⟨ψ|O|ψ⟩ for each row, where O = Σ coefficient · |state⟩⟨state|."""
        size, step = self.size(states), min(self.block(states), 1024)
        total = np.zeros((size, size), np.result_type(states.dtype, np.float64))
        for part in pieces(np.flatnonzero(coefficients), step):
            span = states[part]
            total += (span.conj().T * coefficients[part].astype(np.float32)) @ span
        observable, found = total.astype(states.dtype), []
        for part in pieces(rows, step):
            kets = states[part]
            found.append(np.vecdot(kets, kets @ observable).real)
        return np.concatenate(found, dtype=np.float64)
