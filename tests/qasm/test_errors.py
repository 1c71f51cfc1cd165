"""A refusal names the line and the cause."""

import pytest

from tests.qasm.oracles import refusal

START = "OPENQASM 3.0;\nqubit[2] q; bit[2] c;\nh q[0]; /* two\nlines */\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("x q[12];", "q[12] does not exist: register q has 2 qubits (0 to 1)"),
        ("x r[0];", "'r' is not a declared register"),
        ("x c[0];", "'c' holds bits, and qubits are needed"),
        ("cx q[0], q[0];", "the same qubit twice"),
        ("cx q[0];", "acts on 2 qubits, not 1"),
        ("rx q[0];", "takes 1 parameter, not 0"),
        ("qubit[3] r; cx q, r;", "differ in size: 2 and 3"),
        ("CNOT q[0], q[1];", "did you mean 'cnot'?"),
        ("gate g a { g a; }", "gate 'g' is not defined"),
        ("gate g a { x q[0]; }", "not one of this gate's qubits"),
        ("gate g a { } gate g a { }", "already defined"),
        ("opaque g a; g q[0];", "is opaque"),
        ("qubit q;", "already declared"),
        ("x $0;", "cannot mix"),
        ("x q[0]", "expected ';'"),
        ("U((1, 2, 3) q[0];", "expected ')'"),
        ("/* open", "never closed"),
        ("box { x q[0];", "never closed"),
        ("OPENQASM 3.0;", "one circuit a text"),
        ("c[0] = measure q;", "cannot measure 2 qubits into 1 bit"),
        ("if (c[0]) x q[1];", "feed-forward"),
        ("while (c[0]) { }", "feed-forward"),
        ("measure q[1]; cx q[0], q[1];", "acts on q[1] after it is measured"),
        ("reset q[0];", "q[0] is reset in mid-circuit"),
        ("#pragma braket noise bit_flip(0.1) q[0]", "noise"),
        ("input float t;", "unbound input"),
        ("rx(t) q[0];", "'t' is not defined"),
        ("float t; rx(t) q[0];", "has no constant value"),
        ("int n = 1; n = 2;", "needs a classical runtime"),
        ("defcal x $0 { }", "pulse-level"),
        ("DenseMatrix(1,0,1,0,0,0,0,0,1.01,0) q[0];", "not unitary"),
        ("#pragma braket unitary([[1, 1], [0, 1]]) q[0]", "not unitary"),
        ("rx(1.0 / 0) q[0];", "not finite"),
        ("rx(1e999) q[0];", "not finite"),
        ("rx(nan) q[0];", "not finite"),
        ("rx(sqrt(-1)) q[0];", "not finite"),
        ("gate g(t) a { rx(1 / t) a; } g(0) q[0];", "not finite"),
        ("rx(1im) q[0];", "must be real"),
        ("rx(2 ^ 3) q[0];", "write '**'"),
        ("x q[0];\0", "expected a statement"),
    ],
)
def test_a_bad_statement_is_named(statement, cause, newline):
    error = refusal(f"{START}{statement}\n".replace("\n", newline))
    assert cause in error.reason
    assert str(error).startswith("line 5: ")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no circuit"),
        ("// nothing\n", "holds no circuit"),
        ("OPENQASM 2.0; creg c[1];", "has no qubits"),
        ("OPENQASM 4.0;", "use 2 or 3"),
        ('{"qasm": "qreg q[1];"}', "expected a statement"),
        (None, "must be OpenQASM text or bytes"),
    ],
)
def test_what_is_no_circuit_is_named(text, cause):
    assert cause in refusal(text).reason


@pytest.mark.parametrize("text", ["qreg q[3];", "qreg q[5];", "x $4;"])
def test_another_width_than_the_models_names_both(text):
    width = 3 if "3" in text else 5
    reason = refusal(text, num_qubits=4).reason
    assert reason == f"the circuit has {width} qubits, and the model takes 4"


def test_a_huge_name_is_cut_short_in_the_message():
    assert len(str(refusal("qreg q[1];" + "g" * 100_000 + " q;"))) < 200
