"""An upper bound on a simulation's work, from the circuit alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.mps.factoring import Entries
from eqs_serve.engine.mps.fusion import HIGH, LOW, SOURCE, SPAN, UNFUSED, Integers, fuse
from eqs_serve.engine.mps.simulator import CHUNK, SMALL_BOND, WORK_A_MULTIPLICATION
from eqs_serve.jit import compiled, helper
from eqs_serve.limits import Limits
from eqs_serve.qasm.circuit import Circuit

_SECONDS_A_MULTIPLICATION, _SECONDS_A_GATE = 1e-9, 5e-8


def most_seconds(circuit: Circuit, limits: Limits) -> float:
    """Each gate is taken to entangle as much as its matrix allows, which few do."""
    most: float = limits.max_work // WORK_A_MULTIPLICATION
    if len(circuit) <= CHUNK and circuit.initial is None:
        arrays, width = (circuit.operations, circuit.controls, circuit.entries), circuit.num_qubits
        steps, matrices = fuse(*arrays, width, 0, len(circuit))
        most = min(
            most, _multiplications(circuit.operations, steps, matrices, width, limits.max_bond)
        )
    return most * _SECONDS_A_MULTIPLICATION + len(circuit) * _SECONDS_A_GATE


@helper
def _is_controlled(matrices: Entries, at: int) -> bool:
    """Whether a matrix on a pair never flips one of its qubits."""
    flipped = 0
    for index in range(16):
        flipped |= (index ^ index >> 2) & 3 if matrices[at + index] != 0 else 0
    return flipped != 3


@compiled
def _multiplications(
    operations: NDArray[Any], steps: Integers, matrices: Entries, num_qubits: int, max_bond: int
) -> float:
    bonds, found, centre = np.empty(num_qubits), 0.0, 0
    for qubit in range(num_qubits):
        bonds[qubit] = 1  # to its left
    for step in range(len(steps)):
        low, high, span = steps[step, LOW], steps[step, HIGH], steps[step, SPAN]
        if span == UNFUSED:
            targets = operations[steps[step, SOURCE]].num_targets
            rank = 2 if targets == 1 else 1 + (1 << min(targets, 10))
        else:
            rank = 2 if _is_controlled(matrices, 16 * step) else 4
        widest = bonds[high]
        for qubit in range(low + 1, high + 1):
            widest = max(widest, rank * bonds[qubit])
            whole = 1 << min(qubit, num_qubits - qubit, 20)
            bonds[qubit] = min(rank * bonds[qubit], max(min(max_bond, whole), SMALL_BOND))
        found += (high - low + 1) * (64 + 4 * widest**2)
        if widest > SMALL_BOND and span > 1:
            for qubit in range(min(centre, low), max(centre, high) + 1):
                found += 100 + 6 * (widest if low <= qubit <= high else bonds[qubit]) ** 3
            centre = low
    return found
