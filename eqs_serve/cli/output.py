"""Printing. Users' text, such as a label, never reaches a terminal as control codes."""

import errno
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from eqs_serve.errors import printable


def write(text: str = "") -> None:
    """Send the text, and all that waits before it, to standard output."""
    with writing_to("standard output"):
        print(text, end="", flush=True)


def print_json(document: Any) -> None:
    write(json.dumps(document) + "\n")


def note(*messages: str) -> None:
    """Progress and warnings go to standard error."""
    for message in messages:
        print(printable(message), file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    """In colour on a terminal, so that none is overlooked."""
    is_coloured = sys.stderr.isatty() and not os.environ.get("NO_COLOR")
    start = "\x1b[1;33mwarning:\x1b[0m" if is_coloured else "warning:"
    for warning in warnings:
        print(start, printable(warning), file=sys.stderr, flush=True)


def print_lines(*lines: str) -> None:
    write("".join(printable(line) + "\n" for line in lines))


@contextmanager
def writing_to(path: object) -> Iterator[None]:
    """Name `path` if its disk is full: a failed write names no file, or only a temporary one."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print_lines(*("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))
