"""CSV and JSON Lines manifests, as spreadsheets and scripts save them."""

import errno
import io
import json
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from eqs_serve.encoders.words import clean_label
from eqs_serve.errors import InputError, quote
from eqs_serve.sources.files.trees import read_file
from eqs_serve.sources.headings import MAX_TITLE_ROWS, columns_headed, find_header, heading_key
from eqs_serve.sources.samples import Fault, Keep, Kept, NoLabels, Sample
from eqs_serve.sources.text import Line, read_lines, split_rows

_PATH = re.compile(r"(?!.*\.qasm[,;\t|]).*qasm", re.IGNORECASE | re.DOTALL)  # and no further cell
_MAX_INLINE_BYTES = 2 << 30  # in a manifest of labels, all of which is held in memory
_ENDING = re.compile(r"\.(csv|tsv|jsonl|ndjson)(\.gz)?$", re.IGNORECASE)
_CIRCUIT_COLUMNS = ("qasm", "path", "file", "filename", "filepath", "circuit")
_LABEL_COLUMNS = ("label", "class", "target", "category", "y")
_INLINE = re.compile(r"OPENQASM\s|qreg\s.*;|qubit\b.*;", re.DOTALL)
_HEAD_LINES = 100
Fetch = Callable[[str], tuple[str, bytes]]  # the name and bytes of the file behind a listed path


class _Listed(NamedTuple):
    place: str
    cells: list[Any]  # that may hold its circuit
    label: Any
    kept: Kept


def is_manifest(name: str) -> bool:
    return bool(_ENDING.search(name))


def from_disk(folder: Path, max_bytes: int, name: str) -> tuple[str, bytes]:
    spellings = [folder / unicodedata.normalize(form, name) for form in ("NFC", "NFD")]
    path = next((path for path in (folder / name, *spellings) if path.is_file()), None)
    if path is None:
        raise FileNotFoundError(errno.ENOENT, "there is no such file")
    return str(path), read_file(path, max_bytes)


def read_manifest(
    name: str,
    stream: io.BufferedReader,
    fetch: Fetch,
    encoding: str | None,
    needs_labels: bool = True,
    keep: Keep | None = None,
) -> Iterator[Sample | Fault]:
    """The circuits that CSV or JSON Lines list, in bounded memory."""
    lines, inline_bytes = read_lines(name, stream, encoding), 0
    head = list(islice(lines, _HEAD_LINES))
    if "".join(line[:100] for line in head).lstrip().startswith("{"):
        rows = _json_rows(name, chain(head, lines), keep or {})
    else:
        rows = _csv_rows(name, chain(head, lines), *_dialect(name, head, needs_labels), keep or {})
    for row in rows:
        sample = row if isinstance(row, Fault) else _sample(row, fetch, needs_labels)
        if needs_labels and isinstance(sample, Sample) and sample.name.endswith("(inline)"):
            inline_bytes += len(sample.text)
        if inline_bytes > _MAX_INLINE_BYTES:
            raise InputError(f"{name} is over {_MAX_INLINE_BYTES >> 30} GiB: list paths, not QASM")
        yield sample


