"""``eqs refit``"""

import argparse
from functools import partial
from typing import Any

import eqs_builder
from eqs_builder.holdout import Holdout
from eqs_builder.settings import HOLDING_OUT, PROMOTING
from eqs_serve.bundle import Bundle
from eqs_serve.cli import flags
from eqs_serve.cli.commands.build import held_out, publish
from eqs_serve.cli.datasets import add_dataset
from eqs_serve.limits import Limits
from eqs_serve.sources import Dataset


def configure(parser: argparse.ArgumentParser) -> None:
    add_adapting(parser)
    flags.add_backend(parser)
    flags.add_noise(parser)


def run(arguments: argparse.Namespace) -> int:
    return adapt(arguments, gates=False, backend=flags.backend_from(arguments))


def add_adapting(parser: argparse.ArgumentParser) -> None:
    flags.add_bundle(parser)
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    about = "balanced counts each label equally, and none each sample (default: the bundle's)"
    parser.add_argument("--class-weight", choices=("none", "balanced"), help=about)
    about = "the new version's shots a circuit; auto chooses anew (default: the bundle's)"
    parser.add_argument(
        "--shots", type=partial(flags.number_or_word, int), metavar="N|auto", help=about
    )
    for name, about in HOLDING_OUT.items():
        parser.add_argument(f"--{name}", metavar=flags.NAMED[name], help=about)
    parser.add_argument("--promote", action="store_true", help=PROMOTING)
    flags.add_jobs(parser)
    add_dataset(parser)


def adapt(arguments: argparse.Namespace, **how: Any) -> int:
    def read(parent: Bundle) -> Dataset:
        holdout = Holdout.of(arguments).or_that_of(parent.settings)
        return held_out(arguments, holdout, parent, parent.kind.is_supervised)

    named = ("seed", "class_weight", "shots", "promote", *HOLDING_OUT)
    make = partial(
        eqs_builder.adapt,
        arguments.bundle,
        read,
        jobs=flags.jobs_from(arguments),
        limits=flags.settings_from(arguments, Limits),
        show_progress=True,
        **{name: getattr(arguments, name) for name in named} | how,
    )
    return publish(make, arguments.json)
