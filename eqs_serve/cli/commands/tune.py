"""``eqs tune``: as ``eqs refit``, with the gates free to move."""

import argparse

from eqs_serve.cli.commands import refit

configure = refit.add_adapting


def run(arguments: argparse.Namespace) -> int:
    return refit.adapt(arguments, gates=True)
