"""Spaces, names and numbers. Each function takes a position and returns the one after its token."""

from fractions import Fraction
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from eqs_serve.jit import helper, inline
from eqs_serve.qasm.scanner.tables import DECLINE
from eqs_serve.qasm.scanner.words import Text, at, count_digits, digits_before

STAR, PLUS, COMMA, MINUS, DOT, SLASH, ZERO, SEMICOLON, EQUALS, GREATER, DOLLAR = b"*+,-./0;=>$"
OPEN, CLOSE, OPEN_SQUARE, CLOSE_SQUARE, OPEN_CURLY, CLOSE_CURLY, QUOTE = b'()[]{}"'
_LINE_FEED, _RETURN, _LOWER_E = b"\n\re"

_SPACE, _LETTER, _DIGIT = 1, 2, 4
_CLASSES = np.zeros(256, np.uint8)
_CLASSES[list(b" \t\n\r")] = _SPACE
_CLASSES[list(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_")] = _LETTER
_CLASSES[list(b"0123456789")] = _DIGIT

_WHOLE_POWERS = 10 ** np.arange(19)
# Powers of ten, each as the nearest double and the rest.
_LOWEST_POWER, _HIGHEST_POWER = -80, 15
_POWERS = np.array(
    [
        (float(power), float(power - Fraction(float(power))))
        for power in (Fraction(10) ** k for k in range(_LOWEST_POWER, _HIGHEST_POWER + 1))
    ]
)


@intrinsic  # type: ignore[untyped-decorator]
def _fused_multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fma(*values)

    return types.float64(types.float64, types.float64, types.float64), generate


@inline
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inline
def is_sign(byte: int) -> bool:
    return (byte == PLUS) | (byte == MINUS)


@inline
def skip(text: Text, position: int) -> int:
    """Pass spaces and comments. An unclosed comment is left where it starts."""
    while _CLASSES[at(text, position)] == _SPACE:
        position += 1
    return _skip_comments(text, position) if at(text, position) == SLASH else position


@helper
def _skip_comments(text: Text, position: int) -> int:
    while at(text, position) == SLASH:
        end = position + 2
        if at(text, position + 1) == SLASH:
            while at(text, end) not in (0, _LINE_FEED, _RETURN):
                end += 1
        elif at(text, position + 1) == STAR:
            while at(text, end) != 0 and not (at(text, end) == STAR and at(text, end + 1) == SLASH):
                end += 1
        else:
            break
        if at(text, position + 1) == STAR:
            if at(text, end) == 0:
                break
            end += 2
        position = end
        while _CLASSES[at(text, position)] == _SPACE:
            position += 1
    return position


@inline
def name_end(text: Text, position: int) -> int:
    """`position` itself if no name starts there."""
    if _CLASSES[at(text, position)] == _LETTER:
        while _CLASSES[at(text, position)] & (_LETTER | _DIGIT):
            position += 1
    return position


@inline
def after(text: Text, position: int, byte: int) -> int:
    """Pass one punctuation mark, and what is skipped before it. DECLINE passes through."""
    if position < 0:
        return position
    position = skip(text, position)
    return position + 1 if at(text, position) == byte else DECLINE


@inline
def whole_number(text: Text, position: int) -> tuple[int, int]:
    start, value = position, 0
    while is_digit(at(text, position)) and position - start < 9:
        value = value * 10 + at(text, position) - ZERO
        position += 1
    return (DECLINE if position == start or is_digit(at(text, position)) else position), value


@inline
def number(text: Text, position: int) -> tuple[int, float, bool]:
    """A decimal literal: its end, its value, and whether it is written as an integer."""
    start, digits, exponent, is_integer = position, 0, 0, True
    while is_digit(at(text, position)):
        if digits >= 10**15:
            return DECLINE, 0.0, False
        digits = digits * 10 + at(text, position) - ZERO
        position += 1
    if at(text, position) == DOT:
        is_integer = False
        position += 1
        # As many digits as surely fit, with no branch on their number, which is hard to predict.
        count = min(count_digits(text, position), 18 if digits < 9 else 8 if digits < 10**10 else 0)
        exponent, position = -count, position + count
        digits = digits * _WHOLE_POWERS[count] + digits_before(text, position, count)
        while is_digit(at(text, position)):
            if digits < 9 * 10**17:
                digits = digits * 10 + at(text, position) - ZERO
                exponent -= 1
            position += 1
    if position - start < (1 if is_integer else 2):
        return DECLINE, 0.0, False
    if at(text, position) | 32 == _LOWER_E:
        is_integer = False
        sign = at(text, position + 1)
        position, power = whole_number(text, position + (2 if is_sign(sign) else 1))
        exponent += -power if sign == MINUS else power
    if position < 0 or not _LOWEST_POWER <= exponent <= _HIGHEST_POWER:
        return DECLINE, 0.0, False
    # The product is formed in twice double precision, so that it rounds as Python's float() does.
    head, tail = _POWERS[exponent - _LOWEST_POWER, 0], _POWERS[exponent - _LOWEST_POWER, 1]
    low = digits & 0x7FF if digits >> 53 else 0  # What is left fits a double exactly.
    high = float(digits - low)
    product = _fused_multiply_add(high, head, 0.0)
    rest = _fused_multiply_add(high, head, -product) + (high * tail + low * head)
    return position, product + rest, is_integer
