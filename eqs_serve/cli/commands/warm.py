"""``eqs warm``"""

import argparse
from pathlib import Path

from eqs_serve.bundle import locate
from eqs_serve.cli.output import note, print_lines
from eqs_serve.errors import EqsError
from eqs_serve.jit import jobs_so_far
from eqs_serve.jit.cache import FAMILIES, writable_folder
from eqs_serve.jit.process import compile_for
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.server.loaded import load
from eqs_serve.server.protocols import long_json
from eqs_serve.server.telemetry.counters import CounterTable, allocate


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bundles", nargs="+", type=Path, metavar="BUNDLE", help="a model's or a version's folder"
    )
    parser.add_argument(
        "--portable",
        action="store_true",
        help=f"also compile for other CPUs, as an image needs: {', '.join(FAMILIES)}",
    )


def run(arguments: argparse.Namespace) -> None:
    if (folder := writable_folder()) is None:
        raise EqsError("no folder for the compile cache is writable: set NUMBA_CACHE_DIR to one")
    for bundle in arguments.bundles:
        load(*locate(bundle), "tuned", DEFAULT_LIMITS, CounterTable(allocate(1), 0))
    long_json.warm_up()
    for family in FAMILIES if arguments.portable else ():
        note(f"compiling for {family}")
        if not compile_for(family, jobs_so_far()):
            raise EqsError(f"compiling for {family} failed")
    print_lines(f"the compile cache is in {folder.parent}")
