"""A general two-qubit gate as 15 Pauli rotations exp(−iθP/2), for gradients by parameter.

In the order they act: Z, Y, Z on each qubit; XX, YY, ZZ; and Z, Y, Z on each qubit again.
"""

import numpy as np
from numpy.typing import NDArray

from eqs_builder.circuits.hadamard_tests import PAULIS
from eqs_builder.circuits.passes import Gates
from eqs_builder.circuits.synthesis import Layer, canonical_form
from eqs_serve.qasm.writer import u3_angles

Angles = NDArray[np.float64]  # (gates, 15)

_LAYER = [3, 2, 3, 12, 8, 12]
_GENERATORS = PAULIS[[*_LAYER, 5, 10, 15, *_LAYER]]
NUM_ANGLES = len(_GENERATORS)


def to_angles(gates: Gates) -> Angles:
    """Angles that give each gate up to a phase."""

    def of_layer(layer: Layer) -> list[float]:
        return [a for y, last, first in map(u3_angles, layer) for a in (first, y, last)]

    forms = map(canonical_form, gates)
    return np.array([[*of_layer(a), *(-2 * core), *of_layer(b)] for a, core, b in forms])


def from_angles(angles: Angles) -> tuple[Gates, Gates]:
    """The gates G, and (∂G/∂θ)·G† for each of their angles, with shape (gates, 15, 4, 4)."""
    halves = angles[:, :, None, None] / 2
    rotations = np.cos(halves) * np.eye(4) - 1j * np.sin(halves) * _GENERATORS
    later = np.tile(np.eye(4, dtype=np.complex128), (len(angles), 1, 1))
    turns = np.empty_like(rotations)
    for index in reversed(range(NUM_ANGLES)):
        turns[:, index] = -0.5j * later @ _GENERATORS[index] @ later.conj().swapaxes(1, 2)
        later = later @ rotations[:, index]
    return later, turns
