"""A stream of random numbers for each input of a batch, so that no input's shots depend on another.

A seeded stream is that of ``numpy.random.default_rng([seed, checksum])``, but NumPy takes longer to
start one than a small prediction takes. A stream is eight 32-bit words, which make four of
64 bits: the high and low halves of PCG64's state, and those of the number of its sequence.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from eqs_serve.jit import compiled, helper

Words = NDArray[np.uint32]
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_LOW_BITS = 0xFFFFFFFF


class Streams:
    """`keys` has a seed and a checksum for each input. Without them, shots are not repeatable."""

    __slots__ = ("_generators", "_keys", "states")

    def __init__(self, size: int, keys: Sequence[tuple[int, int]] = ()) -> None:
        self._keys = keys
        self._generators: dict[int, np.random.Generator] = {}
        if keys:
            self.states: Words = np.empty((size, 8), np.uint32)
            _start(self.states, np.array(keys, "<u8").view(np.uint32))
        else:
            self.states = np.ndarray((size, 8), np.uint32, bytearray(os.urandom(32 * size)))

    def generator(self, index: int) -> np.random.Generator | None:
        """An input's stream for a sampler that is not ours. None if it need not be repeatable."""
        if self._keys and index not in self._generators:
            self._generators[index] = np.random.default_rng(self._keys[index])
        return self._generators.get(index)


@intrinsic  # type: ignore[untyped-decorator]
def _advance(_: Any, stream: Any, is_first: Any) -> Any:
    """Take one step of PCG64, and give 53 random bits. The first step adds the increment first.

    It needs LLVM's 128-bit integers, which Numba has no type for.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        places = [
            builder.gep(builder.bitcast(data, word.as_pointer()), [word(i)]) for i in range(4)
        ]
        halves = [builder.zext(builder.load(place), wide) for place in places]
        state, sequence = (
            builder.or_(builder.shl(halves[i], wide(64)), halves[i + 1]) for i in (0, 2)
        )
        increment = builder.or_(builder.shl(sequence, wide(1)), wide(1))
        state = builder.add(state, builder.select(values[1], increment, wide(0)))
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), increment)
        high, low = builder.trunc(builder.lshr(state, wide(64)), word), builder.trunc(state, word)
        builder.store(high, places[0])
        builder.store(low, places[1])
        folded, turn = builder.xor(high, low), builder.lshr(high, word(58))
        wrapped = builder.shl(folded, builder.and_(builder.neg(turn), word(63)))
        return builder.lshr(builder.or_(builder.lshr(folded, turn), wrapped), word(11))

    return types.int64(stream, types.boolean), lower


@helper
def uniform(stream: Words) -> float:
    """The stream's next number, from 0 up to 1."""
    return float(_advance(stream, False) * 2.0**-53)


@helper
def fill_uniform(stream: Words, numbers: NDArray[np.float32]) -> None:
    """Write an even count of numbers between 0 and 1, for one step of the stream.

    Each pair is SplitMix64's hash of a counter. No number waits for the last, so the loop is
    vectorized.
    """
    key, half = np.uint64(_advance(stream, False)), len(numbers) // 2
    first, second = numbers[:half], numbers[half:]
    for index in range(half):
        word = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
        high, low = np.int32(word >> np.uint64(40)), np.int32(word & np.uint64(0xFFFFFF))
        first[index] = np.float32(high | 1) * np.float32(2.0**-24)
        second[index] = np.float32(low | 1) * np.float32(2.0**-24)


@helper
def _hashed(value: int, key: int, factor: int) -> tuple[int, int]:
    """A step of NumPy's `SeedSequence`: the hashed value, and the next key."""
    following = key * factor & _LOW_BITS
    value = (value ^ key) * following & _LOW_BITS
    return value ^ value >> 16, following


@compiled
def _start(streams: Words, keys: Words) -> None:
    for index in range(len(streams)):
        stream, key = streams[index], 0x43B0D7E5
        low, high = np.int64(keys[index, 0]), np.int64(keys[index, 1])
        checksum = np.int64(keys[index, 2])
        entropy = low, high if high else checksum, checksum if high else 0, 0
        for place in range(4):  # Until its words are known, the stream holds the pool.
            stream[place], key = _hashed(int(entropy[place]), key, 0x931E8875)
        for pair in range(16):
            if pair >> 2 != pair & 3:
                value, key = _hashed(int(stream[pair >> 2]), key, 0x931E8875)
                value = 0xCA01F9DD * int(stream[pair & 3]) - 0x4973F715 * value & _LOW_BITS
                stream[pair & 3] = value ^ value >> 16
        pool, key = (stream[0], stream[1], stream[2], stream[3]), 0x8B51F9DD
        for place in range(8):
            stream[place], key = _hashed(int(pool[place & 3]), key, 0x58F38DED)
        _advance(stream, True)
