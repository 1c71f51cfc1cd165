"""``eqs refit``"""

import argparse

import eqs_builder
from eqs_serve.bundle import locate, read_bundle
from eqs_serve.cli.datasets import add_dataset, add_jobs, announce, dataset_from
from eqs_serve.cli.flags import add_bundle, settings_from
from eqs_serve.limits import Limits


def configure(parser: argparse.ArgumentParser) -> None:
    add_bundle(parser)
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    add_jobs(parser)
    add_dataset(parser)


def run(arguments: argparse.Namespace, gates: bool = False) -> None:
    parent, _, _ = locate(arguments.bundle)
    dataset = dataset_from(arguments, "train", read_bundle(parent).num_qubits)
    folder = eqs_builder.adapt(
        parent,
        dataset,
        gates=gates,
        seed=arguments.seed,
        jobs=arguments.jobs,
        limits=settings_from(arguments, Limits),
        show_progress=True,
    )
    announce(folder, arguments.json)
