"""JSON that is too long to parse in one call, as orjson holds the GIL throughout.

Compiled code, which does not hold it, finds the commas at which a list or an object can be cut.
orjson parses and checks each piece.
"""

import re
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from eqs_serve.cancellation import checkpoint
from eqs_serve.errors import InputError
from eqs_serve.jit import compiled, helper
from eqs_serve.server.errors import TooLarge

_PIECE_BYTES = 1 << 16
_MAX_DEPTH = 16  # of long lists and objects within each other
_SPACE = re.compile(rb"[ \t\r\n]*")
_BRACKETS = {ord("["): (b"[", b"]"), ord("{"): (b"{", b"}")}
_QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE = b'"\\,{}'
_NOT_FINITE = "a number must be finite, and not NaN or Infinity (a missing cell is null)"
_TOO_MANY = "the JSON holds far more values than any request needs"


def parse(body: bytes, offset: int = 0) -> Any:
    """In one call. `offset` is where `body` starts in the request."""
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        failure = error
    text = body.decode(errors="replace")
    if not body.isascii():
        try:
            return orjson.loads(text)  # a comment in an old code page
        except orjson.JSONDecodeError as error:
            failure = error
    is_not_finite = text[failure.pos : failure.pos + 4].lstrip("-").startswith(("NaN", "Inf"))
    cause = _NOT_FINITE if is_not_finite else failure.msg
    raise _invalid(cause, offset + len(text[: failure.pos].encode()))


def parse_in_pieces(body: bytes, max_values: int) -> Any:
    """Brackets and numbers take many times their size in memory, so their number is bounded."""
    reader = _Reader(body, max_values)
    start = reader.skip_space(0)
    if start == len(body) or body[start] not in _BRACKETS:
        return parse(body)
    document, end = reader.container(start, _MAX_DEPTH)
    if end < len(body):
        raise _invalid("unexpected content after the document", end)
    return document


def warm_up() -> None:
    parse_in_pieces(b"[]", 1)


def _invalid(cause: str, position: int) -> InputError:
    return InputError(f"the body is not valid JSON: {cause}, at byte {position:,}")


class _Reader:
    def __init__(self, body: bytes, max_values: int) -> None:
        self._body, self._bytes, self._allowed = body, np.frombuffer(body, np.uint8), max_values

    def skip_space(self, position: int) -> int:
        space = _SPACE.match(self._body, position)
        assert space is not None
        return space.end()

    def container(self, position: int, depth: int) -> tuple[Any, int]:
        """The list or object that opens at `position`, and where the next token starts."""
        body, first = self._body, position
        opening, closing = _BRACKETS[body[position]]
        whole = parse(opening + closing)
        add = whole.extend if isinstance(whole, list) else whole.update
        while True:
            checkpoint()
            stop, num_values = _find_cut(self._bytes, position + 1, _PIECE_BYTES)
            self._allowed -= num_values
            if self._allowed < 0 or depth == 0:
                raise TooLarge(_TOO_MANY)
            text = body[position + 1 : stop]
            if stop < len(body) and body[stop] in _BRACKETS:
                piece = parse(b"%b%b[]%b" % (opening, text, closing), position)
                key = 0 if isinstance(piece, list) else next(iter(piece))
                piece[key], stop = self.container(stop, depth - 1)
            else:
                piece = parse(b"%b%b%b" % (opening, text, closing), position)
            add(piece)
            mark = body[stop : stop + 1]
            if mark == closing and (piece or position == first):
                return whole, self.skip_space(stop + 1)
            if mark != b"," or not piece:
                raise _invalid("unexpected character" if mark else "unexpected end of data", stop)
            position = stop


@helper
def _closing_quote(body: NDArray[np.uint8], opening: int) -> int:
    is_escaped = False
    for offset, byte in enumerate(body[opening + 1 :], 1):
        if byte == _QUOTE and not is_escaped:
            return opening + offset
        is_escaped = byte == _BACKSLASH and not is_escaped
    return len(body)


@compiled
def _find_cut(body: NDArray[np.uint8], start: int, size: int) -> tuple[int, int]:
    """Where a piece of about `size` bytes of a container's items ends, and the values in it.

    That is at a comma or the closing bracket, or else at the opening bracket of a first item
    that is too long for one piece.
    """
    position, depth, num_values = start, 0, 1
    cut, values_before = -1, 0
    while position < len(body):
        byte = body[position]
        if byte == _QUOTE:
            position = _closing_quote(body, position)
        elif byte == _COMMA:
            if depth == 0:
                cut, values_before = position, num_values
            num_values += 1
        elif byte | 0x20 == _OPEN:  # That bit is all that tells a brace from a square bracket.
            if cut < 0:
                cut, values_before = position, num_values
            depth, num_values = depth + 1, num_values + 1
        elif byte | 0x20 == _CLOSE:
            if depth == 0:
                return position, num_values
            depth -= 1
        position += 1
        if position - start > size and cut >= 0:
            return cut, values_before
    return len(body), num_values
