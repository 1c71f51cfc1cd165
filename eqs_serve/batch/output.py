"""Where records go: a stream, or a file that can be resumed after a kill.

A hidden journal beside the file holds one line of JSON that says what is being computed, then an
entry for each record: its length and checksum, its input's checksum, and whether it is an error.
Entries are written before their records, so whatever is in the file can be checked.
"""

import json
import os
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from eqs_serve.batch.chunks import Record, checksum
from eqs_serve.batch.formats import JsonLines
from eqs_serve.disk import lock
from eqs_serve.errors import InputError, count
from eqs_serve.sources.reader import Item

_ENTRY = struct.Struct("<III?")
_MAX_PURPOSE = 1 << 20
_ADVICE = "pass --overwrite to replace it, or choose another --output"


class Output:
    """`start` comes first, then `write`. It counts the records, and the errors among them."""

    def __init__(self, file: IO[bytes], format: JsonLines) -> None:
        self._file, self._format = file, format
        self.done, self.errors, self.first_error = 0, 0, ""

    def start(self, items: Iterator[Item]) -> None:
        _append(self._file, self._format.header())

    def write(self, records: Sequence[Record]) -> None:
        _append(self._file, b"".join(record.line for record in records))
        for record in records:
            self._count(record.error)

    def _count(self, error: str | None) -> None:
        self.done += 1
        if error is not None:
            self.errors, self.first_error = self.errors + 1, self.first_error or error


class ResumableFile(Output):
    """`purpose` names all that the records depend on, apart from their inputs.

    The file and its journal are closed with `opened`.
    """

    def __init__(
        self,
        path: Path,
        format: JsonLines,
        purpose: dict[str, Any],
        notify: Callable[[str], None],
        overwrite: bool,
        opened: ExitStack,
    ) -> None:
        super().__init__(opened.enter_context(path.open("a+b")), format)
        self._path, self._purpose, self._notify = path, purpose, notify
        if not lock(self._file):
            raise InputError(f"another process is writing {path}")
        self._size = 0 if overwrite else self._file.seek(0, os.SEEK_END)
        journal = path.resolve().with_name(f".{path.resolve().name}.resume")
        if self._size and not journal.exists():
            raise InputError(f"{path} already exists: {_ADVICE}")
        self._journal = opened.enter_context(journal.open("a+b"))

    def start(self, items: Iterator[Item]) -> None:
        """Take from `items` those that the file already answers, and drop a torn last record."""
        if self._size:
            self._check_beginning()
        if self._size <= len(self._format.header()):
            self._cut(0, 0)
            _append(self._journal, json.dumps(self._purpose).encode() + b"\n")
            super().start(items)
            return
        end, journal_end = self._check_records(items)
        self._cut(end, journal_end)
        torn = f", without a torn line of {count(self._size - end, 'byte')}" * (self._size > end)
        self._notify(f"resuming {self._path} after {count(self.done, 'input')}{torn}")

    def write(self, records: Sequence[Record]) -> None:
        entries = (
            _ENTRY.pack(len(line), zlib.crc32(line), given, error is not None)
            for line, given, error, _ in records
        )
        _append(self._journal, b"".join(entries))
        super().write(records)

    def _check_beginning(self) -> None:
        self._journal.seek(0)
        try:
            before = dict(json.loads(self._journal.readline(_MAX_PURPOSE)))
        except (ValueError, TypeError):
            raise self._refusal(f"{self._journal.name} is damaged") from None
        for key, value in self._purpose.items():
            if before.get(key) != value:
                raise self._refusal(f"it was started with another {key}")
        self._file.seek(0)
        opening = self._format.opening()
        if not opening.startswith(self._file.read(len(opening))):
            raise self._refusal("it has been changed")

    def _check_records(self, items: Iterator[Item]) -> tuple[int, int]:
        """Where the whole records end, in the file and in the journal."""
        end, journal_end = self._file.seek(len(self._format.header())), self._journal.tell()
        torn = b""
        while len(entry := self._journal.read(_ENTRY.size)) == _ENTRY.size:
            length, line_sum, input_sum, is_error = _ENTRY.unpack(entry)
            line = self._file.read(min(length, self._size - end))
            if len(line) < length or zlib.crc32(line) != line_sum or not line:
                # A kill leaves the start of a record that the journal expects, and no whole line.
                torn = line if len(line) < length and b"\n" not in line else b""
                break
            if (item := next(items, None)) is None:
                raise self._refusal(f"it answers more than the {count(self.done, 'input')} given")
            if checksum(item) != input_sum:
                raise self._refusal(f"input {self.done + 1:,}, {item.name}, is not what it was")
            self._count(f"{item.name} is bad: {self._path} says why" if is_error else None)
            end, journal_end = end + length, journal_end + _ENTRY.size
        if end + len(torn) < self._size:
            raise self._refusal(f"it has been changed after {count(self.done, 'record')}")
        return end, journal_end

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self._path} cannot be resumed, as {reason}: {_ADVICE}")

    def _cut(self, end: int, journal_end: int) -> None:
        for file, size in ((self._file, end), (self._journal, journal_end)):
            file.seek(size)
            file.truncate()


def _append(file: IO[bytes], data: bytes) -> None:
    file.write(data)
    file.flush()
