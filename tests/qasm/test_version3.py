"""The part of OpenQASM 3 that prepares one state."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from eqs_serve.qasm import read_qasm
from tests.qasm.oracles import H, X, Y, Z, assert_reads_as, matrix_of

ONE = np.eye(2)
ROOT_X = expm(0.25j * np.pi * (ONE - X))
SWAP = np.eye(4)[[0, 2, 1, 3]]
BODY = expm(-0.2j * Y) @ np.diag([1, 1j])
BODY_TEXT = "gate g a { s a; ry(0.4) a; }"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ctrl @ x q[1], q[0];", block_diag(ONE, X)),
        ("negctrl @ y q[1], q[0];", block_diag(Y, ONE)),
        ("ctrl @ gphase(0.3) q[1];", block_diag(ONE, np.exp(0.3j) * ONE)),
        ("negctrl @ ctrl @ gphase(pi) q[1], q[0];", np.diag([1, -1, 1, 1])),
        ("ctrl(2) @ gphase(pi / 2) q[0], q[1];", np.diag([1, 1, 1, 1j])),
        ("ctrl @ rz(2 * pi) q[1], q[0];", np.kron(Z, ONE)),
        ("gate g a { gphase(pi); h a; } ctrl @ g q[1], q[0];", block_diag(ONE, -H)),
        ("gate g(t) { gphase(t); } ctrl @ g(pi) q[0];", np.kron(ONE, Z)),
        ("pow(0.5) @ x q[0];", np.kron(ONE, ROOT_X)),
        ("pow(1 / 2) @ x q[0];", np.eye(4)),
        ("inv @ pow(0.5) @ z q[0];", np.kron(ONE, np.diag([1, -1j]))),
        ("pow(0.5) @ inv @ z q[0];", np.kron(ONE, np.diag([1, 1j]))),
        ("pow(0.5) @ swap q[0], q[1];", block_diag(1, ROOT_X, 1)),
        ("pow(1001) @ swap q[0], q[1];", SWAP),
        (BODY_TEXT + "inv @ g q[0];", np.kron(ONE, BODY.conj().T)),
        (BODY_TEXT + "pow(2) @ g q[1];", np.kron(BODY @ BODY, ONE)),
        (
            BODY_TEXT + "pow(-3) @ ctrl @ g q[1], q[0];",
            block_diag(ONE, np.linalg.matrix_power(BODY, -3)),
        ),
    ],
)
def test_modifiers(text, expected):
    assert_reads_as(f"OPENQASM 3; qubit[2] q; {text}", expected)


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("h q[1:2];", "h q[1]; h q[2];"),
        ("h q[0:2:3];", "h q[0]; h q[2];"),
        ("h q[:1]; x q[3:];", "h q[0]; h q[1]; x q[3];"),
        ("h q[-1];", "h q[3];"),
        ("cx q[{3, 0}], q[2:-1:1];", "cx q[3], q[2]; cx q[0], q[1];"),
        ("let a = q[2:3] ++ q[0]; cx a[2], a[0];", "cx q[0], q[2];"),
        ("const int n = 7 / 2; h q[n];", "h q[3];"),
        ("const float t = 7 / 2.0; rx(t) q[0];", "rx(3.5) q[0];"),
        ("const uint[2] n = 6; h q[n];", "h q[2];"),
        ("angle[2] t = 1.5; rx(t) q[0];", "rx(pi / 2) q[0];"),
        ("rx(3 / 2) q[0]; ry(-7 / 2) q[0];", "rx(1) q[0]; ry(-3) q[0];"),
        ("gate g(t) a { rx(t / 2) a; } g(3) q[0];", "rx(1.5) q[0];"),
        ("rx(τ / 4 + π + 2 ** 3 % 5 + 0x10 + 1_0) q[0];", "rx(1.5 * pi + 29) q[0];"),
        ("rx(arccos(0) * floor(2.5)) q[0];", "rx(pi) q[0];"),
        ("for int i in [0:1] { cx q[i], q[i + 1]; }", "cx q[0], q[1]; cx q[1], q[2];"),
        ("for i in [3:-2:0] ch q[i], q[0];", "ch q[3], q[0]; ch q[1], q[0];"),
        ("for float t in {1, 2} rx(t / 4) q[0];", "rx(0.75) q[0];"),
        ("for int i in [1:0] h q;", ""),
        (
            "for int i in [1:2] for int j in [0:i - 1] ch q[j], q[i];",
            "ch q[0], q[1]; ch q[0], q[2]; ch q[1], q[2];",
        ),
        ("gate g(t) a { for int i in [1:3] rx(i * t) a; } g(0.1) q[0];", "rx(0.6) q[0];"),
        ("box[1us] { h q[0]; box { delay[4dt] q; t q[0]; } }", "h q[0]; t q[0];"),
        ("duration d = 5ns; stretch s; delay[d + s] q[1]; barrier;", ""),
        ("@note anything at all\nh q[0];\npragma vendor option\n", "h q[0];"),
        ("reset q; h q[0]; reset q[1];", "h q[0];"),
        ("bit[4] c; h q[0]; c = measure q; measure q[0] -> c[1]; bit d = measure q[0];", "h q[0];"),
        ("measure q[0]; h q[1];", "h q[1];"),
    ],
)
def test_a_statement_means_its_plain_spelling(text, plain):
    expected = matrix_of(read_qasm(f"OPENQASM 2.0; qreg q[4]; {plain}"))
    assert_reads_as(f'OPENQASM 3.0; include "stdgates.inc"; qubit[4] q; {text}', expected)


def test_physical_qubits_set_the_width_and_may_leave_the_highest_idle():
    assert_reads_as("OPENQASM 3; h $2; x $0;", np.kron(np.kron(H, ONE), X))
    assert read_qasm("OPENQASM 3; h $2;", num_qubits=5).num_qubits == 5
