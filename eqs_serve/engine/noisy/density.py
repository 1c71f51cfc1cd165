"""Exact noise, on the density matrix of those qubits that have begun and not yet ended.

Blocks run in an order that ends each qubit early, and a qubit is measured as soon as it has ended.
So a shallow circuit keeps only a few open, however wide it is. Each measurement splits the state
into *branches*: one for every outcome so far, or one for each that some shot has drawn.

A state holds the coefficients of Pauli strings, branch by branch. Each open qubit is a digit of
the index, in base four. A block moves its two qubits to the lowest digits, so that sixteen lanes
hold their coefficients.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqs_serve.cancellation import checkpoint
from eqs_serve.engine.contract import Bits, Floats, Integers, Masks
from eqs_serve.engine.dense.sampling import VectorBits
from eqs_serve.engine.dense.simd import Lanes, load, splat, store
from eqs_serve.engine.mps.lanes import aligned
from eqs_serve.engine.noisy.blocks import Blocks, Singles
from eqs_serve.engine.noisy.circuit import NoisyCircuit, OnlyShots
from eqs_serve.engine.streams import Words, uniform
from eqs_serve.jit import compiled, helper, inline

_NONE = -1
_NEW = 60  # the shift of a qubit that has not begun, which is past every index
_SECONDS_A_COEFFICIENT, _SECONDS_A_RUN = 3e-10, 2e-4
_COEFFICIENTS_AT_A_TIME = 1 << 16  # of all shots together, so that they stay in the cache


class _Step(NamedTuple):
    block: int  # or `_NONE`, to measure the qubit at `low`
    bit: int  # that it is read into, or `_NONE`
    low: int  # the shifts of the qubits' digits
    high: int
    size: int  # of a branch, afterwards


_BLOCK, _BIT, _LOW, _HIGH, _SIZE = range(len(_Step._fields))


class Sweep:
    """The steps of one circuit."""

    def __init__(self, circuit: NoisyCircuit) -> None:
        self.blocks, self.contrasts = Blocks(circuit), 1 - 2 * circuit.misreading
        pairs, bits = self.blocks.pairs, {wire: bit for bit, wire in enumerate(circuit.measured)}
        last = {wire: block for block, pair in enumerate(pairs) for wire in pair}
        steps, opened = [], list[int]()
        for block in _ending_early(pairs):
            low, high = (2 * opened.index(w) if w in opened else _NEW for w in pairs[block])
            opened = [*pairs[block], *(wire for wire in opened if wire not in pairs[block])]
            steps.append(_Step(block, _NONE, low, high, 4 ** len(opened)))
            for wire in (wire for wire in pairs[block] if last[wire] == block):
                shift = 2 * opened.index(wire)
                opened.remove(wire)
                steps.append(_Step(_NONE, bits.get(wire, _NONE), shift, 0, 4 ** len(opened)))
        self.steps = steps

    def sizes(self, most_branches: int) -> list[int]:
        """Of the state after each step."""
        found, branches = [], 1
        for step in self.steps:
            branches = min(branches * (1 if step.bit == _NONE else 2), most_branches)
            found.append(branches * step.size)
        return found


def _ending_early(pairs: list[tuple[int, int]]) -> list[int]:
    """The blocks, by light cones: next comes that of the wire which needs the fewest new wires."""
    cones: dict[int, tuple[int, int]] = {}  # of each wire, as bits: its blocks, and its wires
    for block, (low, high) in enumerate(pairs):
        first, second = (cones.get(wire, (0, 1 << wire)) for wire in (low, high))
        cones[low] = cones[high] = first[0] | second[0] | 1 << block, first[1] | second[1]
    order, done, begun = list[int](), 0, 0
    while ahead := [(blocks & ~done, wires) for blocks, wires in cones.values() if blocks & ~done]:
        blocks, wires = min(ahead, key=lambda c: ((c[1] & ~begun).bit_count(), c[0].bit_count()))
        order += [block for block in range(blocks.bit_length()) if blocks >> block & 1]
        done, begun = done | blocks, begun | wires
    return order


class EveryOutcome:
    """A `NoisySimulator` that gives the chance of each outcome."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep, self._steps = sweep, np.array(sweep.steps)
        self._sizes = sweep.sizes(2 ** len(sweep.contrasts))
        self._axes = np.argsort([-step.bit for step in sweep.steps if step.bit != _NONE])

    def seconds(self, shots: int) -> float:
        return _SECONDS_A_RUN + _SECONDS_A_COEFFICIENT * sum(self._sizes)

    def run(self, angles: Floats) -> Bits:
        checkpoint()
        channels, contrasts = self._sweep.blocks.channels(angles), self._sweep.contrasts
        chances = _every_outcome(self._steps, channels, contrasts, max(self._sizes))
        return VectorBits(chances.reshape([2] * len(contrasts)).transpose(self._axes).ravel())


