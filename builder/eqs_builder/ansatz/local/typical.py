"""The circuit of a typical input: the mean of many, gate by gate. It is that of no sample."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from eqs_builder.ansatz.staircases.gates import nearest_unitary
from eqs_builder.circuits.passes import Gates
from eqs_builder.circuits.sequence import GateSequence
from eqs_serve.engine.mps.fusion import UNFUSED, fuse
from eqs_serve.qasm import Circuit

_FEWEST_ALIKE = 8  # circuits, so that their mean gives none of them away
# Each gate by its place. That of a pair is its number among the pairs' gates. That of one qubit
# is the qubit, and how many such gates have acted on it.
Layout = tuple[tuple[int, int], ...]
Places = dict[int | tuple[int, int], Gates]


def typical_circuit(circuits: Sequence[Circuit]) -> GateSequence:
    """From those that have the commonest layout of two-qubit gates. Empty, if few share one."""
    found = [each for each in map(_by_place, circuits) if each]
    layout, times = max(
        Counter(own for own, _ in found).items(), key=lambda e: e[1], default=((), 0)
    )
    if times < _FEWEST_ALIKE or not layout:
        return GateSequence.empty()
    alike = [places for own, places in found if own == layout]

    def mean(place: int | tuple[int, int]) -> Gates:
        """A gate's phase means nothing, and the leading singular vector does not depend on it."""
        gates = np.array([places.get(place, np.eye(2)) for places in alike])
        leading = np.linalg.svd(gates.reshape(len(gates), -1), full_matrices=False)[2][0]
        return nearest_unitary(leading.reshape(gates.shape[1:]))

    gates, seen, last = [], Counter[int](), dict[int, int]()
    for index, (low, high) in enumerate(layout):
        gates.append(mean(index) @ np.kron(mean((high, seen[high])), mean((low, seen[low]))))
        seen.update((low, high))
        last[low] = last[high] = index
    for qubit, index in last.items():
        turn = mean((qubit, seen[qubit]))
        sides = (np.eye(2), turn) if qubit == layout[index][0] else (turn, np.eye(2))
        gates[index] = np.kron(*sides) @ gates[index]
    return GateSequence(np.array(gates, np.complex128), np.array(layout))


def _by_place(circuit: Circuit) -> tuple[Layout, Places] | None:
    """None for a circuit with a gate on more than two qubits, or with a start of its own."""
    arrays = circuit.operations, circuit.controls, circuit.entries
    steps, matrices = fuse(*arrays, circuit.num_qubits, 0, len(circuit))
    layout, places, seen = list[tuple[int, int]](), Places(), defaultdict[int, int](int)
    for (_, span, low, high), entries in zip(
        steps.tolist(), matrices.reshape(-1, 16), strict=False
    ):
        if span == UNFUSED or circuit.initial is not None:
            return None
        if span == 1:
            places[low, seen[low]] = entries[:4].reshape(2, 2)
        else:
            places[len(layout)] = entries.reshape(4, 4)
            layout.append((low, high))
            seen[low], seen[high] = seen[low] + 1, seen[high] + 1
    return tuple(layout), places
