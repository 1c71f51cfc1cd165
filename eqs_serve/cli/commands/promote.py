import argparse

from eqs_serve.bundle.pointers import fitted_to, read_pointers
from eqs_serve.bundle.releases import promote
from eqs_serve.cli.flags import add_model, model_from
from eqs_serve.cli.output import print_lines


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("version", type=int, metavar="VERSION", help="what to serve")


def run(arguments: argparse.Namespace) -> None:
    folder, version = model_from(arguments), arguments.version
    promote(folder, version)
    line = f"version {version} of {folder.name} is in service"
    if backend := fitted_to(folder / str(version)):
        line += f" on back end {backend}"
    if pinned := read_pointers(folder).pinned:
        line += f"; the model is pinned to {pinned}, so no new build replaces it"
    print_lines(line)
