"""``eqs tune``: as ``eqs refit``, with the gates free to move."""

import argparse

from eqs_serve.cli import refit

configure = refit.configure


def run(arguments: argparse.Namespace) -> None:
    refit.run(arguments, gates=True)
