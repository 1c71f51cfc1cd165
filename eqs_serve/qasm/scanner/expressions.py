"""Arithmetic on numbers, pi and a gate's own parameters: + − × ÷ and brackets."""

import math

from eqs_serve.jit import helper, inline
from eqs_serve.qasm.scanner.tables import (
    DECLINE,
    FORMALS,
    MAX_BRACKETS,
    NUM_ANGLES,
    Tables,
    same_name,
)
from eqs_serve.qasm.scanner.tokens import (
    CLOSE,
    COMMA,
    MINUS,
    OPEN,
    SLASH,
    STAR,
    is_sign,
    name_end,
    number,
    skip,
)
from eqs_serve.qasm.scanner.words import Text, at

_P, _I = b"pi"
_LARGEST = 2.0**52  # Below this, doubles and the general reader's integers agree.


@inline
def find_formal(text: Text, tables: Tables, first: int, total: int, start: int, end: int) -> int:
    """Which of `total` formal names, from `first` on, this is; -1 for none."""
    for index in range(total):
        formal = first + index
        if same_name(text, start, end, tables.formals[formal, 0], tables.formals[formal, 1]):
            return index
    return -1


@inline
def expression(
    text: Text, tables: Tables, position: int, depth: int, version: int
) -> tuple[int, float]:
    """Evaluate inside the call at `depth` − 1, or at the top level. Ends after trailing spaces."""
    position = skip(text, position)
    negative = at(text, position) == MINUS
    end, value, _ = number(text, position + negative)
    if end >= 0 and at(text, end) in (COMMA, CLOSE):  # Nearly every angle is a bare number.
        return end, -value if negative else value
    return _arithmetic(text, tables, position, depth, version)


@inline
def _atom(text: Text, tables: Tables, position: int, depth: int) -> tuple[int, float, bool]:
    end = name_end(text, position)
    if end == position:
        return number(text, position)
    if depth > 0:
        gate = tables.callee[depth - 1]
        first, total = tables.symbols[gate, FORMALS], tables.symbols[gate, NUM_ANGLES]
        index = find_formal(text, tables, first, total, position, end)
        if index >= 0:
            return end, tables.angles[depth - 1, index], False
    is_pi = end - position == 2 and at(text, position) == _P and at(text, position + 1) == _I
    return (end if is_pi else DECLINE), math.pi, False


@helper
def _arithmetic(
    text: Text, tables: Tables, position: int, depth: int, version: int
) -> tuple[int, float]:
    # The value so far is total + product, and `operator` joins the next factor to the product.
    total, total_whole, product, product_whole, operator = 0.0, True, 1.0, True, STAR
    level = 0
    while True:
        sign = 1.0
        position = skip(text, position)
        while is_sign(at(text, position)):
            sign = -sign if at(text, position) == MINUS else sign
            position = skip(text, position + 1)
        if at(text, position) == OPEN:
            if level == MAX_BRACKETS:
                return DECLINE, 0.0
            saved = tables.brackets[level]
            saved[0], saved[1], saved[2], saved[3] = total, total_whole, product, product_whole
            saved[4], saved[5] = operator, sign
            total, total_whole, product, product_whole, operator = 0.0, True, 1.0, True, STAR
            level += 1
            position += 1
            continue
        position, factor, whole = _atom(text, tables, position, depth)
        if position < 0:
            return DECLINE, 0.0
        while True:
            if operator == SLASH and product_whole and whole and version != 2:
                return DECLINE, 0.0
            product = product * (sign * factor) if operator == STAR else product / (sign * factor)
            product_whole = product_whole and whole
            if not (abs(product) < _LARGEST and abs(total) < _LARGEST):
                return DECLINE, 0.0
            position = skip(text, position)
            operator = at(text, position)
            if operator != CLOSE or level == 0:
                break
            level -= 1
            position += 1
            factor, whole = total + product, total_whole and product_whole
            saved = tables.brackets[level]
            total, total_whole = saved[0], saved[1] > 0
            product, product_whole = saved[2], saved[3] > 0
            operator, sign = int(saved[4]), saved[5]
        if is_sign(operator):  # The sign is read again, as the next factor's own.
            total, total_whole = total + product, total_whole and product_whole
            product, product_whole, operator = 1.0, True, STAR
        elif operator in (STAR, SLASH):
            position += 1
        else:
            return (DECLINE if level else position), total + product
