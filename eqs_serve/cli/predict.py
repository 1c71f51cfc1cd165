"""``eqs predict``"""

import argparse
import sys
from collections.abc import Iterator

from eqs_builder.data import read_circuits
from eqs_serve.cli.flags import add_backend, add_bundle, add_settings, add_shots, model_from
from eqs_serve.cli.output import print_json
from eqs_serve.errors import InputError, QasmError
from eqs_serve.inference import Options
from eqs_serve.inference.prediction import METHODS
from eqs_serve.limits import Limits


def configure(parser: argparse.ArgumentParser) -> None:
    add_bundle(parser)
    parser.add_argument(
        "files", nargs="+", metavar="FILE",
        help="a circuit, a folder or an archive of them, or - for standard input",
    )  # fmt: skip
    add_shots(parser)
    parser.add_argument("--method", choices=METHODS, default="surrogate")
    add_backend(parser)
    parser.add_argument("--json", action="store_true", help="the output is JSON lines either way")
    add_settings(parser, Limits, "limits")


def run(arguments: argparse.Namespace) -> None:
    """Print a line for each input, in order. A bad one gets an error, and fails the command."""
    options = Options(arguments.shots, arguments.seed, arguments.method, arguments.confidence)
    model = model_from(arguments)
    problems = []
    for name, text in _inputs(arguments.files, model.limits):
        try:
            if isinstance(text, QasmError):
                raise text
            circuit = model.read(text)
        except QasmError as error:
            problems.append(str(error.in_file(name)))
            print_json({"file": name, "error": problems[-1]})
            continue
        answer = model.score(circuit, model.prepare(circuit), options).to_dict()
        print_json({"file": name, "model": model.name, "version": model.version} | answer)
    if problems:
        raise InputError(problems[0] + (f" (and {len(problems) - 1} more)" if problems[1:] else ""))


def _inputs(files: list[str], limits: Limits) -> Iterator[tuple[str, bytes | QasmError]]:
    for file in files:
        try:
            if file == "-":
                yield file, sys.stdin.buffer.read(limits.max_bytes + 1)
            else:
                yield from read_circuits([file], limits)
        except OSError as error:
            yield file, QasmError(error.strerror or str(error))
        except InputError as error:
            yield file, QasmError(str(error))
