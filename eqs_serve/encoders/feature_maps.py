"""The built-in feature maps, as OpenQASM 3 with one input a qubit."""

import re
from collections.abc import Callable
from itertools import combinations, pairwise


def angle(num_qubits: int) -> str:
    """Each value turns its own qubit about Y."""
    return _program(num_qubits, [f"ry(x{i}) q[{i}];" for i in range(num_qubits)])


def bounded_angle(num_qubits: int) -> str:
    """As `angle` for small values. Large ones turn ever less, and never past half a turn."""
    gates = [f"ry(2 * arctan(x{i} / 2)) q[{i}];" for i in range(num_qubits)]
    return _program(num_qubits, gates)


def zz(num_qubits: int, entanglement: str = "full") -> str:
    """The map of Havlíček et al. (arXiv:1804.11326), as Qiskit's, with two layers.

    ``full`` entanglement joins all pairs, and ``linear`` only neighbours.
    """
    qubits = range(num_qubits)
    layer = [f"h q[{i}];\np(2 * x{i}) q[{i}];" for i in qubits]
    for i, j in pairwise(qubits) if entanglement == "linear" else combinations(qubits, 2):
        pair = f"cx q[{i}], q[{j}];"
        layer += [pair, f"p(2 * (pi - x{i}) * (pi - x{j})) q[{j}];", pair]
    return _program(num_qubits, 2 * layer)


def within(qasm: str, low: float, high: float) -> str:
    """A built-in map whose inputs stop at `low` and `high`.

    The text does that itself, so whatever reads it follows the model. OpenQASM has no min or max.
    """
    held = rf"(abs(raw\1 - ({low!r})) - abs(raw\1 - ({high!r})) + ({low + high!r})) / 2"
    declared = rf"input float[64] raw\1;\nfloat[64] x\1 = {held};"
    return re.sub(r"input float\[64] x(\d+);", declared, qasm)


def _program(num_qubits: int, gates: list[str]) -> str:
    inputs = [f"input float[64] x{i};" for i in range(num_qubits)]
    head = ["OPENQASM 3.0;", 'include "stdgates.inc";', *inputs, f"qubit[{num_qubits}] q;"]
    return "\n".join([*head, *gates, ""])


FEATURE_MAPS: dict[str, Callable[[int], str]] = {"angle": angle, "zz": zz}
