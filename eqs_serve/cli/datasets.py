"""The flags and steps of the commands that read data."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from eqs_serve.bundle import Bundle
from eqs_serve.cli.flags import add_json, add_settings, settings_from
from eqs_serve.cli.output import note
from eqs_serve.errors import InputError
from eqs_serve.limits import Limits
from eqs_serve.sources import Dataset
from eqs_serve.sources.files.layouts import Split
from eqs_serve.sources.reader import Item, Reader
from eqs_serve.sources.reading import encodable
from eqs_serve.sources.samples import Keep
from eqs_serve.sources.tables.schema import Schema, TableFormat

_DATA = (
    "a table (CSV, a workbook, Parquet, ARFF, LIBSVM or .npz), or labelled circuits (a folder, an "
    "archive, or a CSV or JSON Lines manifest)"
)
_FILE = "a circuit; a folder, archive or manifest of them; a table; or - for standard input"


def add_dataset(parser: argparse.ArgumentParser, several: bool = False) -> None:
    parser.add_argument(
        "data", type=Path, metavar="DATA", nargs="+" if several else None, help=_DATA
    )
    add_choice_of_samples(parser)
    add_reading(parser)
    add_json(parser)


def add_inputs(parser: argparse.ArgumentParser, number: str) -> None:
    parser.add_argument("files", nargs=number, metavar="FILE", help=_FILE)
    add_reading(parser)


def add_choice_of_samples(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--split", help="the part to use, where DATA has train and test parts")
    parser.add_argument("--skip-bad", action="store_true", help="go on without unreadable inputs")


def add_reading(parser: argparse.ArgumentParser) -> None:
    about = (
        "the column of labels: a heading, a position from 1, first or last (default for a model: "
        "as in training)"
    )
    add_settings(parser, TableFormat, "tables").add_argument(
        "--target", metavar="COLUMN", help=about
    )
    add_settings(parser, Limits, "limits on input")


def reader_from(
    arguments: argparse.Namespace, schema: Schema | None, keep: Keep | None = None
) -> Reader:
    """The reader that the flags describe, for a model that takes the tables of `schema`."""
    if arguments.target is not None:
        if schema is None:
            raise InputError("--target is for a table, which needs a model with an encoder")
        schema = schema._replace(target=arguments.target)
    max_bytes = settings_from(arguments, Limits).max_bytes
    return Reader(max_bytes, note, schema, settings_from(arguments, TableFormat), keep or {})


def inputs_from(arguments: argparse.Namespace, bundle: Bundle) -> Iterator[Item]:
    keep = dict.fromkeys(arguments.keep, "--keep")
    return reader_from(arguments, Schema.of_bundle(bundle), keep).read(arguments.files)


def dataset_from(
    arguments: argparse.Namespace,
    default_split: str,
    bundle: Bundle | None = None,
    needs_labels: bool = True,
    keep: Keep | None = None,
) -> Dataset:
    """The data that the flags name. With a `bundle`, it has to suit that model."""
    path, limits = arguments.data, settings_from(arguments, Limits)
    reader = reader_from(arguments, Schema.of_bundle(bundle), keep)
    found = reader.collect(path, Split(arguments.split, default_split), needs_labels)
    encoder, qubits = (
        (bundle.encoder, (bundle.num_qubits, bundle.register)) if bundle else (None, ())
    )
    dataset = encodable(path, found, encoder, arguments.skip_bad, limits, *qubits)
    note(*dataset.notes)
    return dataset


def validation_from(
    arguments: argparse.Namespace, path: Path, bundle: Bundle | None, needs_labels: bool
) -> Dataset:
    """A second data set, which is read with the flags of the first."""
    flags = argparse.Namespace(**vars(arguments) | {"data": path, "split": None})
    return dataset_from(flags, "test", bundle, needs_labels)
