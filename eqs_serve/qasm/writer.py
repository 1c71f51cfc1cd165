"""`Circuit` to text, in the two gates that every stack reads: `u3` and `cx`."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eqs_serve.qasm.circuit import Circuit, Operation

_X = [[0, 1], [1, 0]]


def is_plain(circuit: Circuit) -> bool:
    """Whether the circuit starts from |0…0⟩, and has only one-qubit gates and `cx`."""
    return circuit.initial is None and all(
        is_cx(operation) or (len(operation.targets) == 1 and not operation.controls)
        for operation in circuit
    )


def is_cx(operation: Operation) -> bool:
    matrix, _, controls, values = operation
    return controls == values and controls.bit_count() == 1 and matrix.tolist() == _X


def u3_angles(matrix: NDArray[np.complex128]) -> tuple[float, float, float]:
    """θ, φ and λ of the `u3` that equals a 2×2 unitary, up to a phase."""
    (a, b), (c, d) = matrix.tolist()
    unphase = cmath.exp(-0.5j * cmath.phase(a * d - b * c))
    upper, lower = cmath.phase(a * unphase), cmath.phase(c * unphase)
    return 2 * math.atan2(abs(c), abs(a)), lower - upper, -lower - upper


def write_qasm(
    num_qubits: int, operations: Sequence[Operation], measured: Sequence[int], version: int
) -> str:
    """OpenQASM 2 or 3 for the operations of plain circuits. Bit i holds qubit ``measured[i]``."""
    if version == 2:
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{num_qubits}];"]
        lines.append(f"creg c[{len(measured)}];")
        measure = "measure q[{qubit}] -> c[{bit}];"
    else:
        lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', f"qubit[{num_qubits}] q;"]
        lines.append(f"bit[{len(measured)}] c;")
        measure = "c[{bit}] = measure q[{qubit}];"
    for matrix, (target,), controls, _ in operations:
        if controls:
            lines.append(f"cx q[{controls.bit_length() - 1}],q[{target}];")
        else:
            angles = (np.format_float_positional(a + 0.0, 12, trim="-") for a in u3_angles(matrix))
            lines.append(f"u3({','.join(angles)}) q[{target}];")
    lines += [measure.format(bit=bit, qubit=qubit) for bit, qubit in enumerate(measured)]
    return "\n".join(lines) + "\n"
