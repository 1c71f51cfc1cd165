"""The public calls, and the check that makes a data set of what the reader found."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eqs_serve.bundle import Bundle
from eqs_serve.encoders import FeatureEncoder, to_circuit
from eqs_serve.errors import InputError, count
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Register
from eqs_serve.qasm.placing import find_register
from eqs_serve.qasm.reader import find_footprint
from eqs_serve.sources.files.layouts import Split
from eqs_serve.sources.files.trees import is_archive
from eqs_serve.sources.reader import Reader, holds_table, open_stream, with_place
from eqs_serve.sources.samples import Dataset, Findings, Keep
from eqs_serve.sources.tables.formats.contract import Source
from eqs_serve.sources.tables.schema import Schema, TableFormat
from eqs_serve.sources.tables.training import Table, read_training

KEPT_BYTES = 256 << 20  # of a data set's circuits. Those beyond are made again when needed.


def read_dataset(
    path: str | os.PathLike[str],
    *,
    split: str | None = None,
    default_split: str = "train",
    limits: Limits = DEFAULT_LIMITS,
    skip_bad: bool = False,
    num_qubits: int | None = None,
    register: Register | None = None,
    encoding: str | None = None,
    encoder: FeatureEncoder | None = None,
    target: str | None = None,
    decimal: str | None = None,
    header: str = "auto",
    sheet: str | None = None,
    needs_labels: bool = True,
    keep: Sequence[str] = (),
) -> Dataset:
    """Read labelled data, and check that each sample gives a circuit.

    Args:
        path: A folder, an archive, a manifest, a table, or ``-`` for standard input.
        split: The part to read, where the data has train and test parts.
        default_split: The part to read without `split`. The data need not have parts.
        limits: What one circuit may cost.
        skip_bad: Leave bad inputs out, with a note.
        num_qubits: The circuits' width. By default, the one that most of them have, less the
            qubits that they all leave idle.
        register: In place of `num_qubits`, that of a model which leaves idle qubits out.
        encoding: The code page of a manifest or a table that is not Unicode.
        encoder: A model's encoder. Only with one may the data be a table.
        target: A table's column of labels: a heading, or a position from 1.
        decimal: A table's decimal mark, ``point`` or ``comma``. By default it is detected.
        header: Whether a table's first row names its columns: ``auto``, ``yes`` or ``no``.
        sheet: A workbook's sheet, or the part of an ``.npz`` file.
        needs_labels: False lets samples come without labels, as for novelty detection.
        keep: Columns of a table or a manifest whose cells the samples keep, such as those that a
            build's `group` and `time` name.

    Returns:
        The samples in the order of their files or rows.

    Raises:
        InputError: Names every bad input. It is a `NoLabels` if nothing gives labels.

    >>> dataset = read_dataset("DATA")
    >>> dataset.samples[0].parsed.num_qubits == dataset.num_qubits
    True
    """
    schema = Schema.of_encoder(encoder)._replace(target=target) if encoder else None
    spelling = TableFormat(encoding, decimal, header, sheet)
    reader = Reader(
        limits.max_bytes, schema=schema, spelling=spelling, keep=dict.fromkeys(keep, "keep")
    )
    found = reader.collect(Path(path), Split(split, default_split), needs_labels)
    return encodable(Path(path), found, encoder, skip_bad, limits, num_qubits, register)


def read_for_model(
    path: str | os.PathLike[str],
    bundle: Bundle,
    limits: Limits,
    part: str = "train",
    keep: Keep | None = None,
) -> Dataset:
    """Further labelled data for a model. A table is read as the model's own was."""
    reader = Reader(limits.max_bytes, schema=Schema.of_bundle(bundle), keep=keep or {})
    found = reader.collect(Path(path), Split(None, part), bundle.kind.is_supervised)
    shape = bundle.num_qubits, bundle.register
    return encodable(Path(path), found, bundle.encoder, False, limits, *shape)


def encodable(
    source: object,
    found: Findings,
    encoder: FeatureEncoder | None,
    skip_bad: bool,
    limits: Limits = DEFAULT_LIMITS,
    num_qubits: int | None = None,
    register: Register | None = None,
) -> Dataset:
    """The samples that give circuits of one width, each holding its circuit while there is room."""
    has_rows = any(sample.features is not None for sample in found.samples)
    encoder, room, read = encoder if has_rows else None, KEPT_BYTES, []
    if is_found := not (has_rows or num_qubits or register):
        register = find_register((sample.text for sample in found.samples), limits)
    for sample in found.samples:
        given = sample.parsed if sample.features is None else sample.features
        try:
            circuit = to_circuit(given, encoder, limits, None if encoder else num_qubits, register)
            if is_found and circuit.warnings:
                raise InputError(f"it does not fit the other circuits, which are on {register}")
        except InputError as error:
            cause = _own_fault(sample.text, limits) if is_found and sample.text else None
            found.bad.append(with_place(sample.name, cause or error))
            continue
        room -= circuit.nbytes
        if sample.features is None and circuit.source is not sample.text:  # It was unpacked.
            room -= len(circuit.source or b"")
        if room > 0:
            sample = replace(sample, circuit=circuit.copy(), encoder=encoder)
        read.append((sample, len(register.active) if register else circuit.num_qubits))
    tally = Counter(width for _, width in read)
    usual = max(tally, key=lambda width: (tally[width], width), default=0)
    found.samples = []
    for sample, width in read:
        try:
            if width != usual:  # A narrower circuit on physical qubits still fits.
                sample = replace(sample, circuit=to_circuit(sample.text, None, limits, usual))
            found.samples.append(sample)
        except InputError:
            others = f"{count(tally[usual], 'other circuit')} in the set {usual}"
            found.bad.append(f"{sample.name}: it has {count(width, 'qubit')}, and {others}")
    found.settle(source, skip_bad)
    if is_found and register:
        found.notes.append(f"the gates act only on {register}, so the others are left out")
    path = Path(source) if isinstance(source, os.PathLike) else None
    return Dataset(found.samples, usual, found.notes, encoder, register=register, path=path)


def _own_fault(text: bytes, limits: Limits) -> InputError | None:
    """What is wrong with a text, apart from a width that its idle qubits make."""
    try:
        find_footprint(text, limits)
    except InputError as error:
        return error
    return None


def read_table(
    path: Path, schema: Schema, spelling: TableFormat, keep: Keep | None = None
) -> Table:
    """The labelled rows of a training table."""
    found = Findings()
    with open_stream(path) as stream:
        source = Source(str(path), stream, schema, spelling, found.notes.append, keep=keep)
        return read_training(source, found)


def is_table(path: Path, encoding: str | None = None) -> bool:
    """Tell a table from a circuit, a folder, an archive or a manifest.

    Args:
        path: The file. A pipe gives False, since a look would use it up.
        encoding: As for `read_dataset`.

    >>> from pathlib import Path
    >>> is_table(Path("iris.csv")), is_table(Path("x.qasm"))
    (True, False)
    """
    if not path.is_file() or is_archive(path):
        return False
    with open_stream(path) as stream:
        return holds_table(str(path), stream, encoding)
