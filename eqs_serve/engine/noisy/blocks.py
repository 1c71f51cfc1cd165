"""Gates in a row on one pair of wires become one channel, with all of their noise."""

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Floats, Integers
from eqs_serve.engine.dense.simd import load, splat, store
from eqs_serve.engine.noisy.circuit import NoisyCircuit
from eqs_serve.jit import compiled, helper

Singles = NDArray[np.float32]
_BOTH = 2  # in place of the side of a block that a gate acts on


class Blocks:
    """Every wire is in a block. One that meets no other shares it with a wire of no gates.

    Attributes:
        pairs: The two wires of each, in an order in which they can run.
    """

    def __init__(self, circuit: NoisyCircuit) -> None:
        self.pairs: list[tuple[int, int]] = []
        last: dict[int, int] = {}
        waiting: list[list[int]] = [[] for _ in range(circuit.width)]
        members: list[list[tuple[int, int]]] = []  # of each block: a gate's side, and its place

        def add(pair: tuple[int, int]) -> None:
            last[pair[0]] = last[pair[1]] = len(self.pairs)
            self.pairs.append(pair)
            members.append([])

        def release(wire: int) -> None:
            side = self.pairs[last[wire]].index(wire)
            members[last[wire]] += [(side, place) for place in waiting[wire]]
            waiting[wire].clear()

        for (low, high), place in zip(circuit.wires.tolist(), circuit.places.tolist(), strict=True):
            if low == high:
                waiting[low].append(place)
                continue
            if low not in last or last[low] != last.get(high):
                add((low, high))
            release(low)
            release(high)
            members[last[low]].append((_BOTH, place))
        for wire in range(circuit.width):
            if wire not in last:
                add((wire, circuit.width + wire))
            release(wire)
        listed = [member for own in members for member in own]
        self._members = np.array(listed, np.int64).reshape(-1, 2)
        self._starts = np.cumsum([0, *map(len, members)])
        self._circuit, self._singles = circuit, circuit.singles.channels()
        self._doubles = circuit.doubles.channels()

    def channels(self, angles: Floats) -> Singles:
        """(blocks, 256): each channel, column by column."""
        singles, found = self._singles.copy(), np.empty((len(self.pairs), 256), np.float32)
        singles[self._circuit.varying] = self._circuit.turns(angles).channels()
        _fuse(self._members, self._starts, singles, self._doubles, found)
        return found


@helper
def _put_before(columns: Singles, gate: Singles, stride: int, product: Singles) -> None:
    """Multiply from the right by a gate whose index is the digit, or both digits, at `stride`."""
    for column in range(16):
        digit, mixed = column // stride & len(gate) - 1, splat(0.0)
        for other in range(len(gate)):
            source = column + (other - digit) * stride
            mixed = mixed + splat(gate[other, digit]) * load(columns, 16 * source)
        store(product, 16 * column, mixed)
    for column in range(16):
        store(columns, 16 * column, load(product, 16 * column))


@compiled
def _fuse(
    members: Integers, starts: Integers, singles: Singles, doubles: Singles, found: Singles
) -> None:
    product = np.empty(256, np.float32)
    for block in range(len(found)):
        for entry in range(256):
            found[block, entry] = entry % 17 == 0
        for member in range(starts[block + 1] - 1, starts[block] - 1, -1):
            side, place = members[member, 0], members[member, 1]
            if side == _BOTH:
                _put_before(found[block], doubles[place], 1, product)
            else:
                _put_before(found[block], singles[place], 1 + 3 * side, product)
