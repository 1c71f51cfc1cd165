"""What single qubits show of matrix product states."""

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.mps.states import MatrixProductStates


def site_densities(states: MatrixProductStates) -> NDArray[np.complex128]:
    """(states, sites, 2, 2): the density matrix of the qubit at each site."""
    tensors, size = states.padded(), len(states)
    rights = [left := np.ones((size, 1, 1), np.complex128)]
    for tensor in tensors[:0:-1]:
        rows = tensor.reshape(size, tensor.shape[1], -1)
        closed = tensor.reshape(size, -1, tensor.shape[3]) @ rights[-1]
        rights.append(closed.reshape(rows.shape) @ rows.conj().mT)
    found = []
    for tensor, right in zip(tensors, rights[::-1], strict=True):
        bra, columns = tensor.conj(), (size, -1, tensor.shape[3])
        opened = (left @ tensor.reshape(size, tensor.shape[1], -1)).reshape(columns)
        found.append(np.einsum("slir,sljr->sij", (opened @ right).reshape(tensor.shape), bra))
        left = bra.reshape(columns).mT @ opened
    return np.stack(found, axis=1)
