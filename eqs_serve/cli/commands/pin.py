import argparse

from eqs_serve.bundle.releases import pin
from eqs_serve.cli.flags import add_model, model_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("version", nargs="?", type=int, metavar="VERSION", help="what to serve")
    target.add_argument("--clear", action="store_true", help="follow the newest version again")


def run(arguments: argparse.Namespace) -> None:
    pin(model_from(arguments), arguments.version)
    if arguments.clear:
        print(f"{arguments.name} follows its newest version")
    else:
        print(f"{arguments.name} is pinned to version {arguments.version}")
