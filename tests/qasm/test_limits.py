"""Each limit holds exactly, and short texts that ask for much are refused before the work."""

import gzip
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from eqs_serve import Limits, QasmError, statevector
from eqs_serve.engine import simulate
from eqs_serve.qasm import read_qasm
from tests.qasm.oracles import refusal

START = "OPENQASM 3; qubit[8] q; "


def doubling(levels, leaf="x a;", modifier="", calls=2):
    gates = "".join(f"gate g{i + 1} a {{ {f'g{i} a; ' * calls}}}" for i in range(levels))
    return f"{START}gate g0 a {{ {leaf} }} {gates} {modifier} g{levels} q[0];"


BOMBS = {
    "doubling": (doubling(60), "--max-input-gates"),
    "doubling of nothing": (doubling(60, ""), "--max-input-gates"),
    "doubling of a modified gate": (doubling(60, "inv @ s a;"), "--max-input-gates"),
    "doubling under a modifier": (doubling(18, modifier="inv @"), "--max-input-gates"),
    "powers of powers": (START + "pow(2) @ " * 60 + "x q[0];", "--max-input-gates"),
    "long loop": (START + "for int i in [1:1000000000] x q[0];", "--max-loop-turns"),
    "loop of 2^62 turns": (START + "for int i in [-2**62:2**62] { }", "--max-loop-turns"),
    "nested loops": (START + "for int i in [0:999] " * 3 + "{ }", "--max-loop-turns"),
    "loop in a gate": ("gate g a { for int i in [1:1000000000] x a; }", "--max-loop-turns"),
    "loop with a long body": (
        START + f"for i in [1:99999] {{ {'x q;' * 20} }}",
        "--max-input-gates",
    ),
    "controls": (
        doubling(16).replace("[8]", "[1000]").removesuffix("g16 q[0];")
        + f"ctrl(999) @ g16 {','.join(f'q[{i}]' for i in range(1000))};",
        "--max-input-gates",
    ),
    "wide register": ("qreg q[999999999];", "--max-qubits"),
    "high physical qubit": ("x $" + "9" * 5000 + ";", "--max-qubits"),
    "tower": ("qreg q[1]; rx(9^9^9^9) q[0];", "not finite"),
    "integer tower": (START + "rx(9**9**9**9) q[0];", "not finite"),
    "shift": (START + "rx(1 << 999999999999) q[0];", "not finite"),
    "long number": (START + f"rx({'9' * 100_000}) q[0];", "not finite"),
    "brackets": (START + "rx(" + "(" * 100_000, "--max-nesting"),
    "functions": (START + "rx(" + "sin(" * 100_000, "--max-nesting"),
    "boxes": (START + "box {" * 100_000, "--max-nesting"),
    "loops": (START + "for i in [0:0] " * 100_000, "--max-nesting"),
    "durations": (START + "delay" + "[" * 100_000, "--max-nesting"),
    "gzip": (gzip.compress(b" " * 2**20) * 4096, "--max-bytes"),
    "work": ("qreg q[24];" + "h q;" * 1000, "--max-work"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_in_little_memory(name):
    text, cause = BOMBS[name]
    read_qasm("qreg q[1]; inv @ s q;")  # Compile first.
    tracemalloc.start()
    try:
        with pytest.raises(QasmError, match=cause):
            read_qasm(text)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.parametrize(
    ("name", "needed", "text"),
    [
        ("max_bytes", 10, "qreg q[1];"),
        ("max_bytes", 1010, gzip.compress(b"qreg q[1];" + b" " * 1000)),
        ("max_qubits", 5, "qreg q[2]; qreg r[3];"),
        ("max_qubits", 5, "x $4;"),
        ("max_nesting", 20, f"qreg q[1]; rx({'(' * 20}1{')' * 20}) q;"),
        ("max_nesting", 20, doubling(19, calls=1)),
        ("max_nesting", 20, START + "box {" * 20 + "}" * 20),
        ("max_input_gates", 9, START + "h q; x q[0];"),
        ("max_input_gates", 3, START + "gate g a { h a; x a; } g q[0];"),
        ("max_input_gates", 16, START + "for int i in [0:1] h q;"),
        ("max_loop_turns", 8, START + "for int i in [0:1] for int j in {1, 2, 3} h q[j];"),
        ("max_work", 8 << 8, START + "h q;"),
    ],
)
def test_a_limit_admits_what_just_fits_and_no_more(name, needed, text):
    for shortcut in (True, False):
        assert read_qasm(text, Limits(**{name: needed}), shortcut=shortcut).num_qubits > 0
    flag = "--" + name.replace("_", "-")
    assert flag in refusal(text, Limits(**{name: needed - 1})).reason


def test_the_deepest_allowed_nesting_fits_the_stack():
    limits = Limits(max_nesting=128)
    assert len(read_qasm(f"qreg q[1]; rx({'sin(' * 128}1{')' * 128}) q;", limits)) == 1
    assert len(read_qasm(doubling(127, calls=1), limits)) == 1


def test_a_nearly_unitary_matrix_cannot_be_repeated_until_it_overflows():
    text = doubling(13, "DenseMatrix(1,0,1.00004,0,0,0,0,0,1,0) a;")
    circuit = read_qasm(text)
    assert abs(statevector(text)[0]) == pytest.approx(1)
    with pytest.raises(QasmError, match="too far from unitary"):
        simulate(replace(circuit, operations=np.tile(circuit.operations, 300)))
