"""``eqs refit``"""

import argparse
from typing import Any

import eqs_builder
from eqs_serve.cli import flags
from eqs_serve.cli.commands.build import announce
from eqs_serve.cli.datasets import add_dataset, dataset_from
from eqs_serve.limits import Limits


def configure(parser: argparse.ArgumentParser) -> None:
    add_adapting(parser)
    about = "shots a circuit on a device (default: the bundle's, and at least 1,024)"
    parser.add_argument("--shots", type=int, metavar="N", help=about)
    flags.add_backend(parser)


def run(arguments: argparse.Namespace) -> None:
    adapt(arguments, gates=False, backend=flags.backend_from(arguments), shots=arguments.shots)


def add_adapting(parser: argparse.ArgumentParser) -> None:
    flags.add_bundle(parser)
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    about = "balanced counts each label equally, and none each sample (default: the bundle's)"
    parser.add_argument("--class-weight", choices=("none", "balanced"), help=about)
    flags.add_jobs(parser)
    add_dataset(parser)


def adapt(arguments: argparse.Namespace, **how: Any) -> None:
    folder = eqs_builder.adapt(
        arguments.bundle,
        lambda parent: dataset_from(arguments, "train", parent, parent.task != "novelty"),
        seed=arguments.seed,
        class_weight=arguments.class_weight,
        jobs=flags.jobs_from(arguments),
        limits=flags.settings_from(arguments, Limits),
        show_progress=True,
        **how,
    )
    announce(folder, arguments.json)
