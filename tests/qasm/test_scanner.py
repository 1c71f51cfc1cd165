"""The scanner takes what exporters commonly write, and agrees with the general reader."""

from random import Random

import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.circuit.random import random_circuit

from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.qasm import read_qasm
from eqs_serve.qasm.scanner.driver import PRELUDE, Scanner
from eqs_serve.qasm.workspace import Workspace
from tests.fuzz.texts import SEEDS, check, mutate
from tests.qasm.oracles import H, X, assert_reads_as

# Texts on which the two readers once differed, or one of them failed.
FOUND_BY_FUZZING = [
    b"qreg q[1]; u(0.5,(pi/2,1e-3) q[0];",
    b"gate g(a,b) x { } qreg q[1]; g(((1,2) q;",
]


def left_over(text):
    """The text from the first statement that the scanner declines."""
    scanner = Scanner(text, Workspace(len(text)), DEFAULT_LIMITS)
    return scanner.data[scanner.advance(len(PRELUDE)) : scanner.end]


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_both_readers_agree_on_mutated_texts(seed):
    random = Random(seed)
    assert check(SEEDS[seed])
    accepted = [check(mutate(SEEDS[seed], random)) for _ in range(400)]
    assert 0 < sum(accepted) < len(accepted)


@pytest.mark.parametrize("text", FOUND_BY_FUZZING)
def test_texts_found_by_fuzzing_are_refused_alike(text):
    assert not check(text)


@pytest.mark.parametrize(
    "text",
    [
        b'OPENQASM 2.0;\r\ninclude "qelib1.inc";\r\nqreg q[2];\r\nrz(pi/2) q[0];\r\n',
        b"// Cirq\n\nqreg q[2];\n// Gate: X**0.5 \xe9\nrx(pi*-0.25) q[1]; /* a */ ry(-3*pi/4) q;",
        b"gate g(t) a,b { rz(-t/2) b; cx a,b; }\nqreg q[2]; g(1.5e-05) q[0],q[1];",
        b"qreg q[2]; creg c[2]; barrier q[0],q[1]; measure q[0] -> c[0]; measure q -> c;",
        b'OPENQASM 3.0; include "stdgates.inc"; bit[2] c; qubit[2] q; c[0] = measure q[0];',
        b"OPENQASM 3; bit[1] c; sx $3; cz $3, $0; c[0] = measure $3;",
        b'include "hqslib1.inc"; qreg q[2]; U1q(0.5*pi,3.5*pi) q[0]; RZZ(0.1*pi) q[0],q[1];',
        b'include "hqslib1_dev.inc"; qreg q[1]; sleep(5) q[0];',
        b"qreg q[1];\nDenseMatrix(1,0,0.707107,0,0.707107,0,0.707107,0,-0.707107,0) q[0]\n",
    ],
)
def test_common_habits_stay_on_the_shortcut(text):
    assert left_over(text) == b""


@pytest.mark.parametrize("export", [qasm2.dumps, qasm3.dumps], ids=["qasm2", "qasm3"])
def test_qiskit_exports_stay_on_the_shortcut(export):
    assert left_over(export(random_circuit(6, 40, measure=True, seed=0)).encode()) == b""


def test_the_scanner_stops_in_front_of_what_it_cannot_read():
    assert left_over(b"qreg q[1]; h q; inv @ s q; h q;") == b"inv @ s q; h q;"


def test_numbers_round_as_python_rounds_them():
    random = np.random.default_rng(0)
    values = random.uniform(-1, 1, 3000) * 10.0 ** random.integers(-30, 14, 3000)
    written = [f"{value:.{1 + index % 20}g}" for index, value in enumerate(values)]
    text = "qreg q[1];" + "".join(f"p({number}) q[0];" for number in written)
    assert left_over(text.encode()) == b""
    # At 1e13, one unit in an angle's last place already moves its phase by 0.002.
    expected = np.exp(1j * np.array([float(number) for number in written]))
    np.testing.assert_allclose(read_qasm(text).entries[3::4], expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("whole", ["", "0", "8", "9", "12", "9999999999", "10000000000"])
def test_fractions_of_every_length_round_as_python_rounds_them(whole):
    random = Random(whole)
    fractions = ["".join(random.choices("0123456789", k=k)) for k in range(1, 41)]
    fractions += [digit * k + "7" for digit in "09" for k in range(40)]
    written = [f"{whole}.{fraction}" for fraction in fractions]
    text = "qreg q[1];" + "".join(f"p({number}) q[0];" for number in written)
    assert left_over(text.encode()) == b""
    expected = np.exp(1j * np.array([float(number) for number in written]))
    np.testing.assert_allclose(read_qasm(text).entries[3::4], expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("length", [1, 6, 7, 8, 9, 16, 17])
def test_names_that_differ_in_their_last_letter_are_told_apart(length):
    stem = "w" * (length - 1)
    a, b, longer = f"{stem}a", f"{stem}b", f"{stem}ab"
    gates = f"gate {a} t {{ x t; }} gate {b} t {{ h t; }} gate {longer} t {{ z t; }}"
    registers = f"qreg {a}[2]; qreg {b}[11]; qreg {longer}[1];"
    calls = f"x {a}[1]; x {b}[1]; x {b}[10]; cx {b}[10],{a}[0]; x {a}[0]; x {longer}[0];"
    assert left_over((registers + calls).encode()) == b""
    assert [gate.targets[0] for gate in read_qasm(registers + calls)] == [1, 3, 12, 0, 0, 13]
    assert_reads_as(f"{gates} qreg q[1]; {a} q; {b} q; {longer} q;", np.diag([1, -1]) @ H @ X)


@pytest.mark.parametrize(
    "statement",
    [
        "x q[9];", "x q[10];", "x q[];", "x q[-1];", "x q[1", "x q[1]", "x q[:];", "x q[1],q[2];",
        "cx q[3];", "cx q[3],q[3];", "cx q[3],q[03];", "cx q[3];q[4];", "x c[0];", "x q[5];",
    ],
)  # fmt: skip
def test_a_wrong_operand_is_refused_after_right_ones(statement):
    start = "qreg q[9]; creg c[1]; measure q[5] -> c[0]; x q[0];"
    assert check(start.encode())
    assert not check(f"{start} {statement}".encode())


def test_a_text_sees_no_name_of_an_earlier_one():
    assert_reads_as("gate x a { h a; } gate mine a { x a; } qreg r[1]; mine r[0];", H)
    assert_reads_as("qreg q[1]; x q[0];", X)
    assert left_over(b"qreg r[1]; x r[0];") == b""
    assert left_over(b"x r[0];") == b"x r[0];"
    assert left_over(b"qreg q[1]; mine q[0];") == b"mine q[0];"


def test_the_arrays_grow_in_the_middle_of_a_call():
    assert_reads_as(f"gate g a {{ {'x a; ' * 101}}} qreg q[1]; {'g q; ' * 9}h q;", H @ X)


def test_more_names_than_the_tables_hold_are_still_read():
    gates = "".join(f"gate g{index} a {{ x a; }}" for index in range(8300))
    assert_reads_as(f"{gates} gate x a {{ h a; }} qreg q[1]; g8299 q; x q;", H @ X)
