"""States as matrix products, for any number of qubits."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, eigs

from eqs_builder.arrays import Floats, Indices, Vectors, dagger
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.states.contract import States
from eqs_builder.states.spectrum import Spectrum, in_span
from eqs_serve.engine.contract import Subsystems
from eqs_serve.engine.mps.engine import MpsEngine
from eqs_serve.engine.mps.order import NATURAL, Order
from eqs_serve.engine.mps.ordering import short_order
from eqs_serve.engine.mps.overlaps import Bras
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.errors import QasmError
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit

_MOST_FOR_ALL_VALUES = 1500  # support states. With more, only leading eigenvalues are found.
_LEADING = 64
_NOISE = 1e-6  # of overlaps that were summed in single precision
_TRIED = 16  # circuits that are simulated, to compare two orders


@dataclass
class WideStates(States):
    raw: MatrixProductStates
    order: Order = NATURAL
    simulator = "mps"

    @classmethod
    def order_for(cls, circuits: Iterable[Circuit], limits: Limits, good_bond: int) -> Order:
        """Gates that cross the line need not entangle, so the first circuits are also simulated."""
        tried = list(islice(rest := iter(circuits), _TRIED))

        def bonds(order: Order, most: int) -> list[int]:
            """The largest of each circuit, up to the first that is refused."""
            engine = MpsEngine(replace(limits, max_bond=min(most, limits.max_bond)), order)
            found = []
            with suppress(QasmError):
                for circuit in tried:
                    found.append(int(engine.prepare(circuit).bonds.max()))
            return found

        if len(bonds(NATURAL, good_bond)) == len(tried):
            return NATURAL
        if not (order := short_order(chain(tried, rest))):
            return NATURAL
        reached = bonds(order, limits.max_bond)
        most = max(reached) if len(reached) == len(tried) else limits.max_bond
        return order if len(reached) > len(bonds(NATURAL, most)) else NATURAL

    @classmethod
    def prepare(cls, circuit: Circuit, limits: Limits, order: Order = NATURAL) -> Self:
        return cls(MpsEngine(limits, order).prepare(circuit), order)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(MatrixProductStates.join([part.raw for part in parts]), parts[0].order)

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, rows: Indices | slice) -> Self:
        return type(self)(self.raw[rows], self.order)

    @property
    def num_qubits(self) -> int:
        return self.raw.num_qubits

    @property
    def size(self) -> int:
        return int(self.raw.sizes.mean())

    def digest(self) -> bytes:
        return hashlib.sha256(self.raw.entries.data).digest()

    def describe(self) -> dict[str, Any]:
        bonds = self.raw.bonds
        return {
            "typical_bond": round(float(np.cbrt(np.mean(bonds[:, 1:-1] ** 3.0)))),
            "largest_bond": int(bonds.max()),
            "discarded_weight": float(f"{self.raw.discarded.max():.2g}"),
        }

    def for_engine(self) -> MatrixProductStates:
        return MatrixProductStates.join([self.raw])

    def each(self) -> Sequence[Any]:
        return [self.raw[[row]] for row in range(len(self))]

    def fidelities(self, bras: Self) -> NDArray[np.float32]:
        return np.square(np.abs(Bras(bras.raw)(self.raw)))

    def after(self, circuit: GateSequence, limits: Limits) -> Self:
        if not len(circuit):
            return self
        run = MpsEngine(limits, self.order).after(circuit.to_circuit(self.num_qubits))
        return replace(self, raw=MatrixProductStates.join(list(map(run, self.each()))))

    def reduced(self, subsystems: Subsystems) -> NDArray[np.complex64]:
        return MpsEngine(order=self.order).reduced([self.raw], subsystems)

    def neighbours(self) -> Vectors:
        tensors, size, found = self.raw.padded(), len(self), []
        rights = [left := np.ones((size, 1, 1), np.complex64)]
        for tensor in tensors[:1:-1]:
            rows = tensor.reshape(size, tensor.shape[1], -1)
            closed = tensor.reshape(size, -1, tensor.shape[3]) @ rights[-1]
            rights.append(closed.reshape(rows.shape) @ dagger(rows))
        for (first, second), right in zip(pairwise(tensors), rights[::-1], strict=True):
            columns, shape = first.reshape(size, -1, first.shape[3]), (size, first.shape[1], 4, -1)
            opened = (left @ first.reshape(size, first.shape[1], -1)).reshape(columns.shape)
            closed = second.reshape(size, -1, second.shape[3]) @ right
            ket, bra = (
                (a @ b.reshape(size, a.shape[2], -1))
                .reshape(shape)
                .swapaxes(1, 2)
                .reshape(size, 4, -1)
                for a, b in ((opened, closed), (columns, second))
            )
            found.append(ket @ dagger(bra))
            left = dagger(columns) @ opened
        return np.stack(found, axis=1)

    def diagonalize(self, coefficients: Floats, rank: int) -> Spectrum:
        """Each of the spectrum's vectors says how much of each state an eigenvector has."""
        support = np.flatnonzero(coefficients) if coefficients.any() else np.zeros(1, np.int64)
        weights, span, squares = coefficients[support], self.raw[support], 0.0
        gram: NDArray[Any] = Bras(span)(span).T
        gram = np.ascontiguousarray(gram if gram.imag.any() else gram.real)
        if len(support) <= max(_MOST_FOR_ALL_VALUES, 4 * rank):
            double = gram.astype(np.result_type(gram, np.float64))
            values, mixtures = in_span(double, weights, rank, _NOISE)
        else:  # The observable takes the mixture m to the mixture weights · (gram @ m).
            single = weights.astype(np.float32)
            operator = LinearOperator(gram.shape, lambda m: single * (gram @ m), dtype=gram.dtype)
            found, vectors = eigs(operator, max(rank, _LEADING), v0=single, tol=1e-4)
            order = np.argsort(-np.abs(found), kind="stable")
            values, mixtures = found.real[order], vectors.T[order[:rank]]
            mixtures = mixtures if np.iscomplexobj(gram) else mixtures.real
            squares = float(weights @ [np.abs(row) ** 2 @ weights for row in gram])
        padded = np.zeros((len(mixtures), len(self)), mixtures.dtype)
        padded[:, support] = mixtures
        return Spectrum(values, padded, squares)
