"""What single qubits and neighbours show of some states, along any axes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eqs_builder.arrays import Floats, Indices, Vectors, dagger
from eqs_builder.circuits.passes import Gates
from eqs_builder.states import States
from eqs_serve.engine import Order

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ALL = np.array([np.eye(2), *PAULIS])
_ON_PAIRS = np.einsum("aij,bkl->jlikab", _ALL, _ALL).reshape(16, 16).astype(np.complex64)


@dataclass(frozen=True, slots=True)
class Spins:
    bloch: Vectors  # (inputs, qubits, 3): ⟨X⟩, ⟨Y⟩ and ⟨Z⟩
    links: Vectors  # (inputs, qubits − 1, 3, 3): the covariances of each site's with the next's
    order: Order

    @classmethod
    def of(cls, states: States) -> Self:
        table = (states.neighbours().reshape(-1, 16) @ _ON_PAIRS).real.reshape(
            len(states), -1, 4, 4
        )
        bloch = np.concatenate([table[:, :, 1:, 0], table[:, -1:, 0, 1:]], axis=1)
        links = table[..., 1:, 1:] - bloch[:, :-1, :, None] * bloch[:, 1:, None]
        return cls(np.ascontiguousarray(bloch[:, states.order.sites]), links, states.order)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        bloch, links = np.vstack([p.bloch for p in parts]), np.vstack([p.links for p in parts])
        return cls(bloch, links, parts[0].order)

    def __getitem__(self, rows: Indices | slice) -> Self:
        return type(self)(self.bloch[rows], self.links[rows], self.order)

    def scatter(self) -> Floats:
        """(qubits, 3, 3): how much each qubit varies along an axis, alone or with a neighbour."""
        bloch, links = (a - a.mean(axis=0, dtype=np.float64) for a in (self.bloch, self.links))
        found, (near, far) = np.einsum("bqi,bqj->qij", bloch, bloch), self.order.ends
        found[near] += np.einsum("bqik,bqjk->qij", links, links)
        found[far] += np.einsum("bqki,bqkj->qij", links, links)
        return np.asarray(found / len(bloch))

    def best_turns(self) -> Gates:
        """Those that measure each qubit where it varies most. Real states mostly get real ones."""
        axes = np.linalg.eigh(self.scatter().round(12))[1][..., -1].round(12)
        x, y, z = (axes * np.where(axes[:, 2:] < 0, -1, 1)).T
        turns = np.array([[1 + z, x - 1j * y], [-x - 1j * y, 1 + z]]).transpose(2, 0, 1)
        return np.asarray(turns / np.linalg.norm(turns[:, 0], axis=1)[:, None, None])

    def means(self, turns: Gates) -> Vectors:
        """(inputs, qubits): each ⟨Z⟩ after these turns."""
        return np.asarray(np.einsum("bqi,qi->bq", self.bloch, axes_of(turns)))


def axes_of(turns: Gates) -> Vectors:
    """(qubits, 3): the axis that each turn brings to Z."""
    measured = dagger(turns) @ PAULIS[2] @ turns
    return np.asarray(np.einsum("qij,aji->qa", measured, PAULIS).real / 2, np.float32)


def turn_slopes(turns: Gates, axis_slopes: Vectors) -> Gates:
    """From a function's slopes with respect to `axes_of`."""
    pulled = turns @ np.tensordot(axis_slopes, PAULIS, 1) @ dagger(turns)
    return np.asarray((PAULIS[2] @ pulled - pulled @ PAULIS[2]) / 2)
