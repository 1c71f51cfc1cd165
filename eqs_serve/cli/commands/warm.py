"""``eqs warm``"""

import argparse
from pathlib import Path

from eqs_serve import load_bundle
from eqs_serve.cli.output import note, print_lines
from eqs_serve.errors import EqsError
from eqs_serve.jit import jobs_so_far
from eqs_serve.jit.cache import FAMILIES, writable_folder
from eqs_serve.jit.process import compiling
from eqs_serve.server.protocols import bodies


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
    note("compiling for this CPU")
    for bundle in arguments.bundles:
        load_bundle(bundle).warm_up()
    bodies.warm_up()
    for family in FAMILIES if arguments.portable else ():
        note(f"compiling for {family}")
        settings = {"NUMBA_CPU_NAME": family, "NUMBA_CPU_FEATURES": ""}
        with compiling(jobs_so_far(), settings) as process:
            if process.wait():
                raise EqsError(f"compiling for {family} failed")
    print_lines(f"the compile cache is in {folder.parent}")
