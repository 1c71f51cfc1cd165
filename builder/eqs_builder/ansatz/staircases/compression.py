"""Weighted sums of matrix product states, each compressed to one state of a small bond.

A pass goes along the line. At each qubit it keeps the few directions that matter most to the sum,
given the directions that the pass before kept on the other side. The sum is never formed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import pieces
from eqs_serve.engine.mps.states import MatrixProductStates

Tensors = list[NDArray[Any]]  # for each qubit: (states, left bond, 2, right bond)
_MOST_BYTES = 1 << 27  # of the terms' parts, over the sums that go along the line together
# Each pass's bond, over the final one: with no spare directions, a poor start is never left.
# Their number is odd, so that the last runs from qubit 0.
_PASSES = (2, 2, 1)


def compress(states: MatrixProductStates, mixtures: NDArray[Any], bond: int) -> Tensors:
    """For each row of `mixtures`, the normalized state near Σ mixture · state, left-canonical."""
    terms: Tensors = [np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in states.padded()]
    if not (np.iscomplexobj(mixtures) or any(term.imag.any() for term in terms)):
        terms = [term.real.copy() for term in terms]
    each = 2 * max(_PASSES) * bond * sum(term[:, 0, 0].nbytes for term in terms)
    parts = pieces(mixtures.astype(terms[0].dtype), _MOST_BYTES // each)
    found = [_compress(terms, part, bond) for part in parts]
    return [np.concatenate(tensors) for tensors in zip(*found, strict=True)]


def _compress(terms: Tensors, mixtures: NDArray[Any], bond: int) -> Tensors:
    sides = None
    for factor in _PASSES:
        tensors, sides = _pass(terms, mixtures, sides, factor * bond)
        terms = [np.ascontiguousarray(term.swapaxes(0, 2)) for term in reversed(terms)]
    return tensors


def _pass(
    terms: Tensors, mixtures: NDArray[Any], rights: Tensors | None, bond: int
) -> tuple[Tensors, Tensors]:
    """The tensors, and the terms' left parts in their bases: (sums, bond, term's bond, terms).

    The first pass knows nothing of the right, and keeps the terms' principal components.
    """
    sums, count = mixtures.shape
    tensors, lefts = [], [np.ones((sums, 1, 1, count), mixtures.dtype)]
    for term in terms:
        left = lefts[-1][:, :, :, None, None]
        parts = left[:, :, 0] * term[0]
        for inner in range(1, len(term)):
            parts += left[:, :, inner] * term[inner]
        parts = parts.reshape(sums, 2 * left.shape[1], -1)
        if rights is None:
            others = parts.conj()
        else:
            others = (rights.pop() * mixtures[:, None, None]).reshape(sums, -1, parts.shape[2])
        seen = (parts @ others.swapaxes(1, 2)).astype(np.result_type(parts, np.float64))
        basis = np.linalg.svd(seen, full_matrices=False)[0][:, :, :bond]
        tensors.append(basis.reshape(sums, -1, 2, basis.shape[2]))
        moved = basis.conj().swapaxes(1, 2).astype(parts.dtype) @ parts
        lefts.append(moved.reshape(sums, basis.shape[2], -1, count))
    return tensors, lefts[:-1]


def truncate(tensors: Tensors, bond: int) -> Tensors:
    """Left-canonical states as right-canonical ones of a smaller bond, normalized again."""
    found, carried = [], np.ones((len(tensors[0]), 1, 1))
    for tensor in reversed(tensors):
        rows = (tensor @ carried[:, None]).reshape(*tensor.shape[:2], -1)
        left, values, right = np.linalg.svd(rows, full_matrices=False)
        found.append(right[:, :bond].reshape(len(tensor), -1, 2, carried.shape[2]))
        carried = left[:, :, :bond] * values[:, None, :bond]
    return found[::-1]
