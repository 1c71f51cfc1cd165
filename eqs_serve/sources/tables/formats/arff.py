"""Weka's attribute-relation file format, dense or sparse."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from eqs_serve.errors import InputError, count, quote
from eqs_serve.sources.tables.formats.contract import Sheet, Source
from eqs_serve.sources.text import Line

_START = re.compile(r"(?:\s++|%.*+)*+(?:@relation\b|@attribute\s|\Z)", re.IGNORECASE)
_TOKEN = re.compile(r"""%.*|'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[,{}]|[^\s,{}]+""")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_TYPES = ("numeric", "real", "integer", "string", "date")
_TRUTHS = ({"0", "1"}, {"false", "true"})  # These are numbers in any other format too.


class _Attribute(NamedTuple):
    name: str
    omitted: str  # the value that a sparse row leaves out
    values: frozenset[str] | None = None  # of a nominal attribute


def recognizes(start: bytes, head: str) -> bool:
    """The comments at its start may fill all of `head`."""
    return bool(head.strip() and _START.match(head))


def read(source: Source) -> Sheet:
    lines = enumerate(source.lines(), 1)
    attributes = _read_header(source.name, lines)
    names = [attribute.name for attribute in attributes]
    nominal = {
        column
        for column, (_, _, values) in enumerate(attributes)
        if values and not any({value.lower() for value in values} <= pair for pair in _TRUTHS)
    }
    target = next((c for c, name in enumerate(names) if name.lower() == "class"), len(names) - 1)
    return Sheet(
        _rows(source, lines, attributes), names, "point", target, nominal, marks_missing=True
    )


def _read_header(name: str, lines: Iterator[tuple[int, str]]) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    tokens: list[str] = []
    for number, line in lines:
        try:
            tokens += [] if line.lstrip()[:9].lower() == "@relation" else _tokens(line)
            if not tokens or (tokens[2:3] == ["{"] and tokens[-1] != "}" and "}" not in line):
                continue  # A list of values may go on in the next line.
            if tokens[0].lower() == "@data" and attributes and len(tokens) == 1:
                return attributes
            attributes.append(_attribute(tokens))
            tokens = []
        except ValueError as error:
            raise InputError(f"{name}:{number}: {error}") from None
    raise InputError(f"{name} ends before its @data line, or a list of values lacks its }}")


def _attribute(tokens: list[str]) -> _Attribute:
    if tokens[0].lower() != "@attribute" or len(tokens) < 3:
        raise ValueError(f"expected @attribute NAME TYPE or @data, not {quote(' '.join(tokens))}")
    name, kind = _unquoted(tokens[1]), tokens[2].lower()
    if kind == "{" and tokens[-1] == "}":
        values = _values(tokens[3:-1])
        return _Attribute(name, values[0] if values else "", frozenset(values))
    if kind not in _TYPES:
        raise ValueError(
            f"attribute {quote(name)} has the type {quote(tokens[2])}, and only "
            f"{', '.join(_TYPES)} and {{values}} are read (a name with spaces needs quotes)"
        )
    return _Attribute(name, "" if kind in ("string", "date") else "0")


def _rows(
    source: Source, lines: Iterator[tuple[int, str]], attributes: list[_Attribute]
) -> Iterator[Line]:
    is_told = False
    for number, line in lines:
        try:
            if not (tokens := _tokens(line)):
                continue
            if len(tokens) > 3 and tokens[-3::2] == ["{", "}"]:
                tokens = tokens[: -4 if tokens[-4] == "," else -3]
                if not is_told:
                    source.notify(f"{source.name}: the rows' weights, in {{}}, are not used")
                is_told = True
            yield Line(number, _cells(tokens, attributes))
        except ValueError as error:
            yield Line(number, [], str(error))


def _cells(tokens: list[str], attributes: list[_Attribute]) -> list[str]:
    cells = _sparse(tokens, attributes) if tokens[:1] == ["{"] else _values(tokens)
    if len(cells) < len(attributes) or any(cells[len(attributes) :]):
        raise ValueError(f"it has {count(len(cells), 'value')}, for {len(attributes):,} attributes")
    for cell, (name, _, values) in zip(cells, attributes, strict=False):
        if values is not None and cell not in values and cell not in ("?", ""):
            raise ValueError(f"{quote(cell)} is not among the declared values of {quote(name)}")
    return cells[: len(attributes)]


def _sparse(tokens: list[str], attributes: list[_Attribute]) -> list[str]:
    if tokens[-1] != "}":
        raise ValueError("its { is never closed")
    cells, seen = [attribute.omitted for attribute in attributes], set()
    for index, *value in filter(None, _fields(tokens[1:-1])):
        column = int(index) if index.isdecimal() and len(index) < 10 else len(cells)
        if column >= len(cells) or column in seen or not value:
            wanted = f"a new index from 0 to {len(cells) - 1:,} and a value"
            raise ValueError(f"expected {wanted}, not {quote(' '.join([index, *value]))}")
        seen.add(column)
        cells[column] = " ".join(map(_unquoted, value))
    return cells


def _tokens(line: str) -> list[str]:
    """Words, quoted texts with their quotes, and punctuation."""
    tokens = []
    for match in _TOKEN.finditer(line):
        if (token := match[0])[0] in "'\"" and (len(token) == 1 or token[-1] != token[0]):
            raise ValueError(f"the quote before {quote(token[1:])} is never closed")
        if token[0] != "%":
            tokens.append(token)
    return tokens


def _fields(tokens: list[str]) -> list[list[str]]:
    fields: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            fields.append([])
        else:
            fields[-1].append(token)
    return fields


def _values(tokens: list[str]) -> list[str]:
    """Parted by commas or, where there are none, by spaces."""
    fields = _fields(tokens) if "," in tokens else [[token] for token in tokens]
    return [" ".join(map(_unquoted, field)) for field in fields]


def _unquoted(token: str) -> str:
    if token[0] not in "'\"":
        return token
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1]) or match[1], token[1:-1])
