"""Small OpenQASM texts, ways to damage them, and what must hold for any text at all."""

import re

import numpy as np

from eqs_serve import Limits, QasmError
from eqs_serve.engine import simulate
from eqs_serve.engine.qulacs_route import run_qulacs
from eqs_serve.qasm import Register, read_qasm, scan_qasm
from eqs_serve.qasm.gate_table import LIBRARY, PRIMITIVES
from eqs_serve.qasm.general.parser import KEYWORDS
from eqs_serve.qasm.reader import find_footprint

LIMITS = Limits(max_bytes=1 << 16, max_qubits=9, max_input_gates=3000, max_loop_turns=200)
_NESTED = "".join(f"gate n{i + 1}(t) a {{ n{i}(t/2) a; }}\n" for i in range(15))
_FORMALS = ",".join(f"t{i}" for i in range(32))
SEEDS = [
    text.encode()
    for text in (
        'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\ncreg c[3];\nh q[0];\ncx q[0],q[1];\n'
        "u(0.5,-pi/2,1e-3) q[2]; // note\nbarrier q;\nmeasure q -> c;\n",
        'OPENQASM 3.0;\ninclude "stdgates.inc";\nbit[2] c;\nqubit[5] q;\nrz(pi*-0.25) q[4];\n'
        "ccx q[4], q[0], q[2];\nrx(3/2) q;\nc[0] = measure q[1];\n/* end */",
        "OPENQASM 2.0; gate g(a,b) x,y { rx(a/2+b) x; cu1(-(a-1)*b) y,x; swap x,y; }\n"
        "gate h a { sx a; }\nqreg q[2]; qreg r[2]; g(1,2) q,r; h r;",
        "gate swap a,b { cz a,b; } qreg q[2]; h q; iswap q[0],q[1]; swap q[1],q[0]; rzz(1/3) q[0],"
        "q[1]; gphase(0.5) q[0]; u2(0,pi) q[1]; measure q[0];",
        "qreg q[3];\nDenseMatrix(1,0,0.6,0,0.8,0,0,0.8,0,-0.6) q[1];\n"
        "DenseMatrix(1,1,0,0,1,0,1,0,0,0,0) q[0],q[2];\nDenseMatrix(2,0,1,0,0,0,0,0,0,0,0,0,0,0,0,"
        "0,1,0,0,0,0,1,0,0,0,0,0,0,0,0,1,0,0,0) q[2],q[1]\nx q[0];",
        "OPENQASM 3; bit[2] b; h $0; cnot $0, $5; gphase(1); b[1] = measure $5; rx(.5) $2;",
        "OPENQASM 3; const int n = 4; qubit[n] q; h q[0:2:n-1]; let a = q[{1,3}] ++ q[0];\n"
        "for int i in [0:2] { ctrl @ ry(i/2.0) a[i], q[2]; } barrier;",
        "OPENQASM 3; qubit[3] q; reset q; gate g(t) a, b { inv @ s a; negctrl @ p(sin(t)) a, b; }\n"
        "pow(0.5) @ g(1) q[0], q[1]; ctrl(2) @ pow(-2) @ gphase(τ/8) q[2], q[-2]; h q;",
        "OPENQASM 3; qubit a; qubit[2] q;\n#pragma braket unitary([[0, 1im], [1, 0]]) q[1]\n"
        "box[5ns] { h a; delay[2dt] q; }\n@note x\n"
        "angle[8] t = 1.5; rx(t ** 2) a; bit c = measure a;",
        "opaque delay(t) a; gate pauli(p) a { y a; } gate initialize(p) a { reset a; h a; }\n"
        "qreg q[2]; initialize(0.1+0.2j) q[0]; pauli(Y) q[1]; delay(5) q[0]; rx(2^-1) q[1];",
        f"qreg q[1]; gate n0(t) a {{ ry(t) a; }}\n{_NESTED}n14(900) q; n15(((((((((1))))))))) q;",
        f"qreg q[9]; gate w({_FORMALS}) a {{ rx(t31-t0) a; }} w({'1,' * 31}2) q;"
        "c4x q[8],q[1],q[4],q[3],q[0];",
        "OPENQASM 3; const int n = 2; def f(qubit[n] a, qubit b, angle[8] t) { float u = t / 2;\n"
        "for int i in [0:n-1] { crx(u) a[i], b; } return; x b; } def g(int i) { f(q[i:i+1], q[0], "
        "-1); } def m(qubit a) -> bit { return measure a; } qubit[4] q; h q; g(1); g(2);",
        "def swap(qreg a[2], uint[2] k) { h a[0]; for int i in [1:k] { swap(a[1] ++ a[0], k-1); } }"
        "qubit[3] q; bit c; swap(q[{2,0}], 6); x q[1]; c = measure q[1];",
    )
]
WIDE_SEEDS = [
    b"qreg q[127]; creg c[127]; reset q[3]; id q[5]; sx q[100]; ecr q[100],q[64]; rz(1) q[64];\n"
    b"cx q[64],q[9]; barrier q; measure q[0] -> c[0]; ry(2) q[9]; measure q -> c;",
    b"OPENQASM 3; gate g a, b, c { h a; cx a, c; } g $70, $2, $133; pow(0.3) @ iswap $133, $70;"
    b"negctrl @ gphase(1) $70; DenseMatrix(1,0,0,0,1,0,1,0,0,0) $8; measure $90;",
    b"qreg a[2]; qreg q[2046]; h a; cx a[1], q[2045]; let b = q[31:32] ++ a[0]; t b; measure q;",
]
_TOKEN = re.compile(rb"[A-Za-z_]\w*|[\d.]+(?:e-?\d+)?|\s+|.", re.DOTALL)
_NAMES = [*sorted(KEYWORDS), *PRIMITIVES, "pi", "tau", "sin", "q", "c", "a", "t", "g", "inf", "é"]
_NAMES = [name.encode() for name in _NAMES] + re.findall(rb"gate (\w+)", LIBRARY)
_NUMBERS = (
    b"0 1 2 3 8 9 31 32 64 00 1. .5 . 1e 1e5 1e-90 1e15 1e300 1e999 0.0 0x1F 0b1 1_0 999999999 "
    b"4294967296 9007199254740993 99999999999999999999 0.12345678901234567890123 1e-999999999 2j"
).split()
_MARKS = [
    *b'; , ( ) [ ] { } + - * / ** ^ % << @ $ : = -> // /* */ " # ++ () [0] (1) -1 /0 /2'.split(),
    *(b" ", b"\n", b"\r", b"\t", b"\0", b"\x0c", b"\xff", b"\xc2\xa0", b"/**/", b"//\n"),
]
_PREFIXES = [b"inv @ ", b"ctrl @ ", b"pow(3) @ ", b"pow(.1) @ ", b"for int i in [0:1] ", b"box { "]


