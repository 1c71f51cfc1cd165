"""Any unitary on a few qubits as ``u3`` and ``cx``, by the quantum Shannon decomposition.

The cosine-sine decomposition splits off the highest qubit. That leaves four unitaries on the other
qubits, and between them three rotations of the highest one, at angles that the others select.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from eqs_builder.circuits.synthesis import Matrix, gate_qasm, u3_qasm


def exact_gates(unitary: Matrix, qubits: Sequence[int]) -> Iterator[str]:
    """OpenQASM 2 for each gate of one or two qubits. `qubits[0]` is the lowest bit of an index."""
    if len(qubits) == 1:
        yield u3_qasm(unitary, qubits[0])
    elif len(qubits) == 2:
        yield gate_qasm(unitary, qubits[0], qubits[1])
    else:
        half = len(unitary) // 2
        after, angles, before = scipy.linalg.cossin(unitary, half, half, separate=True)
        yield from _selected_unitary(before[0], before[1], qubits)
        yield from _selected_rotation("u3({:z.12f},0,0)", 2 * angles, qubits)
        yield from _selected_unitary(after[0], after[1], qubits)


def _selected_unitary(if_zero: Matrix, if_one: Matrix, qubits: Sequence[int]) -> Iterator[str]:
    """The highest qubit selects the unitary for the others."""
    # Unlike an eigensolver, Schur's form gives orthonormal vectors for repeated eigenvalues.
    triangle, vectors = scipy.linalg.schur(if_zero @ if_one.conj().T, output="complex")
    angles = np.angle(triangle.diagonal())
    yield from exact_gates(np.exp(0.5j * angles)[:, None] * vectors.conj().T @ if_one, qubits[:-1])
    yield from _selected_rotation("u3(0,0,{:z.12f})", -angles, qubits)
    yield from exact_gates(vectors, qubits[:-1])


def _selected_rotation(
    rotation: str, angles: NDArray[np.float64], qubits: Sequence[int]
) -> Iterator[str]:
    """Each cx flips the sense of later rotations, and a Gray code passes every parity once."""
    codes = [step ^ step >> 1 for step in range(len(angles))]
    turns = scipy.linalg.hadamard(len(angles)) @ angles / len(angles)
    for code, following in zip(codes, [*codes[1:], 0], strict=True):
        control, target = qubits[(code ^ following).bit_length() - 1], qubits[-1]
        yield f"{rotation.format(turns[code])} q[{target}];\ncx q[{control}],q[{target}];"
