"""JSON that starts with a circuit, as nearly every request does.

A parser would take the text byte by byte and make a string of it, which the reader wants as bytes
again. Compiled code copies it from one escape to the next instead, and orjson gets only the rest.
"""

import re
from typing import Any

import numpy as np
import orjson
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from eqs_serve.jit import compiled, helper
from eqs_serve.qasm.scanner.words import Text, address_of, load_bytes

_OPENING = re.compile(rb'\{[ \t\r\n]*"qasm"[ \t]*:[ \t]*"')
_AGAIN = re.compile(rb"qasm|\\")  # Of two such fields, the last would count.
_BLOCK = 64  # bytes
_LINES_A_BLOCK = 3  # Few blocks hold the ends of more.
_PADDING = bytes(2 * _BLOCK)  # Its first byte ends the search, and no read goes beyond its last.
_QUOTE, _BACKSLASH, _SPACE = b'"\\ '
_MEANINGS = np.zeros(256, np.uint8)  # of the byte after a backslash
_MEANINGS[list(b'"\\/nrt')] = list(b'"\\/\n\r\t')


def parse(body: bytes) -> dict[str, Any] | None:
    """The document, with its text as bytes. None for all but valid JSON with a text in ASCII."""
    if not (opening := _OPENING.match(body)):
        return None
    padded = np.frombuffer(body + _PADDING, np.uint8)
    text = np.empty(len(padded), np.uint8)
    end, length = _unescape(padded, opening.end(), text)
    if end < 0 or _AGAIN.search(body, end):
        return None
    try:
        document: dict[str, Any] = orjson.loads(b'{"qasm":"' + body[end:])
    except orjson.JSONDecodeError:
        return None
    document["qasm"] = text.data[:length].tobytes()
    return document


@intrinsic  # type: ignore[untyped-decorator]
def _unusual(_: Any, text: Any, position: Any) -> Any:
    """A bit for each quote, backslash, control code and byte beyond ASCII in a block."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        read = load_bytes(context, builder, signature, values, _BLOCK)
        flags = builder.icmp_signed("<", read, read.type([_SPACE] * _BLOCK))
        for byte in (_QUOTE, _BACKSLASH):
            flags = builder.or_(flags, builder.icmp_signed("==", read, read.type([byte] * _BLOCK)))
        return builder.bitcast(flags, ir.IntType(_BLOCK))

    return types.int64(text, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _copy_block(_: Any, source: Any, start: Any, target: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, signature.args[2], values[2], values[3], _BLOCK)
        builder.store(load_bytes(context, builder, signature, values, _BLOCK), address, align=1)
        return context.get_dummy_value()

    return types.void(source, types.int64, target, types.int64), generate


@helper
def _list_unusual(body: Text, start: int, places: NDArray[np.int32]) -> int:
    """Write where those bytes are, up to the padding's first. Returns how many were written.

    Every block takes the same first steps, as a branch on the number of its lines would often miss.
    """
    count = 0
    for block in range(start, len(body) - 2 * _BLOCK + 1, _BLOCK):
        marks = _unusual(body, block)
        while True:
            for _ in range(_LINES_A_BLOCK):
                places[np.uint64(count)] = block + trailing_zeros(marks)
                count, marks = count + (marks != 0), marks & marks - 1
            if not marks:
                break
    return count


@compiled
def _unescape(body: Text, start: int, text: Text) -> tuple[int, int]:
    """The place of the closing quote, or -1 if orjson must judge, and the length of the text."""
    places, length = np.empty(len(body), np.int32), 0
    for place in places[: _list_unusual(body, start, places)]:
        if place < start:  # It was escaped.
            continue
        for done in range(0, place - start + 1, 2 * _BLOCK):
            _copy_block(body, start + done, text, length + done)
            _copy_block(body, start + done + _BLOCK, text, length + done + _BLOCK)
        length += place - start
        byte, meaning = body[np.uint64(place)], _MEANINGS[body[np.uint64(place + 1)]]
        if byte != _BACKSLASH or not meaning:
            return (place if byte == _QUOTE else -1), length
        text[np.uint64(length)] = meaning
        start, length = place + 2, length + 1
    return -1, 0
