"""``eqs build``"""

import argparse

import eqs_builder
from eqs_builder.settings import BuildSettings
from eqs_serve.bundle.store import check_name
from eqs_serve.cli.datasets import add_dataset, add_jobs, announce, dataset_from
from eqs_serve.cli.flags import add_models, add_settings, settings_from
from eqs_serve.limits import Limits


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--name", required=True, help="the model's name")
    add_models(parser)
    add_jobs(parser)
    add_settings(parser, BuildSettings, "model")
    add_dataset(parser)


def run(arguments: argparse.Namespace) -> None:
    check_name(arguments.name)
    settings = settings_from(arguments, BuildSettings)
    dataset = dataset_from(arguments, "train")
    folder = eqs_builder.build(
        dataset,
        arguments.name,
        arguments.models,
        settings,
        jobs=arguments.jobs,
        limits=settings_from(arguments, Limits),
        show_progress=True,
    )
    announce(folder, arguments.json)
