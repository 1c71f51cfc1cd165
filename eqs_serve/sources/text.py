"""A text file as people save it, as lines or as rows of cells."""

import csv
import gzip
import io
import json
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from eqs_serve.errors import InputError
from eqs_serve.qasm.source import GZIP_MAGIC

Piece = TypeVar("Piece")
MAX_LINE = 1 << 28  # characters
_PEEKED_LINES, _PEEKED_WIDTH = 2000, 1000
is_undecoded = re.compile("[\udc80-\udcff]").search  # It finds what surrogateescape leaves.


class Line(NamedTuple):
    number: int  # of the file's line that the row starts on
    cells: list[str]
    fault: str = ""  # why its format could not make cells of it

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def text_of(data: bytes, encoding: str | None, place: str) -> str:
    """Unicode, or what `encoding` names."""
    try:
        return data.decode(encoding or json.detect_encoding(data))
    except UnicodeError:
        raise undecodable(place, encoding) from None


def undecodable(place: str, encoding: str | None) -> InputError:
    if encoding:
        return InputError(f"{place}: the text is not {encoding}: check --encoding")
    return InputError(
        f"{place}: the text is not Unicode: save it as UTF-8, or name its code page with "
        "--encoding, such as --encoding cp1252 for Western European Windows"
    )


def read_lines(name: str, stream: io.BufferedReader, encoding: str | None) -> Iterator[str]:
    """Each line with its ending, of a text that may be gzipped. It is decoded as by `text_of`."""
    for number, line in enumerate(_escaped_lines(name, stream, encoding), 1):
        if len(line) > MAX_LINE:
            raise InputError(f"{name}:{number}: the line is over {MAX_LINE:,} characters")
        if not line.isascii() and is_undecoded(line):
            raise undecodable(f"{name}:{number}", encoding)
        yield line


def peek_text(stream: io.BufferedReader, encoding: str | None) -> str:
    """The starts of the first lines, each with its ending. Nothing is taken from the stream."""
    start: Any = io.BufferedReader(io.BytesIO(stream.peek()))
    head = []
    with suppress(InputError):  # The head is cut anywhere. A real fault shows again later.
        for line in islice(_escaped_lines("", start, encoding), _PEEKED_LINES):
            head.append(line.rstrip("\r\n")[:_PEEKED_WIDTH] + "\n")
    return "".join(head)


def _escaped_lines(name: str, stream: Any, encoding: str | None) -> Iterator[str]:
    """Bytes that cannot be decoded are left as surrogates, so that their line can be named."""
    try:
        if stream.peek(2).startswith(GZIP_MAGIC):
            stream = gzip.GzipFile(fileobj=stream)
        chosen = encoding or json.detect_encoding(stream.peek(4)[:4])
        with io.TextIOWrapper(stream, chosen, "surrogateescape", newline="") as text:
            while line := text.readline(MAX_LINE + 1):
                yield line.lstrip("\ufeff").rstrip("\x1a\0")
    except (UnicodeError, LookupError):
        raise undecodable(name, encoding) from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip data is damaged: {error}") from None


def split_rows(name: str, lines: Iterable[str], delimiter: str) -> Iterator[Line]:
    """The rows that are not empty."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield Line(number, row)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}:{number}: {error}") from None


def take(pieces: Iterable[Piece], size_of: Callable[[Piece], int], limit: int) -> list[Piece]:
    """The next pieces, up to the one that brings their sizes to `limit`."""
    taken = []
    for piece in pieces:
        taken.append(piece)
        if (limit := limit - size_of(piece)) <= 0:
            break
    return taken
