"""The ``eqs`` command. Each subcommand is a module with `configure` and `run`."""

import argparse
import contextlib
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from eqs_serve import __version__
from eqs_serve.cancellation import exiting_on_sigterm
from eqs_serve.cli.output import note, write
from eqs_serve.errors import EqsError, Lines, printable

# A module is imported only when its command runs, so serving never loads the builder.
COMMANDS = {
    "demo": "build a small digit classifier and serve it",
    "build": "train a kernel model on a table or on circuits, and compile it into a bundle",
    "refit": "adapt a bundle's weights to new data, as its next version",
    "tune": "adapt a bundle's gates and weights to new data, as its next version",
    "inspect": "show what a model predicts, from what, and how well",
    "evaluate": "measure a bundle's quality on a table or on labelled circuits",
    "compare": "say whether two versions differ by more than chance on some data, and where",
    "study": "run one of the paper's experiments on labelled data",
    "predict": "predict for a table's rows, or for circuit files",
    "cost": "say what predicting on a device would take, and send nothing",
    "submit": "send a device the jobs for some inputs, and leave them to run",
    "collect": "answer from the jobs that submit left, or cancel them",
    "export": "write a bundle's circuits, ready to run on another stack",
    "score": "answer from the counts that another stack measured for exported circuits",
    "serve": "answer predictions over HTTP and gRPC",
    "warm": "fill this machine's compile cache with all that some bundles need",
    "versions": "list a model's versions, with their state, quality and data",
    "promote": "put a version in service, even one that was held back",
    "pin": "serve one version of a model, whatever is newer",
    "rollback": "return to the version that served before, and pin it",
    "alias": "give a version a name, such as stable",
    "loadtest": "measure a running server",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def configure(command: argparse.ArgumentParser, name: str) -> None:
    module = importlib.import_module(f"eqs_serve.cli.commands.{name}")
    module.configure(command)
    command.set_defaults(run=module.run)


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    with exiting_on_sigterm() if arguments[:1] == ["serve"] else contextlib.nullcontext():
        return _run(_parse(arguments))


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="eqs", description="Build and serve quantum surrogates.")
    parser.add_argument("--version", action="version", version=f"eqs-serve {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if arguments[:1] == [name]:
            configure(command, name)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label may be in a script that it cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    return parser.parse_args(arguments)


def _run(parsed: argparse.Namespace) -> int:
    from eqs_serve.jit import reporting  # It loads Numba, which --help does not need.

    try:
        with reporting(_note_compiling):
            status = parsed.run(parsed) or 0
        write()
        return status
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        _discard_output()
        return 141
    except MemoryError as error:
        return _fail(f"out of memory: {error}")
    except OSError as error:
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except EqsError as error:
        lines = error.args[0] if error.args else None
        return _fail(lines if isinstance(lines, Lines) else str(error))


def _note_compiling(part: str) -> None:
    note(f"compiling {part}, once for this machine")


def _discard_output() -> None:
    """Python would try to write the rest once more as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int = 1) -> int:
    print("eqs: error:", printable(message), file=sys.stderr, flush=True)
    return status
