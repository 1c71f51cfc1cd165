"""Staircase circuits as arrays of gates: (circuits, layers, qubits − 1, 4, 4).

A layer acts on the pairs (0, 1), (1, 2), … in turn. `eqs_serve.engine.mps.staircase` explains the
windows, in which layer l has its gate on the pair (t − l − 1, t − l) at step t.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import dagger
from eqs_builder.circuits.sequence import GateSequence

Gates = NDArray[Any]  # real if all states are, which saves a third of the cx


def nearest_unitary(matrices: Gates) -> Gates:
    left, _, right = np.linalg.svd(matrices)
    unitary: Gates = left @ right
    return unitary


def deepened(gates: Gates, layers: int) -> Gates:
    """The same circuits, followed by layers that do nothing."""
    shape = (len(gates), layers - gates.shape[1], *gates.shape[2:])
    return np.concatenate([gates, np.broadcast_to(np.eye(4), shape)], axis=1)


def by_step(gates: Gates) -> Gates:
    """(layers, circuits, steps, 4, 4), with identities where a layer has not begun or has ended."""
    circuits, layers, pairs = gates.shape[:3]
    steps = np.tile(np.eye(4, dtype=gates.dtype), (layers, circuits, pairs + 1 + layers, 1, 1))
    for layer in range(layers):
        steps[layer, :, layer + 1 :][:, :pairs] = gates[:, layer]
    return steps


def by_pair(steps: Gates) -> Gates:
    """Undoes `by_step`."""
    pairs = steps.shape[2] - 1 - len(steps)
    return np.stack([part[:, layer + 1 :][:, :pairs] for layer, part in enumerate(steps)], axis=1)


def act(gates: Gates, windows: Gates, layer: int) -> Gates:
    """A layer's gates times windows, or times some of their columns."""
    split = windows.reshape(*windows.shape[:-2], 1 << layer, 4, -1)
    product: Gates = (gates[..., None, :, :] @ split).reshape(windows.shape)
    return product


def partial_windows(steps: Gates) -> list[Gates]:
    """The windows after no layer, after one, and so on."""
    size = 2 << len(steps)
    found = [np.broadcast_to(np.eye(size), (*steps.shape[1:-2], size, size))]
    for layer, gates in enumerate(steps):
        found.append(act(gates, found[-1], layer))
    return found


def environment(bras: Gates, kets: Gates, layer: int) -> Gates:
    """The M for which ⟨G · kets, bras⟩ = ⟨G, M⟩, for each gate G of this layer."""
    shape = (*bras.shape[:-2], 1 << layer, 4, -1)
    found: Gates = (bras.reshape(shape) @ dagger(kets.reshape(shape))).sum(axis=-3)
    return found


def environments(steps: Gates, slopes: Gates) -> Gates:
    """From a function's slope with respect to each window, to that with respect to each gate."""
    found, kets = [], partial_windows(steps)
    for layer in reversed(range(len(steps))):
        found.append(environment(slopes, kets[layer], layer))
        slopes = act(dagger(steps[layer]), slopes, layer)
    return np.array(found[::-1])


def to_sequences(gates: Gates) -> tuple[GateSequence, ...]:
    layers, pairs = gates.shape[1:3]
    line = np.tile(np.arange(pairs)[:, None] + np.arange(2), (layers, 1))
    return tuple(GateSequence(g.reshape(-1, 4, 4).astype(np.complex128), line) for g in gates)


def from_sequences(circuits: tuple[GateSequence, ...]) -> Gates:
    pairs = int(circuits[0].pairs.max())
    gates = np.array([circuit.gates for circuit in circuits]).reshape(
        len(circuits), -1, pairs, 4, 4
    )
    return gates if gates.imag.any() else gates.real