def _sample(row: _Listed, fetch: Fetch, needs_label: bool) -> Sample | Fault:
    place, cells, label, kept = row
    if isinstance(label, int | float):
        label = json.dumps(label).removesuffix(".0")
    label = clean_label(label) if isinstance(label, str) else ""
    if needs_label and not label:
        return Fault.at(place, "the row has no label", kept)
    text = next((cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()), "")
    if not text:
        return Fault.at(place, "the row has neither a path nor QASM", kept)
    if _INLINE.search(text):
        return Sample(f"{place} (inline)", label, text.encode(errors="replace"), kept=kept or None)
    try:
        file, contents = fetch(text.replace("\\", "/"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        return Fault.at(place, f"{quote(text, 200)} cannot be read: {reason}", kept)
    return Sample(file, label, contents, kept=kept or None)


def _json_rows(name: str, lines: Iterable[str], keep: Keep) -> Iterator[_Listed | Fault]:
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            record = {heading_key(key): value for key, value in json.loads(line).items()}
        except (ValueError, AttributeError, RecursionError):
            yield Fault.at(f"{name}:{number}", "the line is not one JSON object")
            continue
        label = next((record[key] for key in _LABEL_COLUMNS if key in record), None)
        values = {column: record[key] for column in keep if (key := heading_key(column)) in record}
        kept = {column: "" if value is None else str(value) for column, value in values.items()}
        check_kept(place := f"{name}:{number}", keep, kept)
        yield _Listed(place, [record.get(key) for key in _CIRCUIT_COLUMNS], label, kept)


def _csv_rows(
    name: str, lines: Iterable[str], delimiter: str, header: Line, keep: Keep
) -> Iterator[_Listed | Fault]:
    circuits = _columns(header.cells, _CIRCUIT_COLUMNS) or [0]
    labels = _columns(header.cells, _LABEL_COLUMNS) or [1]
    places = {column: at[0] for column in keep if (at := columns_headed(header.cells, column))}
    check_kept(name, keep, places)
    too_long = f"the row has more cells than the header: quote any that holds {delimiter!r}"
    for row in split_rows(name, lines, delimiter):
        if row.number <= header.number or row.cells == header.cells:  # Joined files repeat it.
            continue
        if any(map(str.strip, row.cells[len(header.cells) or 2 :])):
            yield Fault.at(f"{name}:{row.number}", too_long)
        else:
            kept = {column: row.cell(place).strip() for column, place in places.items()}
            cells = list(map(row.cell, circuits))
            yield _Listed(f"{name}:{row.number}", cells, row.cell(labels[0]), kept)


def check_kept(source: str, keep: Keep, found: Container[str]) -> None:
    for column, flag in keep.items():
        if flag and column not in found:
            raise InputError(
                f"{source} has no column {quote(column)} ({flag}): give a table or a manifest with "
                "that heading"
            )


def _columns(cells: list[str], headings: tuple[str, ...]) -> list[int]:
    return [column for heading in headings for column in columns_headed(cells, heading)[:1]]


def _dialect(name: str, head: list[str], needs_labels: bool) -> tuple[str, Line]:
    """The delimiter and the header, which is empty for a plain list of paths."""
    tops = {mark: list(islice(split_rows(name, head, mark), MAX_TITLE_ROWS)) for mark in ",;\t|"}

    def has_both(cells: list[str]) -> object:
        return _columns(cells, _CIRCUIT_COLUMNS) and _columns(cells, _LABEL_COLUMNS)

    # A title may be the word "Circuit", but has no column of labels beside it.
    for fits in [has_both] if needs_labels else [has_both, lambda c: _columns(c, _CIRCUIT_COLUMNS)]:
        for mark, rows in tops.items():
            if header := find_header(rows, fits):
                return mark, header
    for width in (2,) if needs_labels else (2, 1):  # Only "path, label" is beyond doubt.
        for mark, rows in tops.items():
            are_paths = [len(r.cells) == width and _PATH.match(r.cells[0]) for r in rows]
            if all(are_paths) and (rows or not needs_labels):
                return mark, Line(0, [])
    if needs_labels:
        raise NoLabels(
            f"{name} needs a header row with a 'label' column, and a 'path' or 'qasm' column"
        )
    raise InputError(
        f"{name} has no 'path' or 'qasm' column, and only a model with an encoder takes features"
    )


def lists_circuits(head: list[str]) -> bool:
    """Whether these first lines are a manifest's. A table may have a column of files too."""
    if "".join(head).lstrip().startswith("{"):
        return True
    with suppress(InputError):
        return bool(_dialect("", head, needs_labels=".qasm" not in "".join(head).lower()))
    return False
