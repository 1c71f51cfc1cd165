"""What every format gives: rows of cells as text, so that one table reads alike in all of them."""

import datetime
import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple, Protocol

from eqs_serve.errors import EqsError, InputError, summarize
from eqs_serve.sources.samples import Keep, Notify
from eqs_serve.sources.tables.schema import Schema, TableFormat
from eqs_serve.sources.text import Line, read_lines, text_of


class Source(NamedTuple):
    """An open table, and what is asked of it."""

    name: str
    stream: io.BufferedReader
    schema: Schema
    spelling: TableFormat
    notify: Notify
    part: str = "train"  # to prefer, in a file that holds several tables
    keep: Keep | None = None

    def lines(self) -> Iterator[str]:
        return read_lines(self.name, self.stream, self.spelling.encoding)

    def spell(self, value: object, mark: str = ".") -> str:
        """A typed cell as text. A number reads back exactly, and a whole one has no fraction."""
        if value is None or value != value:
            return ""
        if isinstance(value, datetime.timedelta):
            value = value.total_seconds()
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", mark)
        if isinstance(value, bytes):
            return text_of(value, self.spelling.encoding or "utf-8", self.name)
        return str(value).removesuffix(" 00:00:00" * isinstance(value, datetime.datetime))

    def seekable(self) -> IO[bytes]:
        return self.stream if self.stream.seekable() else io.BytesIO(self.stream.read())


class Sheet(NamedTuple):
    """The rows, and whatever the format itself declares about them."""

    rows: Iterator[Line]
    headings: list[str] | None = None  # None if a header, or none, is among the rows
    decimal: str | None = None  # point or comma
    target: int | None = None  # the column that holds the labels, unless another is named
    categorical: Collection[int] = ()
    first_index: int | None = None
    suggests_comma: bool = False  # as the decimal mark, so that 1.234 may be thousands
    marks_missing: bool = False  # in a way of its own, so that NA is a word like any other


class Format(Protocol):
    """A module of this folder."""

    def recognizes(self, start: bytes, head: str) -> bool:
        """Whether a file that starts with these bytes, or this text, is in the format."""

    def read(self, source: Source) -> Sheet:
        """Raises `InputError` for a damaged file. A bad row is a `Line` with a `fault`."""


@contextmanager
def blaming(name: str, kind: str) -> Iterator[None]:
    """Around another library's reader, which fails on a damaged file in many ways."""
    try:
        yield
    except (EqsError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in Rust is no `Exception`.
        raise InputError(f"{name} cannot be read as {kind}: {summarize(error)}") from None
