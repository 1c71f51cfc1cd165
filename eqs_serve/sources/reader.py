"""The one way from a file, folder, archive or stream to samples. Every command reads through it."""

import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from eqs_serve.errors import InputError, QasmError
from eqs_serve.sources.files.layouts import (
    CIRCUIT_NAME,
    QASM_SIGNS,
    Split,
    circuits_among,
    read_tree,
)
from eqs_serve.sources.files.manifests import (
    check_kept,
    from_disk,
    is_manifest,
    lists_circuits,
    read_manifest,
)
from eqs_serve.sources.files.trees import is_archive, open_tree, walk
from eqs_serve.sources.headings import MAX_TITLE_ROWS, heading_key
from eqs_serve.sources.samples import Fault, Findings, Keep, Kept, NoLabels, Notify, Sample
from eqs_serve.sources.tables.formats import marked_format
from eqs_serve.sources.tables.formats.contract import Source
from eqs_serve.sources.tables.formats.delimited import DELIMITERS
from eqs_serve.sources.tables.rows import model_rows
from eqs_serve.sources.tables.schema import Schema, TableFormat
from eqs_serve.sources.text import peek_text, split_rows

_HEAD_BYTES = 1 << 16


class Item(NamedTuple):
    name: str
    given: Any  # a circuit's text, a row or an `InputError`
    kept: Kept | None = None


@dataclass(frozen=True, slots=True)
class Reader:
    """A source is a path, or ``-`` for standard input. Each is opened once, so it may be a pipe."""

    max_bytes: int  # of a circuit
    notify: Notify = lambda _: None
    schema: Schema | None = None  # without one, no file is a table
    spelling: TableFormat = field(default_factory=TableFormat)
    keep: Keep = field(default_factory=dict)

    def read(self, sources: Iterable[str | Path]) -> Iterator[Item]:
        """Every input, in order and in bounded memory. A bad one is an item too, as an error."""
        for source in sources:
            is_empty = True
            try:
                for sample in self._samples(Path(source), None, needs_labels=False):
                    is_empty = False
                    given = sample.error if isinstance(sample, Fault) else sample.input
                    yield Item(sample.name, given, sample.kept)
                if is_empty:
                    raise InputError(f"{source} holds no circuits")
            except OSError as error:
                yield Item(*Fault.at(str(source), error.strerror or error))
            except InputError as error:
                yield Item(str(source), error)

    def collect(self, path: Path, split: Split, needs_labels: bool = True) -> Findings:
        """All of one data set. Without `needs_labels`, a sample that has no label gets ``""``."""
        if str(path) != "-" and not path.exists():
            raise InputError(f"{path} does not exist")
        found = Findings()
        reader = replace(self, notify=found.notes.append)
        try:
            return found.add(reader._samples(path, split, needs_labels))
        except NoLabels:
            if needs_labels:
                raise
        return found.add(reader._samples(path, None, needs_labels))

    def is_table(self, path: Path) -> bool:
        """Whether it would read this file as one."""
        with open_stream(path) as stream:
            schema, encoding = self.schema, self.spelling.encoding
            return schema is not None and holds_table(str(path), stream, encoding, schema.names)

    def _samples(
        self, path: Path, split: Split | None, needs_labels: bool
    ) -> Iterator[Sample | Fault]:
        """With a `split`, a folder or an archive is a data set, whose layout gives the labels."""
        name, encoding, max_bytes = str(path), self.spelling.encoding, self.max_bytes
        if path.is_dir() or is_archive(path):
            check_kept(name, self.keep, ())
            if split is None:
                yield from circuits_among(walk(path, max_bytes, encoding), path, self.notify)
            else:
                tree = open_tree(path, max_bytes, encoding)
                yield from read_tree(tree, path, split, encoding, max_bytes, self.notify)
            return
        with open_stream(path, look_ahead=self.schema is not None) as stream:
            if self.schema is not None and holds_table(name, stream, encoding, self.schema.names):
                part = split.default if split else "test"
                source = Source(
                    name, stream, self.schema, self.spelling, self.notify, part, self.keep
                )
                kind, samples = "a table", model_rows(source, needs_labels)
            elif needs_labels or is_manifest(name):
                kind, fetch = "a manifest", partial(from_disk, path.parent, max_bytes)
                samples = read_manifest(name, stream, fetch, encoding, needs_labels, self.keep)
            else:
                check_kept(name, self.keep, ())
                kind, samples = "a circuit", iter([Sample(name, "", stream.read(max_bytes + 1))])
            if split and split.name is not None:
                raise InputError(f"{path} is {kind}, so --split {split.name} does not apply")
            yield from samples


def open_stream(path: Path, look_ahead: bool = True) -> io.BufferedReader:
    """With `look_ahead`, `peek` waits for the whole head, however a pipe cuts it up."""
    if str(path) == "-" and (sys.stdin is None or sys.stdin.closed):
        raise InputError("-: standard input is closed, or has been read already")
    file: Any = sys.stdin.buffer if str(path) == "-" else path.open("rb")
    is_buffered = isinstance(file, io.BufferedReader)
    return file if is_buffered and not look_ahead else io.BufferedReader(file, _HEAD_BYTES)


def holds_table(
    name: str, stream: io.BufferedReader, encoding: str | None, names: Sequence[str] | None = None
) -> bool:
    """Whether the stream is neither a circuit nor a manifest. Nothing is taken from it.

    A header that has a model's features, `names`, makes it a table whatever else it holds.
    """
    head = peek_text(stream, encoding)
    if marked_format(stream.peek(), head):
        return True
    if CIRCUIT_NAME.search(name) or head.lstrip().startswith("OPENQASM "):
        return False
    top = head.splitlines(keepends=True)[:100]
    sought = {heading_key(word) for word in (names or ())[:10] if not word.isdecimal()}
    for delimiter in DELIMITERS if sought else ():
        rows = (row.cells for row in split_rows(name, top, delimiter))
        if any(sought <= set(map(heading_key, cells)) for cells in islice(rows, MAX_TITLE_ROWS)):
            return True
    return not (QASM_SIGNS.search(head) or lists_circuits(top))


def with_place(name: str, error: InputError) -> str:
    """An input's error, starting with where it is."""
    if isinstance(error, QasmError):
        return str(error.in_file(name))
    return str(error) if str(error).startswith(name) else f"{name}: {error}"
