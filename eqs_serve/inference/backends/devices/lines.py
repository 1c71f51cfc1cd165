"""A line of neighbouring qubits on a chip, for circuits whose gates join only neighbours.

Qiskit's search finds no line that nearly fills a chip, and its long lines cross couplers that are
out of order.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

_KEPT = 6  # paths that end at one qubit, after each step
_WORST_ERROR = 0.999  # A broken part reports 1, and may still be the only way.
# What a path pays for each free qubit that it passes by. A high price coils it up, so that it can
# grow long, and a low one lets it pick the best couplers.
_PRICES_OF_ROOM = (0.05, 1000.0)


class _Path(NamedTuple):
    rank: float
    cost: float  # −log of the chance that a gate on each coupler, and each readout, goes right
    qubits: tuple[int, ...]
    taken: int  # a bit for each of its qubits
    near: int  # and for each of their neighbours


def is_line(circuit: Any) -> bool:
    """Whether each gate of a Qiskit circuit acts on one qubit, or on two with adjacent numbers."""
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    joined = ([places[qubit] for qubit in gate.qubits] for gate in circuit.data)
    return all(max(qubits) - min(qubits) <= 1 for qubits in joined if qubits)


def find_line(target: Any, length: int) -> list[int] | None:
    """A path of qubits with few errors in a Qiskit `Target`. None if the search finds none."""
    readings, couplers = _costs(target)
    found = (_beam_search(readings, couplers, length, price) for price in _PRICES_OF_ROOM)
    best = min(filter(None, found), key=lambda path: path.cost, default=None)
    return list(best.qubits) if best else None


def _costs(target: Any) -> tuple[dict[int, float], dict[int, dict[int, float]]]:
    """Of reading each qubit, and of the best gate between it and each of its neighbours."""
    readings: dict[int, float] = defaultdict(float)
    couplers: dict[int, dict[int, float]] = defaultdict(dict)
    for name in target.operation_names:
        for qubits, properties in target[name].items():
            cost = -math.log1p(-min(getattr(properties, "error", None) or 0, _WORST_ERROR))
            if qubits and name == "measure":
                readings[qubits[0]] = cost
            elif qubits and len(qubits) == 2:
                for one, other in (qubits, qubits[::-1]):
                    couplers[one][other] = min(cost, couplers[one].get(other, math.inf))
    return readings, couplers


def _beam_search(
    readings: dict[int, float], couplers: dict[int, dict[int, float]], length: int, price: float
) -> _Path | None:
    around = {qubit: sum(1 << other for other in others) for qubit, others in couplers.items()}
    paths = [_Path(0, readings[q], (q,), 1 << q, around[q]) for q in sorted(couplers)]
    for _ in range(length - 1):
        by_end = defaultdict[int, list[_Path]](list)
        for path in paths:
            for qubit, coupler in couplers[path.qubits[-1]].items():
                if not path.taken >> qubit & 1:
                    taken, near = path.taken | 1 << qubit, path.near | around[qubit]
                    cost = path.cost + coupler + readings[qubit]
                    rank = cost + price * (near & ~taken).bit_count()
                    by_end[qubit].append(_Path(rank, cost, (*path.qubits, qubit), taken, near))
        paths = [path for rivals in by_end.values() for path in sorted(rivals)[:_KEPT]]
    return min(paths, key=lambda path: path.cost, default=None)
