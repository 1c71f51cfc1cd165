"""Reading the text a byte, or several bytes, at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from eqs_serve.jit import inline

Text = NDArray[np.uint8]

_WIDEST_READ = 32
# What must follow the text. Loops stop at its first byte, and no read goes beyond its last.
PADDING = bytes(_WIDEST_READ)
_ZERO = ord("0")
# The bytes from `count` on keep the value of the last `count` digits of a read.
_DIGIT_MASKS = cgutils.make_bytearray(bytes(_WIDEST_READ) + b"\x0f" * _WIDEST_READ)


def address_of(context: Any, builder: Any, kind: Any, text: Any, start: Any, size: int) -> Any:
    """For an intrinsic: LLVM's pointer to `size` bytes of a text, as a vector."""
    array = context.make_array(kind)(context, builder, text)
    if context.enable_boundscheck:
        for end in (start, builder.add(start, start.type(size - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    pointer = ir.VectorType(ir.IntType(8), size).as_pointer()
    return builder.bitcast(builder.gep(array.data, [start]), pointer)


def load_bytes(context: Any, builder: Any, signature: Any, values: Any, size: int) -> Any:
    """For an intrinsic whose first arguments are a text and a position."""
    address = address_of(context, builder, signature.args[0], values[0], values[1], size)
    return builder.load(address, align=1)


@intrinsic  # type: ignore[untyped-decorator]
def _eight_bytes(_: Any, text: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(load_bytes(context, builder, signature, values, 8), ir.IntType(64))

    return types.int64(text, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def count_digits(_: Any, text: Any, position: Any) -> Any:
    """How many digits follow from `position`, up to 32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        read = load_bytes(context, builder, signature, values, _WIDEST_READ)
        digits = builder.sub(read, read.type([_ZERO] * _WIDEST_READ))
        strays = builder.icmp_unsigned(">", digits, read.type([9] * _WIDEST_READ))
        count = builder.cttz(builder.bitcast(strays, ir.IntType(_WIDEST_READ)), cgutils.false_bit)
        return builder.zext(count, ir.IntType(64))

    return types.int64(text, types.int64), generate


@inline
def at(text: Text, position: int) -> int:
    return int(np.int64(text[position]))


@inline
def word_at(text: Text, position: int, length: int) -> int:
    """The first eight of `length` bytes, as one number with the first in its lowest bits."""
    half = 4 * min(length, 8)  # A shift by all 64 bits would be undefined.
    word: int = _eight_bytes(text, position) & ~(-1 << half << half)
    return word


@intrinsic  # type: ignore[untyped-decorator]
def digits_before(_: Any, text: Any, end: Any, count: Any) -> Any:
    """The number that the last 0 to 18 digits before `end` spell.

    It reads back 32 bytes, which the prelude in front of every text keeps in bounds.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        text, end, count = values
        start = builder.sub(end, end.type(_WIDEST_READ))
        read = load_bytes(context, builder, signature, (text, start), _WIDEST_READ)
        masks = cgutils.global_constant(builder.module, "digit_masks", _DIGIT_MASKS)
        mask = builder.bitcast(builder.gep(masks, [count.type(0), count]), read.type.as_pointer())
        parts = builder.and_(read, builder.load(mask, align=1))
        for digits in (1, 2, 4):  # Neighbours join, to numbers of twice as many digits and bytes.
            size = _WIDEST_READ // (2 * digits)
            kind = ir.VectorType(ir.IntType(16 * digits), size)
            parts, half = builder.bitcast(parts, kind), kind([8 * digits] * size)
            first = builder.and_(parts, kind([(1 << 8 * digits) - 1] * size))
            first = builder.mul(first, kind([10**digits] * size))
            parts = builder.add(first, builder.lshr(parts, half))
        value = end.type(0)
        for index in (1, 2, 3):
            part = builder.extract_element(parts, ir.IntType(32)(index))
            value = builder.add(builder.mul(value, end.type(10**8)), part)
        return value

    return types.int64(text, types.int64, types.int64), generate
