"""The one table of built-in gates, shared by the scanner and the general reader.

A primitive is a 2×2 matrix with some controls, which come first among its qubits. Every other
gate is defined from those in `LIBRARY`, exactly, global phase included, since `ctrl @` exposes it.
Phases follow Qiskit's matrices. No two dialects give one name two meanings, so there is one table.
"""

from typing import NamedTuple

import numpy as np

# Matrix families. Codes from FIXED on index FIXED_MATRICES.
RX, RY, RZ, PHASE, U3, U3_PHASED, GLOBAL_PHASE, FIXED = range(8)

_HALF, _EIGHTH = np.sqrt(0.5), np.exp(0.25j * np.pi)
_FIXED = {
    "id": [[1, 0], [0, 1]],
    "x": [[0, 1], [1, 0]],
    "y": [[0, -1j], [1j, 0]],
    "z": [[1, 0], [0, -1]],
    "h": [[_HALF, _HALF], [_HALF, -_HALF]],
    "s": [[1, 0], [0, 1j]],
    "sdg": [[1, 0], [0, -1j]],
    "t": [[1, 0], [0, _EIGHTH]],
    "tdg": [[1, 0], [0, _EIGHTH.conjugate()]],
    "sx": [[0.5 + 0.5j, 0.5 - 0.5j], [0.5 - 0.5j, 0.5 + 0.5j]],
    "sxdg": [[0.5 - 0.5j, 0.5 + 0.5j], [0.5 + 0.5j, 0.5 - 0.5j]],
}
FIXED_MATRICES = np.array(list(_FIXED.values()), np.complex128).reshape(-1, 4)
_CODE = {name: FIXED + index for index, name in enumerate(_FIXED)}
ID = _CODE["id"]


class Primitive(NamedTuple):
    family: int
    num_angles: int
    num_qubits: int


# A family, its number of angles, and its names with no control, with one, with two and so on.
_SPELLINGS = (
    (ID, 0, ["id i"]),
    (ID, 1, ["u0 sleep"]),
    (_CODE["x"], 0, ["x", "CX cx cnot", "ccx ccnot", "c3x", "c4x"]),
    (_CODE["y"], 0, ["y", "cy"]),
    (_CODE["z"], 0, ["z", "cz", "ccz"]),
    (_CODE["h"], 0, ["h", "ch"]),
    (_CODE["s"], 0, ["s", "cs"]),
    (_CODE["sdg"], 0, ["sdg si", "csdg"]),
    (_CODE["t"], 0, ["t"]),
    (_CODE["tdg"], 0, ["tdg ti"]),
    (_CODE["sx"], 0, ["sx v", "csx cv", "", "c3sqrtx c3sx"]),
    (_CODE["sxdg"], 0, ["sxdg vi"]),
    (RX, 1, ["rx", "crx"]),
    (RY, 1, ["ry", "cry"]),
    (RZ, 1, ["rz Rz", "crz"]),
    (PHASE, 1, ["p u1 phase phaseshift", "cp cu1 cphase cphaseshift"]),
    (U3, 3, ["U u u3", "cu3"]),
    (U3_PHASED, 4, ["", "cu"]),
)
PRIMITIVES = {"gphase": Primitive(GLOBAL_PHASE, 1, 0)} | {
    name: Primitive(family, num_angles, 1 + num_controls)
    for family, num_angles, spellings in _SPELLINGS
    for num_controls, names in enumerate(spellings)
    for name in names.split()
}

LIBRARY = b"""
// Qiskit's extended qelib1.inc, and stdgates.inc
gate u2(f, l) a { U(pi/2, f, l) a; }
gate swap a, b { cx a, b; cx b, a; cx a, b; }
gate cswap c, a, b { cx b, a; ccx c, a, b; cx b, a; }
gate rzz(t) a, b { cx a, b; rz(t) b; cx a, b; }
gate rxx(t) a, b { cx a, b; rx(t) a; cx a, b; }
gate ryy(t) a, b { cy a, b; ry(t) a; cy a, b; }
gate rccx a, b, c { cz a, c; ccx a, b, c; cs a, b; }
gate rc3x a, b, c, d { cs a, b; ccz a, b, d; c3x a, b, c, d;
    cp(pi/4) b, c; cx a, b; cp(-pi/4) b, c; cx a, b; cp(pi/4) a, c; }

// Qiskit's other standard gates, which its older exporters left undefined
gate r(t, f) a { U(t, f - pi/2, pi/2 - f) a; }
gate rzx(t) a, b { cz a, b; rx(t) b; cz a, b; }
gate iswap a, b { s a; s b; cz a, b; swap a, b; }
gate dcx a, b { cx a, b; cx b, a; }
gate ecr a, b { rzx(pi/2) a, b; x a; }

// pytket's hqslib1.inc
gate U1q(t, f) a { r(t, f) a; }
gate ZZ a, b { rzz(pi/2) a, b; }
gate RZZ(t) a, b { rzz(t) a, b; }
gate Rxxyyzz(x, y, z) a, b { rxx(x) a, b; ryy(y) a, b; rzz(z) a, b; }

// Braket
gate xx(t) a, b { rxx(t) a, b; }
gate yy(t) a, b { ryy(t) a, b; }
gate zz(t) a, b { rzz(t) a, b; }
gate xy(t) a, b { cx a, b; crx(-t) b, a; cx a, b; }
gate pswap(t) a, b { cx a, b; p(t) b; cx b, a; cx a, b; }
gate cphaseshift00(t) a, b { x a; x b; cp(t) a, b; x a; x b; }
gate cphaseshift01(t) a, b { x a; cp(t) a, b; x a; }
gate cphaseshift10(t) a, b { x b; cp(t) a, b; x b; }
gate prx(t, f) a { r(t, f) a; }
gate gpi(f) a { U(pi, f, pi - f) a; }
gate gpi2(f) a { r(pi/2, f) a; }
gate ms(f, g, t) a, b { rz(-f) a; rz(-g) b; rxx(t) a, b; rz(f) a; rz(g) b; }
"""

# Includes whose gates are all in this table. No include ever opens a file.
# Each implies a version, for a text without a header.
KNOWN_INCLUDES = {"qelib1.inc": 2, "hqslib1.inc": 2, "hqslib1_dev.inc": 2, "stdgates.inc": 3}
# How far from unitary a written-out matrix may be. Qulacs writes six digits.
UNITARY_TOLERANCE = 1e-4
# Running a definition costs in proportion to its text, whatever gates it holds,
# so each run counts as one gate, and one more for this many bytes of its body.
BYTES_PER_GATE = 128
# Likewise, measuring or renaming this many qubits of a wide register counts as one gate.
QUBITS_PER_GATE = 64
# And a gate counts once more for this many controls.
CONTROLS_PER_GATE = 32