def mutate(text, random, seeds=SEEDS):
    """A few edits, most of them keeping a token's kind, so that many results stay valid."""
    for _ in range(random.choice((1, 1, 1, 2, 2, 4))):
        tokens = _TOKEN.findall(text) or [b""]
        at = random.randrange(len(tokens))
        edit = random.randrange(10)
        if edit < 3:
            is_number, is_name = tokens[at][:1].isdigit(), tokens[at][:1].isalpha()
            names = random.choice((_NAMES, [t for t in tokens if t[:1].isalpha()]))
            tokens[at] = random.choice(_NUMBERS if is_number else names if is_name else _MARKS)
        elif edit == 3:
            tokens.insert(at, random.choice(random.choice((_MARKS, _MARKS, _NAMES, _NUMBERS))))
        elif edit == 4:
            del tokens[at : at + random.choice((1, 1, 2, 5, len(tokens)))]
        elif edit == 5:
            tokens[at:at] = tokens[at : at + random.randint(1, 12)] * random.choice((1, 1, 2, 40))
        elif edit == 6:
            numbers = [i for i, token in enumerate(tokens) if token[:1].isdigit()] or [at]
            tokens[random.choice(numbers)] = _expression(random, 3)
        else:
            tokens = [part + b";" for part in text.split(b";")]
            at = random.randrange(len(tokens))
            donor = random.choice((text, random.choice(seeds)))
            statement = random.choice(donor.split(b";")) + b";"
            tokens.insert(at, random.choice(_PREFIXES) if edit == 7 else statement)
            tokens[-1] = tokens[-1][:-1]
        text = b"".join(tokens)
    return text


def _expression(random, depth):
    if depth == 0 or random.random() < 0.3:
        return random.choice((b"pi", b"t", b"-1", b"2", b"3", b"0.5", random.choice(_NUMBERS)))
    left, right = _expression(random, depth - 1), _expression(random, depth - 1)
    joined = left + random.choice((b"+", b"-", b"*", b"/", b" / -", b" * ")) + right
    return random.choice((b"%s", b"(%s)", b"-(%s)")) % joined


def outcome(read, text, **options):
    try:
        return read(text, LIMITS, **options)
    except QasmError as error:
        return str(error)


def assert_alike(one, other):
    """The same refusal, or the same operations."""
    if isinstance(one, str) or isinstance(other, str):
        assert one == other
        return
    assert one.num_qubits == other.num_qubits
    assert [operation[1:] for operation in one] == [operation[1:] for operation in other]
    np.testing.assert_allclose(one.entries, other.entries, rtol=0, atol=1e-9)


def _read(text, register=None):
    """What each way of reading makes of a text."""
    circuit = outcome(read_qasm, text, register=register)
    assert_alike(circuit, outcome(read_qasm, text, register=register, shortcut=False))
    if (scanned := outcome(scan_qasm, text, register=register)) is not None:
        assert_alike(circuit, scanned)
    return circuit


def check(text):
    """The two readers agree, and so do the two engines. Returns whether the text was accepted."""
    if isinstance(circuit := _read(text), str):
        return False
    assert np.abs(simulate(circuit) - run_qulacs(circuit).get_vector()).max() < 1e-4
    return True


def check_idle(text):
    """The readers agree on the idle qubits, and leaving those out does not change the state."""
    found = outcome(find_footprint, text)
    assert found == outcome(find_footprint, text, shortcut=False)
    if isinstance(found, str) or not found.touched:
        _read(text, Register(127, (0, 1, 64, 100)))
        return False
    width, touched, _ = found
    compact = _read(text, Register(width, tuple(touched)))
    if isinstance(compact, str):  # Only `id` on an active qubit counts now and did not before.
        assert "is reset" in compact or "is measured" in compact
        return False
    assert not compact.warnings
    if len(touched) > 1:
        assert f"qubit {touched[-1]}, idle" in _read(text, Register(width, tuple(touched[:-1])))
    if not isinstance(whole := outcome(read_qasm, text), str):
        rows = np.arange(1 << len(touched))
        places = sum((rows >> bit & 1) << qubit for bit, qubit in enumerate(touched))
        assert np.abs(simulate(whole)[places] - simulate(compact)).max() < 1e-4
    return True
