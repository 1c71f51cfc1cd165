"""Unlabelled inputs, one at a time. Which files and columns count is as in `eqs_builder.data`."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.data import is_table, read_rows
from eqs_builder.data.layouts import _fetch_from_disk, circuit_files
from eqs_builder.data.manifests import (
    _CIRCUIT_COLUMNS,
    _INLINE,
    _LABEL_COLUMNS,
    _MAX_TITLE_ROWS,
    is_manifest,
)
from eqs_builder.data.samples import Findings
from eqs_builder.data.sheets import split_rows
from eqs_builder.data.text import heading_key, read_lines
from eqs_builder.data.trees import is_archive, read_file
from eqs_builder.streaming.walking import walk
from eqs_serve.encoders import FeatureEncoder
from eqs_serve.errors import InputError, QasmError, count, quote

Item = tuple[str, bytes | NDArray[np.float64] | InputError]  # a name, and a circuit or a row
_Row = tuple[int, list[Any] | str]  # a line, and the cells that may hold its circuit or its fault
_HEAD_LINES = 100


@dataclass(frozen=True, slots=True)
class Reader:
    max_bytes: int
    notify: Callable[[str], None]
    encoder: FeatureEncoder | None = None  # without one, no file is a table of features
    encoding: str | None = None
    decimal: str | None = None

    def read(self, sources: Iterable[str]) -> Iterator[Item]:
        """Every input of each source, in order. What cannot be read is an item too, as an error."""
        for source in sources:
            notes: list[str] = []
            told, is_empty = 0, True
            try:
                for item in self._items(source, notes):
                    while told < len(notes):
                        self.notify(notes[told])
                        told += 1
                    is_empty = False
                    yield item
                if is_empty:
                    raise InputError(f"{source} holds no circuits")
            except OSError as error:
                yield source, InputError(f"{source}: {error.strerror or error}")
            except InputError as error:
                yield source, error
            for message in notes[told:]:
                self.notify(message)

    def _items(self, source: str, notes: list[str]) -> Iterator[Item]:
        path = Path(source)
        if self.encoder is not None and (source == "-" or is_table(path, self.encoding)):
            yield from read_rows(
                path, self.encoder, encoding=self.encoding, decimal=self.decimal, notes=notes
            )
        elif source == "-":
            yield source, sys.stdin.buffer.read(self.max_bytes + 1)
        elif path.is_dir() or is_archive(path):
            yield from self._tree(path, notes)
        elif is_manifest(path.name):
            yield from self._manifest(path, notes)
        else:
            yield str(path), read_file(path, self.max_bytes)

    def _tree(self, root: Path, notes: list[str]) -> Iterator[Item]:
        ignored, example = 0, ""
        for parts, read in walk(root, self.max_bytes):
            name, found = str(root.joinpath(*parts)), Findings()
            if isinstance(read, OSError):
                yield name, InputError(f"{name}: {read.strerror}")
            elif circuits := circuit_files({parts: read}, root, found):
                yield name, circuits[0][1]
            elif found.bad:
                yield name, InputError(found.bad[0])
            else:
                ignored, example = ignored + 1, example or name
        if ignored:
            notes.append(f"passed over {count(ignored, 'file')} without QASM, such as {example}")

    def _manifest(self, path: Path, notes: list[str]) -> Iterator[Item]:
        name = str(path)
        with (
            path.open("rb") as file,
            closing(read_lines(name, file, self.encoding, notes)) as lines,
        ):
            head = list(islice(lines, _HEAD_LINES))
            is_json = "".join(line[:100] for line in head).lstrip().startswith("{")
            rows = _json_rows(chain(head, lines)) if is_json else _csv_rows(name, head, lines)
            for line, cells in rows:
                yield self._listed(path, f"{name}:{line}", cells)

    def _listed(self, manifest: Path, place: str, cells: list[Any] | str) -> Item:
        if isinstance(cells, str):
            return place, InputError(f"{place}: {cells}")
        circuit = next((c.strip() for c in cells if isinstance(c, str) and c.strip()), "")
        if not circuit:
            return place, InputError(f"{place}: the row has neither a path nor QASM")
        if _INLINE.search(circuit):
            return f"{place} (inline)", circuit.encode(errors="replace")
        try:
            return _fetch_from_disk(manifest.parent, self.max_bytes, circuit.replace("\\", "/"))
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            return place, InputError(f"{place}: {quote(circuit, 200)} cannot be read: {reason}")


def describe(name: str, error: InputError) -> str:
    """An input's error, with its place."""
    if isinstance(error, QasmError):
        return str(error.in_file(name))
    return str(error) if str(error).startswith(name) else f"{name}: {error}"


def _json_rows(lines: Iterable[str]) -> Iterator[_Row]:
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                record = {heading_key(key): value for key, value in json.loads(line).items()}
            except (ValueError, AttributeError, RecursionError):
                yield number, "the line is not one JSON object"
            else:
                yield number, [record.get(key) for key in _CIRCUIT_COLUMNS]


def _csv_rows(name: str, head: list[str], rest: Iterator[str]) -> Iterator[_Row]:
    delimiter, start, header = _find_header(name, head)
    keys = [heading_key(cell) for cell in header]
    columns = [keys.index(key) for key in _CIRCUIT_COLUMNS if key in keys] or [0]
    for line, cells in split_rows(name, chain(head, rest), delimiter):
        if line <= start or cells == header:  # Joined files repeat their header.
            continue
        if header and any(map(str.strip, cells[len(header) :])):
            yield (
                line,
                f"the row has more cells than the header: quote any that holds {delimiter!r}",
            )
        else:
            yield line, [cells[column] for column in columns if column < len(cells)]


def _find_header(name: str, head: list[str]) -> tuple[str, int, list[str]]:
    """The delimiter, and the header's line and cells: none, for a plain list of paths."""
    tops = {mark: list(islice(split_rows(name, head, mark), _MAX_TITLE_ROWS)) for mark in ",;\t|"}
    headers = [
        (mark, line, cells)
        for mark, rows in tops.items()
        for line, cells in rows
        if set(map(heading_key, cells)) & set(_CIRCUIT_COLUMNS)
    ]
    if headers:  # A title may be the word "Circuit", but has no column of labels beside it.
        return max(headers, key=lambda h: bool(set(map(heading_key, h[2])) & set(_LABEL_COLUMNS)))
    for width in (2, 1):
        for mark, rows in tops.items():
            if all(len(cells) == width and "qasm" in cells[0].lower() for _, cells in rows):
                return mark, 0, []
    raise InputError(
        f"{name} has no 'path' or 'qasm' column, and only a model with an encoder takes features"
    )
