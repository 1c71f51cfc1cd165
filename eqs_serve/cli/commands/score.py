"""``eqs score``"""

import argparse
import json
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from eqs_serve.batch.answer_key import ANSWER_KEY, AnswerKey, Entry, InputCounts
from eqs_serve.cli import answers
from eqs_serve.errors import InputError, listed, quote
from eqs_serve.inference.export import files_of


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="what eqs export wrote")
    about = "JSON: each circuit's file, to bit strings, to counts; or - for standard input"
    parser.add_argument("counts", type=Path, metavar="COUNTS", help=about)
    answers.add_bit_order(parser)
    answers.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    folder, file = arguments.folder, arguments.counts
    if not (folder / ANSWER_KEY).exists():
        raise InputError(f"{folder} has no {ANSWER_KEY}: name the --output of eqs export")
    answers.check_output(arguments, [file, *folder.rglob("*")])
    key = AnswerKey.read(folder)
    width, inputs = len(key.bundle.circuits), list[int | None](range(len(key.entries)))
    if inputs:  # Their circuits have no idle qubits.
        key.bundle = replace(key.bundle, register=None)
    else:  # The counts are those of the user's own U(x), followed by each circuit.
        inputs, key.entries = [None], [Entry(str(file))]
    wanted = [files_of(index, width) for index in inputs]
    tables = _read(file, [name for names in wanted for name in names])
    measured = [
        InputCounts([tables[name] for name in names], [f"{file}: {name}" for name in names])
        for names in wanted
    ]
    format = key.format(answers.spelling_from(arguments))
    answers.write_all(arguments, format, key.records(measured, arguments.bit_order, format))


def _read(file: Path, wanted: list[str]) -> dict[str, Any]:
    """Each wanted file's table. Its name may have more folders in front, and either slash."""

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for name, times in Counter(name for name, _ in pairs).most_common(1):
            if times > 1:
                raise InputError(f"{quote(name, 200)} is there twice")
        return dict(pairs)

    data = sys.stdin.buffer.read() if str(file) == "-" else file.read_bytes()
    depth = len(PureWindowsPath(wanted[0]).parts)
    try:
        document = json.loads(data, object_pairs_hook=once_each)
        if not isinstance(document, dict):
            raise InputError(
                f"it must map the names of files to their counts, not {quote(document)}"
            )
        named = [("/".join(PureWindowsPath(n).parts[-depth:]), t) for n, t in document.items()]
        tables = once_each(named)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not JSON: {error}") from None
    known = set(wanted)
    faults = {
        "has no counts for {}": [name for name in wanted if name not in tables],
        "has counts for {}, not among the files to run": [n for n in tables if n not in known],
    }
    if said := [text.format(listed(names, 1)) for text, names in faults.items() if names]:
        raise InputError(f"{file} {', and '.join(said)}")
    return tables
