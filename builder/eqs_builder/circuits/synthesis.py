"""General two-qubit gates as OpenQASM ``u3`` and ``cx``, and back.

In the magic basis, a product of one-qubit gates is a real rotation, and XX, YY and ZZ are
diagonal. So a real gate is a product between two changes of basis, one cx each; and any gate is
two products around exp(i(a·XX + b·YY + c·ZZ)), which takes three. It takes fewer if one of a, b
and c is a multiple of π/2.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from eqs_builder.circuits.sequence import GateSequence
from eqs_serve.errors import InputError
from eqs_serve.qasm import read_qasm
from eqs_serve.qasm.writer import u3_angles

Matrix = NDArray[np.complex128]
Layer = tuple[Matrix, Matrix]  # for the low qubit and the high one; a cx stands between layers

_I, _X = np.eye(2, dtype=np.complex128), np.array([[0, 1], [1, 0]], np.complex128)
_Y, _Z = np.array([[0, -1j], [1j, 0]]), np.diag([1, -1]).astype(np.complex128)
_H, _S = (_X + _Z) / math.sqrt(2), np.diag([1, 1j])
_CX = np.eye(4, dtype=np.complex128)[[0, 3, 2, 1]]  # The low qubit controls.
_CYCLE = (_I - 1j * (_X + _Y + _Z)) / 2  # It turns X into Y, Y into Z, and Z into X.
_ZERO = 1e-9  # of an angle
_MAGIC = _CX @ np.kron(_S, _H @ _S)
# The eigenvalues of XX, YY and ZZ on the magic basis.
_SIGNS = np.array([np.diag(_MAGIC.conj().T @ np.kron(p, p) @ _MAGIC).real for p in (_X, _Y, _Z)])


def to_qasm(circuit: GateSequence, num_qubits: int, digits: int = 10) -> str:
    """OpenQASM 2, equal to `circuit` up to a global phase, with a paragraph for each gate."""
    paragraphs = [qasm_header(num_qubits)]
    for gate, (low, high) in zip(circuit.gates, circuit.pairs.tolist(), strict=True):
        if num_qubits == 1:
            paragraphs.append(u3_qasm(gate[:2, :2], 0, digits))
        else:
            paragraphs.append(gate_qasm(gate, low, high, digits))
    return "\n\n".join(paragraphs) + "\n"


def qasm_header(num_qubits: int) -> str:
    return f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{num_qubits}];'


def gate_qasm(gate: Matrix, low: int, high: int, digits: int = 10) -> str:
    layers = [f"{u3_qasm(a, low, digits)}\n{u3_qasm(b, high, digits)}" for a, b in decompose(gate)]
    return f"\ncx q[{low}],q[{high}];\n".join(layers)


def u3_qasm(matrix: Matrix, qubit: int, digits: int = 10) -> str:
    written = (f"{angle:z.{digits}f}".rstrip("0").rstrip(".") for angle in u3_angles(matrix))
    return f"u3({','.join(written)}) q[{qubit}];"


def from_qasm(qasm: str) -> GateSequence:
    """The gates behind a text from `to_qasm`. Those that were real come back real."""
    header, *paragraphs = qasm.replace("\r\n", "\n").strip().split("\n\n")
    gates, pairs = [], []
    is_ours = not len(read_qasm(header))
    for paragraph in paragraphs:
        operations = list(read_qasm(f"{header}\n{paragraph}"))
        qubits = sorted({qubit for operation in operations for qubit in operation.targets})
        low, high = (qubits[0], qubits[-1]) if len(qubits) > 1 else (0, 1)
        gate = np.eye(4, dtype=np.complex128)
        for matrix, targets, controls, _ in operations:
            if not controls and targets in ((low,), (high,)):
                gate = (np.kron(_I, matrix) if targets == (low,) else np.kron(matrix, _I)) @ gate
            else:
                is_ours &= (targets, controls) == ((high,), 1 << low) and np.array_equal(matrix, _X)
                gate = _CX @ gate
        gate *= cmath.exp(-1j * cmath.phase(gate.flat[np.abs(gate).argmax()]))
        gates.append(gate.real if _is_rotation(gate, 1e-7) else gate)
        pairs.append((low, high))
    if not is_ours or not gates:
        raise InputError("its circuits were not written by eqs build, so their gates are unknown")
    return GateSequence(np.array(gates, np.complex128), np.array(pairs, np.int64))


def decompose(gate: Matrix) -> list[Layer]:
    """One more layer than the gate needs cx: at most two for a real gate of determinant 1."""
    (low, high), (a, b, c), last = form = canonical_form(gate)
    shorter = _with_fewer_cx(*form)
    if _is_rotation(gate, 1e-12) and not 0 < len(shorter) < 3:
        return [(_H @ _S, _S), _factor(gate), ((_H @ _S).conj().T, _S.conj())]
    return shorter or [
        (low, _S.conj() @ high),
        (_exp_i(-b, _X) @ _S, _H @ _S),
        (_exp_i(a, _X), _exp_i(c, _Z) @ _H),
        last,
    ]


def canonical_form(gate: Matrix) -> tuple[Layer, NDArray[np.float64], Layer]:
    """The layer that acts first, then a, b and c, then the layer that acts last."""
    magic = _MAGIC.conj().T @ gate @ _MAGIC / complex(np.linalg.det(gate)) ** 0.25
    square = magic.T @ magic
    first = _real_eigenvectors(square)
    angles = np.angle(np.diag(first.T @ square @ first)) / 2
    if math.cos(angles.sum()) < 0:  # The square roots must multiply to 1, not −1.
        angles[0] += math.pi
    last = (magic @ first * np.exp(-1j * angles)).real
    return _factor(first.T), _SIGNS @ angles / 4, _factor(last)


def _with_fewer_cx(first: Layer, angles: NDArray[np.float64], last: Layer) -> list[Layer]:
    """Up to three layers for a canonical form, or none if it needs three cx."""
    quarters = np.rint(angles / (math.pi / 2)).astype(int)
    angles, paulis = angles - quarters * math.pi / 2, _I
    for pauli, times in zip((_X, _Y, _Z), quarters, strict=True):
        paulis = paulis @ pauli if times % 2 else paulis
    is_zero = np.abs(angles) < _ZERO
    if not is_zero.any():
        return []
    # Relabel the axes, so that YY has no angle and ZZ has one if any has.
    shift = int(np.argmax([is_zero[k - 2] * (2 - is_zero[k - 1]) for k in range(3)]))
    (a, _, c), cycle = np.roll(angles, -shift), np.linalg.matrix_power(_CYCLE, shift)
    low, high = (cycle.conj().T @ each for each in first)
    last_low, last_high = (each @ paulis @ cycle for each in last)
    if is_zero.all():
        return [(last_low @ low, last_high @ high)]
    if abs(a) < _ZERO and abs(abs(c) - math.pi / 4) < _ZERO:
        return [(low, _H @ high), (last_low @ _exp_i(c, _Z), last_high @ _exp_i(c, _Z) @ _H)]
    return [(low, high), (_exp_i(a, _X), _exp_i(c, _Z)), (last_low, last_high)]


def _is_rotation(gate: Matrix, tolerance: float) -> bool:
    return bool(np.abs(gate.imag).max() < tolerance and np.linalg.det(gate.real) > 0)


def _exp_i(angle: float, pauli: Matrix) -> Matrix:
    return math.cos(angle) * _I + 1j * math.sin(angle) * pauli


def _real_eigenvectors(symmetric: Matrix) -> Matrix:
    """A rotation that diagonalizes a symmetric unitary, whose real and imaginary parts commute."""

    def residue(vectors: Matrix) -> float:
        return float(np.abs(np.triu(vectors.T @ symmetric @ vectors, 1)).max())

    # A mix of the two parts can merge two eigenvalues. Their six pairs cannot spoil seven mixes.
    mixes = [(symmetric * cmath.exp(1j * (0.3 + k * math.pi / 7))).real for k in range(7)]
    vectors: Matrix = min(np.linalg.eigh(mixes)[1], key=residue)
    vectors[:, 0] *= np.sign(np.linalg.det(vectors))
    return vectors


def _factor(rotation: Matrix) -> Layer:
    """The one-qubit gates whose product is `rotation` in the magic basis."""
    product = _MAGIC @ rotation @ _MAGIC.conj().T
    outer = product.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    high, _, low = np.linalg.svd(outer)
    return low[0].reshape(2, 2) * math.sqrt(2), high[:, 0].reshape(2, 2) * math.sqrt(2)