class ShotByShot:
    """A `NoisySimulator` that follows only the outcomes that it draws."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.steps, self.sizes = sweep, np.array(sweep.steps), sweep.sizes(1)

    def seconds(self, shots: int) -> float:
        return _SECONDS_A_RUN + _SECONDS_A_COEFFICIENT * sum(self.sizes) * shots

    def run(self, angles: Floats) -> Bits:
        return _DrawnBits(self, self.sweep.blocks.channels(angles))


class _DrawnBits(OnlyShots):
    def __init__(self, simulator: ShotByShot, channels: Singles) -> None:
        self._arrays = simulator.steps, channels, simulator.sweep.contrasts
        self._size, self._width = max(simulator.sizes), len(simulator.sweep.contrasts)

    def draw(self, shots: int, stream: Words) -> Masks:
        words, parts = _COEFFICIENTS_AT_A_TIME // self._size // 16, []
        for first in range(0, -(-shots // 16), words):
            checkpoint()
            parts.append(np.zeros((self._width, min(words, -(-shots // 16) - first)), np.uint16))
            _draw(*self._arrays, self._size, stream, parts[-1])
        return np.hstack(parts)


@inline
def _with_digit(index: int, shift: int) -> int:
    """With a zero digit put in at `shift`."""
    return index >> shift << shift << 2 | index & (1 << shift) - 1


@inline
def _plus(sums: Lanes, source: Singles, index: int, column: Lanes) -> Lanes:
    return sums + splat(source[np.uint64(index)]) * column  # Unsigned, it needs no wrapping.


@helper
def _apply(
    channel: Singles, source: Singles, target: Singles, size: int, low: int, high: int
) -> None:
    """Write `size` coefficients, four rows of 16 at a time. A new qubit starts as I + Z."""
    first, second, last = min(low, high), max(low, high), size // 16 - 1
    low_stride, low_skip = (0, 3) if low == _NEW else (1 << low, 1)
    high_stride, high_skip = (0, 3) if high == _NEW else (1 << high, 1)
    for row in range(0, last + 1, 4):
        at_a = _with_digit(_with_digit(row, first), second)
        at_b = _with_digit(_with_digit(min(row + 1, last), first), second)
        at_c = _with_digit(_with_digit(min(row + 2, last), first), second)
        at_d = _with_digit(_with_digit(min(row + 3, last), first), second)
        a = b = c = d = splat(0.0)
        for of_high in range(0, 4, high_skip):
            for of_low in range(0, 4, low_skip):
                column = load(channel, 64 * of_high + 16 * of_low)
                offset = of_high * high_stride + of_low * low_stride
                a = _plus(a, source, at_a + offset, column)
                b = _plus(b, source, at_b + offset, column)
                c = _plus(c, source, at_c + offset, column)
                d = _plus(d, source, at_d + offset, column)
        store(target, 16 * row, a)
        store(target, 16 * row + 16, b)
        store(target, 16 * row + 32, c)
        store(target, 16 * row + 48, d)


@inline
def _project(
    source: Singles, branch: int, target: Singles, to: int, step: Integers, of_i: float, of_z: float
) -> None:
    """Write a branch without the measured qubit: a mix of its parts with I and with Z there."""
    size, shift = step[_SIZE], step[_LOW]
    for index in range(size):
        at = np.uint64(4 * size * branch + _with_digit(index, shift))
        mixed = of_i * source[at] + of_z * source[at + np.uint64(3 << shift)]
        target[np.uint64(size * to + index)] = mixed


@helper
def _without_reading(
    step: Integers, channels: Singles, source: Singles, target: Singles, branches: int
) -> None:
    """Run a block, or forget a qubit that is not measured."""
    if step[_BLOCK] != _NONE:
        size = branches * step[_SIZE]
        _apply(channels[step[_BLOCK]], source, target, size, step[_LOW], step[_HIGH])
        return
    for branch in range(branches):
        _project(source, branch, target, branch, step, 1.0, 0.0)


@compiled
def _every_outcome(
    steps: Integers, channels: Singles, contrasts: Floats, most: int
) -> NDArray[np.float32]:
    """Their chances. The first qubit to be measured is the highest bit."""
    source, target, branches = aligned(most + 64), aligned(most + 64), 1
    source[0] = 1
    for step in steps:
        if step[_BIT] == _NONE:
            _without_reading(step, channels, source, target, branches)
        else:
            half = contrasts[step[_BIT]] / 2
            for branch in range(branches):
                _project(source, branch, target, 2 * branch, step, 0.5, half)
                _project(source, branch, target, 2 * branch + 1, step, 0.5, -half)
            branches *= 2
        source, target = target, source
    chances = np.empty(branches, np.float32)
    for outcome in range(branches):
        chances[outcome] = max(source[outcome], 0.0)  # Rounding may take a zero below that.
    return chances


@compiled
def _draw(
    steps: Integers, channels: Singles, contrasts: Floats, size: int, stream: Words, masks: Masks
) -> None:
    """Shots that have read the same so far share a branch, whose trace is kept at 1."""
    shots, branches = 16 * masks.shape[1], 1
    source, target = aligned(shots * size + 64), aligned(shots * size + 64)
    branch_of, children = np.zeros(shots, np.int64), np.empty(2 * shots, np.int64)
    source[0] = 1
    for step in steps:
        if step[_BIT] == _NONE:
            _without_reading(step, channels, source, target, branches)
        else:
            contrast, branches = contrasts[step[_BIT]], 0
            for child in range(len(children)):
                children[child] = _NONE
            for shot in range(shots):
                branch = branch_of[shot]
                at = 4 * step[_SIZE] * branch
                trace, mean = source[at], contrast * source[at + (3 << step[_LOW])]
                bit = 1 if 2 * trace * uniform(stream) >= trace + mean else 0
                masks[step[_BIT], shot >> 4] |= bit << (shot & 15)
                if children[2 * branch + bit] == _NONE:
                    children[2 * branch + bit], sign = branches, 1 - 2 * bit
                    scale = 1 / (trace + sign * mean)
                    _project(source, branch, target, branches, step, scale, sign * contrast * scale)
                    branches += 1
                branch_of[shot] = children[2 * branch + bit]
        source, target = target, source
