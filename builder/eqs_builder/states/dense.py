"""States as the rows of one array."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices, Vectors, dagger, pieces
from eqs_builder.circuits.sequence import GateSequence, chunks
from eqs_builder.states.contract import States
from eqs_builder.states.spectrum import Spectrum, by_magnitude, in_span
from eqs_serve.engine import NATURAL, Order, simulate
from eqs_serve.engine.contract import Subsystems
from eqs_serve.engine.dense.overlaps import as_real
from eqs_serve.engine.dense.subsystems import reduced_states
from eqs_serve.errors import QasmError
from eqs_serve.limits import MAX_DENSE_QUBITS, Limits
from eqs_serve.qasm import Circuit

_NOISE = 1e-11  # of overlaps that were summed in double precision
_BLOCK_ENTRIES = 1 << 22


@dataclass
class DenseStates(States):
    raw: Vectors
    simulator = "dense"

    @classmethod
    def prepare(cls, circuit: Circuit, limits: Limits, order: Order = NATURAL) -> Self:
        if (width := circuit.num_qubits) > limits.dense_qubits:
            may_fit = f", or set --max-qubits {width}" if width <= MAX_DENSE_QUBITS else ""
            raise QasmError(
                f"{width:,} qubits are over the limit of {limits.dense_qubits} for a state "
                f"vector: use --simulator mps{may_fit}"
            )
        return cls(simulate(circuit)[None].copy())

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        vectors = np.concatenate([part.raw for part in parts])
        real = as_real(vectors) if np.iscomplexobj(vectors) else None
        return cls(vectors if real is None else real)

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, rows: Indices | slice) -> Self:
        return type(self)(self.raw[rows])

    @property
    def num_qubits(self) -> int:
        return self.size.bit_length() - 1

    @property
    def size(self) -> int:
        return int(self.raw.shape[1])

    def digest(self) -> bytes:
        return hashlib.sha256(self.raw.data).digest()

    def describe(self) -> dict[str, Any]:
        return {"real_states": not np.iscomplexobj(self.raw)}

    def for_engine(self) -> Vectors:
        return self.raw.astype(np.complex64, copy=False)

    def each(self) -> Sequence[Any]:
        return list(self.for_engine())

    def fidelities(self, bras: Self) -> NDArray[np.float32]:
        overlaps = self.raw @ bras.raw.conj().T
        magnitudes = np.abs(overlaps) if np.iscomplexobj(overlaps) else overlaps
        squares: NDArray[np.float32] = np.square(magnitudes, out=magnitudes)
        return squares

    def diagonalize(self, coefficients: Floats, rank: int) -> Spectrum:
        """The spectrum's vectors are state vectors."""
        states, support = self.raw, np.flatnonzero(coefficients)
        weights, double = coefficients[support], np.result_type(states.dtype, np.float64)
        if len(support) >= self.size:
            span = states[support].astype(double)
            values, vectors = by_magnitude((span.T * weights) @ span.conj())
            return Spectrum(values, vectors[:, :rank].T.astype(states.dtype, order="C"))
        # Wide states are visited in blocks, so that no double-precision copy is whole.
        step = max(_BLOCK_ENTRIES // len(support), 1)
        blocks = [slice(start, start + step) for start in range(0, self.size, step)]
        spans = (states[support, block].astype(double) for block in blocks)
        values, mixtures = in_span(sum(s.conj() @ s.T for s in spans), weights, rank, _NOISE)
        found = np.empty((len(mixtures), self.size), states.dtype)
        for block in blocks:
            found[:, block] = mixtures @ states[support, block].astype(double)
        return Spectrum(values, found)

    def after(self, circuit: GateSequence, limits: Limits) -> Self:
        return type(self)(np.concatenate([circuit.apply(part) for part in chunks(self.raw)]))

    def reduced(self, subsystems: Subsystems) -> NDArray[np.complex64]:
        return reduced_states(self.raw, subsystems)

    def neighbours(self) -> Vectors:
        found = []
        for low in range(self.num_qubits - 1):
            split = self.raw.reshape(len(self), -1, 2, 2, 1 << low).transpose(0, 3, 2, 1, 4)
            found.append((rows := split.reshape(len(self), 4, -1)) @ dagger(rows))
        return np.stack(found, axis=1)

    def trimmed(self) -> Self:
        """Amplitudes that are zero throughout, such as an encoder's padding, need no arithmetic."""
        return type(self)(self.raw[:, : np.flatnonzero(self.raw.any(axis=0))[-1] + 1])

    def expectations(self, kets: Self, rows: Indices, coefficients: Floats) -> Floats:
        """Through each column's observable, where that is the smaller matrix."""
        through = self.size * (len(rows) * coefficients.shape[1] + np.count_nonzero(coefficients))
        if through >= len(rows) * coefficients.any(axis=1).sum():
            return super().expectations(kets, rows, coefficients)
        found, step = np.empty((len(rows), coefficients.shape[1])), min(self.block, 1024)
        for label, column in enumerate(coefficients.T):
            total = np.zeros((self.size,) * 2, np.result_type(self.raw.dtype, np.float64))
            for part in pieces(np.flatnonzero(column), step):
                span = self.raw[part]
                total += (span.conj().T * column[part].astype(np.float32)) @ span
            observable = total.astype(self.raw.dtype)
            for at in pieces(np.arange(len(rows)), step):
                some = kets.raw[rows[at]]
                found[at, label] = np.vecdot(some, some @ observable).real
        return found
