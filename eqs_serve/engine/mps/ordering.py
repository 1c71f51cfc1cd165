"""Finding an order of the qubits in which few gates cross any place of the line.

The qubits are a graph's vertices, and an edge weighs as many gates as join its two. The *cut* at a
place is the weight that crosses it. Each gate there may double the bond, and time grows with the
bond's cube, so an order costs Σ 8^cut. Finding the best one is NP-hard. Three quick methods each
suit some shapes, and the cheapest result is taken.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from eqs_serve.cancellation import checkpoint
from eqs_serve.engine.contract import Floats, Integers
from eqs_serve.engine.mps.order import NATURAL, Order
from eqs_serve.qasm.circuit import MAX_TARGETS, Circuit

_PER_GATE = np.log(8)  # Costs are logarithms, as a bad order's would overflow.
_WORTH_IT = np.log(2)  # The natural order stays unless another halves its cost.
_BEAM, _BEAM_NUMBERS = 64, 1 << 22  # starts of a line that are kept, and in all their gains
_PASSES = 10


def short_order(circuits: Iterable[Circuit]) -> Order:
    """One for all these circuits, which have one width. Their gates' matrices play no part."""
    most: Any = 0
    for circuit in circuits:
        most = np.maximum(most, _gates_between(circuit))
    return _order_of(len(most), most.tobytes()) if np.triu(most, 2).any() else NATURAL


def _gates_between(circuit: Circuit) -> NDArray[np.int32]:
    """(qubits, qubits). A gate on many qubits joins its first target to each of the others."""
    operations, width = circuit.operations, circuit.num_qubits
    targets, counts = operations["targets"], operations["num_controls"].astype(np.int64)
    gates, places = np.nonzero(np.arange(1, MAX_TARGETS) < operations["num_targets"][:, None])
    owners = np.repeat(np.arange(len(operations)), counts)
    at = (operations["first_control"] - counts.cumsum() + counts)[owners] + np.arange(len(owners))
    firsts = targets[np.append(gates, owners), 0].astype(np.int64)
    others = np.append(targets[gates, places + 1], circuit.controls[at] >> 1)
    found = np.bincount(firsts * width + others, minlength=width**2).reshape(width, width)
    return (found + found.T).astype(np.int32)


@lru_cache(4)  # A build asks again for each scale of a feature map.
def _order_of(width: int, gates: bytes) -> Order:
    counts = np.frombuffer(gates, np.int32).reshape(width, width)
    weights = counts / np.median(counts[counts > 0])
    number, parts = csgraph.connected_components(csr_array(weights), directed=False)
    each = (np.flatnonzero(parts == part) for part in range(number))
    line = np.concatenate([own[_best_line(weights[np.ix_(own, own)])] for own in each])
    is_better = _cost(weights, line) < _cost(weights, np.arange(width)) - _WORTH_IT
    return Order(tuple(line.tolist())) if is_better else NATURAL


def _best_line(weights: Floats) -> Integers:
    """Of a connected graph."""
    if len(weights) < 3:
        return np.arange(len(weights))
    lines = (_improved(weights, start(weights)) for start in (_depth_first, _spectral, _by_beam))
    return min(lines, key=lambda line: _cost(weights, line))


def _cuts(weights: Floats, line: Integers) -> Floats:
    """Before each site, and after the last."""
    ahead = np.triu(weights[np.ix_(line, line)])
    return np.append(0, np.cumsum(ahead.sum(axis=1) - ahead.sum(axis=0)))


def _cost(weights: Floats, line: Integers) -> float:
    return round(float(np.logaddexp.reduce(_PER_GATE * _cuts(weights, line))), 9)


def _depth_first(weights: Floats) -> Integers:
    """For lines, rings and trees: from a far end, with the smaller branch first."""
    graph = csr_array(weights)
    root = csgraph.breadth_first_order(graph, 0, return_predecessors=False)[-1]
    visited, parents = csgraph.depth_first_order(graph, root)
    branches = [[vertex] for vertex in range(len(weights))]
    children: list[list[list[int]]] = [[] for _ in branches]
    for vertex in visited[::-1]:
        for child in sorted(children[vertex], key=len):
            branches[vertex] += child
        if vertex != root:
            children[parents[vertex]].append(branches[vertex])
    return np.array(branches[root])


def _spectral(weights: Floats) -> Integers:
    """For any long shape: along the Fiedler vector, with its sign and its ties settled."""
    vector = np.linalg.eigh(csgraph.laplacian(weights))[1][:, 1].round(9)
    return np.argsort(vector * np.sign(vector[np.flatnonzero(vector)[0]]), kind="stable")


def _by_beam(weights: Floats) -> Integers:
    """For ladders and lattices: grow the cheapest starts of a line, a vertex at a time."""
    size = len(weights)
    kept = min(max(_BEAM_NUMBERS // size**2, 1), _BEAM)
    keys = np.random.default_rng(0).integers(2**62, size=size)  # A set's key is their XOR.
    lines, sets = np.empty((1, 0), np.int64), np.zeros(1, np.int64)
    # A gain is what a vertex would add to the cut, or infinite once it is on the line.
    gains, cuts, costs = weights.sum(axis=1)[None], np.zeros((1, 1)), np.zeros((1, 1))
    for length in range(size):
        checkpoint()
        totals = np.logaddexp(costs, _PER_GATE * (cuts + gains)).ravel()
        best = np.argsort(totals, kind="stable")[: min(4 * kept, len(lines) * (size - length))]
        distinct = np.unique(sets[best // size] ^ keys[best % size], return_index=True)[1]
        rows, added = np.divmod(best := best[np.sort(distinct)[:kept]], size)
        lines, sets = np.column_stack([lines[rows], added]), sets[rows] ^ keys[added]
        cuts, costs = cuts[rows] + gains[rows, added][:, None], totals[best][:, None]
        gains = gains[rows] - 2 * weights[added]
        gains[np.arange(len(added)), added] = np.inf
    return np.asarray(lines[0])


def _improved(weights: Floats, line: Integers) -> Integers:
    """Move each vertex in turn to its best site, for as long as that helps."""
    cuts = _cuts(weights, line)
    for _ in range(_PASSES):
        checkpoint()
        before = line
        for vertex in before:
            site = int(np.argmax(line == vertex))
            rest = np.delete(line, site)
            # The cuts between the others, if it lies after them all, and if it lies before them.
            passed = np.append(0, np.cumsum(weights[vertex, rest]))
            turn = passed[-1] - 2 * passed
            late = np.append(cuts[: site + 1], cuts[site + 2 :] - turn[site + 1 :])
            early = late + turn
            left, right = (np.logaddexp.accumulate(_PER_GATE * c) for c in (late, early[::-1]))
            costs = np.logaddexp(left, right[::-1])
            if costs[best := int(costs.argmin())] < costs[site] - 1e-9:
                line = np.insert(rest, best, vertex)
                cuts = np.append(late[: best + 1], early[best:])
        if line is before:
            break
    return line
