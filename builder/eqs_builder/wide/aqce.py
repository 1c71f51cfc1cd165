"""AQCE on a line: each gate in turn becomes the one that brings C|0…0⟩ closest to the target."""

import numpy as np

from eqs_builder.arrays import Floats
from eqs_builder.wide.compression import Tensors, truncate
from eqs_builder.wide.staircases import (
    Gates,
    act,
    by_pair,
    by_step,
    dagger,
    environment,
    nearest_unitary,
    partial_windows,
)

_SETTLED = 1e-3  # A sweep that gains less fidelity than this for every circuit is the last.
_INERTIA = 1e-6  # What the target does not decide of a gate stays as it was.


def first_layer(targets: Tensors) -> Gates:
    """One layer prepares any state of bond 2 exactly, so this is the targets cut down to that."""
    *tensors, last = truncate(targets, 2)
    tensors[-1] = tensors[-1] @ last[:, None, :, :, 0]
    gates = []
    for tensor in tensors:
        columns = tensor.transpose(0, 3, 2, 1).reshape(len(tensor), 4, -1)
        gate = np.linalg.qr(columns, mode="complete")[0]
        gate[:, :, : columns.shape[2]] = columns
        gate[:, :, 3] /= np.linalg.det(gate)[:, None]
        gates.append(gate)
    return np.stack(gates, axis=1)[:, None]


def encode(targets: Tensors, gates: Gates, sweeps: int) -> tuple[Gates, Floats]:
    """Improve circuit k towards target k. Returns the gates, and their fidelities."""
    circuits, layers, pairs = gates.shape[:3]
    steps, bond, fidelities = by_step(gates), 1 << layers, np.zeros(circuits)
    kets = [np.tile(np.eye(2)[:1, :, None], (circuits, 1, 1, 1))] * layers + targets
    edge = np.tile(np.eye(bond)[:, :1], (circuits, 1, 1))
    for _ in range(sweeps):
        rights, windows = [edge], partial_windows(steps)[-1][..., :bond].conj()
        for step in reversed(range(len(kets))):
            window = windows[:, step].reshape(circuits, bond, 2, bond)
            rights.append(np.einsum("kbsa,kxsb->kax", window, kets[step] @ rights[-1].mT[:, None]))
        left = edge
        rights.pop()
        for step, ket in enumerate(kets):
            known = (left @ ket.reshape(circuits, ket.shape[1], -1)).reshape(circuits, bond, 2, -1)
            wanted = np.einsum("kasy,kby->kbsa", known, rights.pop()).reshape(circuits, -1, bond)
            window = np.broadcast_to(np.eye(2 * bond, bond), wanted.shape)
            for layer in range(layers):
                if layer < step <= layer + pairs:
                    steps[layer, :, step] = _best_gate(steps[:, :, step], layer, wanted, window)
                window = act(steps[layer, :, step], window, layer)
            left = np.einsum("kbsa,kasy->kby", window.conj().reshape(circuits, bond, 2, -1), known)
        before, fidelities = fidelities, np.abs(left[:, 0, 0]) ** 2
        if (fidelities - before).max() < _SETTLED:
            break
    return by_pair(steps), fidelities


def _best_gate(gates: Gates, layer: int, wanted: Gates, window: Gates) -> Gates:
    """`gates` are those of one step, and `window` is what its earlier layers do."""
    for later in range(len(gates) - 1, layer, -1):
        wanted = act(dagger(gates[later]), wanted, later)
    return nearest_unitary(environment(wanted, window, layer) + _INERTIA * gates[layer])
