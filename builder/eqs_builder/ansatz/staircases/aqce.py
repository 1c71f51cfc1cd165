"""AQCE on a line: each gate in turn becomes the one that brings C|0…0⟩ closest to the target."""

import numpy as np

from eqs_builder.ansatz.staircases.compression import Tensors, truncate
from eqs_builder.ansatz.staircases.gates import (
    Gates,
    act,
    by_pair,
    by_step,
    environment,
    nearest_unitary,
    partial_windows,
)
from eqs_builder.arrays import Floats, dagger

_SETTLED = 1e-3  # A sweep that raises no circuit's fidelity by this share is the last.
_INERTIA = 1e-6  # What the target does not decide of a gate stays as it was.


def grow(targets: Tensors, layers: int, sweeps: int) -> tuple[Gates, Floats]:
    """A circuit for each target, with its fidelity.

    Each new layer runs before the others, and prepares what is left when they are undone (Ran,
    arXiv:1908.07958). An idle layer would be a saddle point, which sweeps are slow to leave.
    """
    gates, fidelities = encode(targets, first_layer(targets), sweeps)
    for _ in range(1, layers):
        deeper = np.concatenate([first_layer(_undone(targets, gates)), gates], axis=1)
        gates, fidelities = encode(targets, deeper, sweeps)
    return gates, fidelities


def _undone(targets: Tensors, gates: Gates) -> Tensors:
    """C†|target⟩ for each circuit, left-canonical as the targets are, and at about their bond."""
    found, count = list(targets), len(gates)
    bond = max(tensor.shape[1] for tensor in targets) + 4
    for layer in dagger(gates).swapaxes(0, 1)[::-1]:
        for low in reversed(range(len(found) - 1)):
            gate = layer[:, low].reshape(count, 2, 2, 2, 2)
            both = np.einsum("kasb,kbtc->kastc", found[low], found[low + 1])
            both = np.einsum("kvuts,kastc->kauvc", gate, both)
            left, values, right = np.linalg.svd(both.reshape(count, 2 * both.shape[1], -1), False)
            found[low] = (left * values[:, None])[..., :bond].reshape(*both.shape[:3], -1)
            found[low + 1] = right[:, :bond].reshape(count, -1, *both.shape[3:])
        for low in range(len(found) - 1):
            basis, rest = np.linalg.qr(found[low].reshape(count, -1, found[low].shape[3]))
            found[low] = basis.reshape(count, -1, 2, basis.shape[2])
            found[low + 1] = np.einsum("kab,kbsc->kasc", rest, found[low + 1])
    return found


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
        if (fidelities <= (1 + _SETTLED) * before).all():
            break
    return by_pair(steps), fidelities


def _best_gate(gates: Gates, layer: int, wanted: Gates, window: Gates) -> Gates:
    """`gates` are those of one step, and `window` is what its earlier layers do."""
    for later in range(len(gates) - 1, layer, -1):
        wanted = act(dagger(gates[later]), wanted, later)
    pull = environment(wanted, window, layer)
    inertia = _INERTIA * np.abs(pull).max(axis=(1, 2), keepdims=True) + 1e-300
    return nearest_unitary(pull + inertia * gates[layer])
