"""The flags and steps of the commands that write a record for each input."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from eqs_serve.batch.chunks import Record
from eqs_serve.batch.formats import FORMATS, JsonLines
from eqs_serve.batch.output import Output
from eqs_serve.cli.output import warn, writing_to
from eqs_serve.cli.overwriting import refuse_inputs
from eqs_serve.errors import InputError, count


def add_keep(parser: argparse.ArgumentParser) -> None:
    about = "copy this column of a table or a manifest into the answers; may be repeated"
    parser.add_argument("--keep", action="append", default=[], metavar="COLUMN", help=about)


def add_output(parser: argparse.ArgumentParser, about: str = "write here") -> None:
    about += " (default: standard output)"
    parser.add_argument("--output", type=Path, metavar="FILE", help=about)
    parser.add_argument("--overwrite", action="store_true", help="replace --output")
    spelling = parser.add_mutually_exclusive_group()
    about = "(default: csv if --output ends so, or else jsonl)"
    spelling.add_argument("--format", choices=list(FORMATS), help=about)
    spelling.add_argument(
        "--json", dest="format", action="store_const", const="jsonl", help="--format jsonl"
    )


def add_bit_order(parser: argparse.ArgumentParser) -> None:
    about = "where bit 0 is in a string (default: right, unless the counts speak against that)"
    parser.add_argument("--bit-order", choices=("right", "left"), help=about)


def spelling_from(arguments: argparse.Namespace) -> str:
    is_csv = arguments.output and arguments.output.suffix.lower() == ".csv"
    return str(arguments.format or ("csv" if is_csv else "jsonl"))


def file_from(arguments: argparse.Namespace) -> Path | None:
    """None for standard output."""
    return None if str(arguments.output or "-") == "-" else arguments.output


def check_output(arguments: argparse.Namespace, inputs: Sequence[Path]) -> None:
    """For a command that cannot resume, and reads `inputs`."""
    if (file := file_from(arguments)) and file.is_file():
        refuse_inputs(file, inputs, "--output")
        if file.stat().st_size and not arguments.overwrite:
            raise InputError(f"{file} already exists: pass --overwrite, or choose another --output")


def write_all(arguments: argparse.Namespace, format: JsonLines, records: list[Record]) -> None:
    file = file_from(arguments)
    with (
        writing_to(file or "standard output"),
        file.open("wb") if file else nullcontext(sys.stdout.buffer) as stream,
    ):
        output = Output(stream, format)
        output.start(iter(()))
        output.write(records)
    finish(output, file, sum(record.has_warnings for record in records))


def finish(output: Output, file: Path | None, doubtful: int) -> None:
    """Point to warnings that are out of sight, and fail the command if any record is an error."""
    if doubtful and file:
        warn(f"{file} has warnings on {count(doubtful, 'new answer')}")
    if output.errors:
        more = f" (and {output.errors - 1:,} more)" if output.errors > 1 else ""
        raise InputError(output.first_error + more)
