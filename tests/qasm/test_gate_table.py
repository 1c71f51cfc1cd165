"""Every built-in gate's exact matrix: against Qiskit, or against its vendor's published formula."""

import re

import numpy as np
import pytest
from qiskit.circuit import library
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag, expm

from eqs_serve.qasm import read_qasm
from eqs_serve.qasm.gate_table import LIBRARY, PRIMITIVES
from tests.qasm.oracles import X, Y, Z, assert_reads_as

ANGLES = (0.7, -2.3, 4.1, 8.9)
A, B, C, _ = ANGLES
SPELLINGS = {
    "i": "id", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "Rz": "rz", "phase": "p",
    "phaseshift": "p", "U": "u", "CX": "cx", "cnot": "cx", "cv": "csx", "cphase": "cp",
    "cphaseshift": "cp", "ccnot": "ccx", "c3sqrtx": "c3sx", "rc3x": "rcccx", "U1q": "r",
    "prx": "r", "RZZ": "rzz", "xx": "rxx", "yy": "ryy", "zz": "rzz",
}  # fmt: skip
QISKIT = library.get_standard_gate_name_mapping() | {
    "c3x": library.C3XGate(),
    "c4x": library.C4XGate(),
}


def turn(angle):
    return np.exp(1j * angle)


def axis(angle):
    return np.cos(angle) * X + np.sin(angle) * Y


XX, YY, ZZ = (np.kron(pauli, pauli) for pauli in (X, Y, Z))
# Number of angles and matrix. The first qubit is the lowest bit, so it is the last in a kron.
FORMULAS = {
    "u0": (1, np.eye(2)),
    "sleep": (1, np.eye(2)),
    "gphase": (1, turn(A) * np.eye(2)),
    "ZZ": (0, expm(-0.25j * np.pi * ZZ)),
    "Rxxyyzz": (3, expm(-0.5j * (A * XX + B * YY + C * ZZ))),
    "xy": (1, expm(0.25j * A * (XX + YY))),
    "pswap": (1, block_diag(1, turn(A) * X, 1)),
    "cphaseshift00": (1, np.diag([turn(A), 1, 1, 1])),
    "cphaseshift01": (1, np.diag([1, 1, turn(A), 1])),
    "cphaseshift10": (1, np.diag([1, turn(A), 1, 1])),
    "gpi": (1, axis(A)),
    "gpi2": (1, expm(-0.25j * np.pi * axis(A))),
    "ms": (3, expm(-0.5j * C * np.kron(axis(B), axis(A)))),
}


@pytest.mark.parametrize("name", [*PRIMITIVES, *re.findall(r"\ngate (\w+)", LIBRARY.decode())])
def test_a_built_in_gate_has_its_exporters_matrix(name):
    if name in FORMULAS:
        num_angles, expected = FORMULAS[name]
    else:
        gate = QISKIT[SPELLINGS.get(name, name)]
        num_angles = len(gate.params)
        expected = Operator(gate.base_class(*ANGLES[:num_angles])).data
    width = len(expected).bit_length() - 1
    angles = ",".join(map(str, ANGLES[:num_angles]))
    qubits = ",".join(f"q[{qubit}]" for qubit in range(width))
    assert_reads_as(f"qreg q[{width}]; {name}({angles}) {qubits};", expected)


@pytest.mark.parametrize("angle", [0, 1e-300, np.pi / 2, -np.pi, 39_999.9, 40_000.1, -3e14, 1e22])
def test_rotations_are_exact_at_any_angle(angle):
    expected = np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * X
    assert_reads_as(f"qreg q[1]; rx({angle!r}) q[0];", expected)


def test_an_angle_of_any_size_turns_by_numpys_sine_and_cosine():
    generator = np.random.default_rng(0)
    angles = generator.normal(size=3000) * 10.0 ** generator.integers(-3, 7, 3000)
    angles = np.append(angles, np.arange(-512, 513) * np.pi / 256)  # the steps, and half way
    circuit = read_qasm("qreg q[1];" + "".join(f"p({angle!r}) q[0];" for angle in angles.tolist()))
    assert np.abs(circuit.entries[3::4] - turn(angles)).max() < 1e-15
