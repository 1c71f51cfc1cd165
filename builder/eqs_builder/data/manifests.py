"""CSV and JSON Lines manifests, as spreadsheets and scripts save them."""

import io
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from eqs_builder.data.samples import Findings, NoLabels, Sample, clean_label
from eqs_builder.data.sheets import split_rows
from eqs_builder.data.text import heading_key, read_lines
from eqs_serve.errors import InputError, quote
from eqs_serve.qasm.source import GZIP_MAGIC, gunzip

MAX_MANIFEST_BYTES = 2 << 30
_ENDING = re.compile(r"\.(csv|tsv|jsonl|ndjson)(\.gz)?$", re.IGNORECASE)
_CIRCUIT_COLUMNS = ("qasm", "path", "file", "filename", "filepath", "circuit")
_LABEL_COLUMNS = ("label", "class", "target", "category", "y")
_INLINE = re.compile(r"OPENQASM\s|qreg\s.*;|qubit\b.*;", re.DOTALL)
_MAX_TITLE_ROWS = 20
Row = tuple[int, list[Any], Any]  # line, the cells that may hold the circuit, label


def is_manifest(name: str) -> bool:
    return bool(_ENDING.search(name))


def read_manifest(
    name: str, data: bytes, fetch: Callable[[str], tuple[str, bytes]], encoding: str | None
) -> Findings:
    """`fetch` gives the name and bytes of the file behind a path in the manifest."""
    found = Findings()
    text = _decode(name, data, encoding, found)
    is_json = text.lstrip().startswith("{")
    for line, cells, label in _json_rows(name, text, found) if is_json else _csv_rows(name, text):
        place = f"{name}:{line}"
        circuit = next(
            (cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()), ""
        )
        if isinstance(label, int | float):
            label = json.dumps(label).removesuffix(".0")
        if not isinstance(label, str) or not clean_label(label):
            found.bad.append(f"{place}: the row has no label")
        elif not circuit:
            found.bad.append(f"{place}: the row has neither a path nor QASM")
        elif _INLINE.search(circuit):
            inline = circuit.encode(errors="replace")
            found.samples.append(Sample(f"{place} (inline)", clean_label(label), inline))
        else:
            try:
                file, contents = fetch(circuit.replace("\\", "/"))
                found.samples.append(Sample(file, clean_label(label), contents))
            except (OSError, ValueError) as error:
                reason = getattr(error, "strerror", None) or error
                found.bad.append(f"{place}: {quote(circuit, 200)} cannot be read: {reason}")
    return found


def _decode(name: str, data: bytes, encoding: str | None, found: Findings) -> str:
    if data.startswith(GZIP_MAGIC):
        data = gunzip(data, MAX_MANIFEST_BYTES)
    if len(data) > MAX_MANIFEST_BYTES:
        raise InputError(f"{name} is over {MAX_MANIFEST_BYTES >> 30} GiB: list paths, not QASM")
    return "".join(read_lines(name, io.BufferedReader(io.BytesIO(data)), encoding, found.notes))


def _json_rows(name: str, text: str, found: Findings) -> Iterator[Row]:
    for line, row in enumerate(re.split(r"\r\n?|\n", text), 1):
        if not row.strip():
            continue
        try:
            record = {heading_key(key): value for key, value in json.loads(row).items()}
        except (ValueError, AttributeError, RecursionError):
            found.bad.append(f"{name}:{line}: the line is not one JSON object")
            continue
        label = next((record[key] for key in _LABEL_COLUMNS if key in record), None)
        yield line, [record.get(key) for key in _CIRCUIT_COLUMNS], label


def _csv_rows(name: str, text: str) -> Iterator[Row]:
    for delimiter in ",;\t|":
        rows = split_rows(name, io.StringIO(text, newline=""), delimiter)
        for _, (_, cells) in zip(range(_MAX_TITLE_ROWS), rows, strict=False):
            keys = [heading_key(cell) for cell in cells]
            circuits = [keys.index(key) for key in _CIRCUIT_COLUMNS if key in keys]
            labels = [keys.index(key) for key in _LABEL_COLUMNS if key in keys]
            if circuits and labels:
                for line, row in rows:
                    if row != cells:  # Joined files repeat their header.
                        padded = row + [""] * len(cells)
                        if any(cell.strip() for cell in row[len(cells) :]):
                            reason = (
                                f"more cells than the header: quote any that holds {delimiter!r}"
                            )
                            raise InputError(f"{name}:{line}: the row has {reason}")
                        yield line, [padded[column] for column in circuits], padded[labels[0]]
                return
    for delimiter in ",;\t|":  # Without a header, only "path, label" is beyond doubt.
        table = list(split_rows(name, io.StringIO(text, newline=""), delimiter))
        if table and all(len(row) == 2 and "qasm" in row[0].lower() for _, row in table):
            yield from ((line, row[:1], row[1]) for line, row in table)
            return
    raise NoLabels(
        f"{name} needs a header row with a 'label' column, and a 'path' or 'qasm' column"
    )


def lists_circuits(head: str) -> bool:
    """Whether a text starts as a manifest does."""
    keys = set(map(heading_key, re.split(r"[,;\t|\r\n]", head)))
    has_columns = keys & set(_CIRCUIT_COLUMNS) and keys & set(_LABEL_COLUMNS)
    return bool(has_columns or head.lstrip().startswith("{") or ".qasm" in head.lower())
