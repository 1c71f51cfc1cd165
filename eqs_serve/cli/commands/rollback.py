import argparse

from eqs_serve.bundle.releases import roll_back
from eqs_serve.cli.flags import add_model, model_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)


def run(arguments: argparse.Namespace) -> None:
    name = arguments.name
    version = roll_back(model_from(arguments))
    print(f"{name} is pinned to version {version}, until you promote another or clear the pin")
