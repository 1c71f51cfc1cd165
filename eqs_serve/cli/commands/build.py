"""``eqs build``"""

import argparse
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import eqs_builder
from eqs_builder import BuildSettings, FeatureSettings
from eqs_builder.holdout import Holdout
from eqs_builder.paper.build_cost import describe_cost
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.pointers import fitted_to, folders_of, read_pointers
from eqs_serve.bundle.store import check_name
from eqs_serve.cli.commands.inspect import describe, saving_of
from eqs_serve.cli.datasets import add_dataset, dataset_from, validation_from
from eqs_serve.cli.flags import (
    add_jobs,
    add_model,
    add_settings,
    backend_from,
    jobs_from,
    settings_from,
)
from eqs_serve.cli.output import note, print_json, print_lines, warn
from eqs_serve.cli.quality import measured_lines
from eqs_serve.errors import HeldBack, InputError, count, promotion_of
from eqs_serve.inference import DeviceSettings
from eqs_serve.limits import Limits
from eqs_serve.sources import Dataset, is_table
from eqs_serve.sources.tables.schema import TableFormat
from eqs_serve.task_kinds import kind_of

HELD_BACK = 3  # the exit status
_FOR_THE_ENCODER = ("class_weight", "false_alarms", "device", "kernel", "backend")


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser, "--name", required=True)
    add_jobs(parser)
    group, about = add_settings(parser, BuildSettings, "model"), "the same as --false-alarms"
    group.add_argument("--nu", dest="false_alarms", type=float, metavar="X", help=about)
    add_features(parser)
    add_settings(parser, DeviceSettings, "on a device", but=("max_total_shots", "ignore_noise"))
    parser.set_defaults(ignore_noise=False)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="build on this Dask cluster")
    add_dataset(parser)


def add_features(parser: argparse.ArgumentParser) -> None:
    group = add_settings(parser, FeatureSettings, "a table's features")
    for flag, about in (
        ("--ignore", "a column that is no feature"),
        ("--categorical", "a column whose numbers are only codes for categories"),
    ):
        about += ": a heading or a position from 1; may be repeated"
        group.add_argument(flag, action="append", default=[], metavar="COLUMN", help=about)


def run(arguments: argparse.Namespace) -> int:
    check_name(arguments.name)
    settings, jobs = settings_from(arguments, BuildSettings), jobs_from(arguments)
    if settings.backend:
        settings = replace(settings, backend=backend_from(arguments))
    make = partial(
        eqs_builder.build,
        training_data_from(arguments, settings),
        arguments.name,
        arguments.models,
        settings,
        jobs=jobs,
        scheduler=arguments.scheduler,
        limits=settings_from(arguments, Limits),
        show_progress=True,
    )
    return publish(make, arguments.json)


def names_table(arguments: argparse.Namespace) -> bool:
    return arguments.target is not None or is_table(arguments.data, arguments.encoding)


def training_data_from(
    arguments: argparse.Namespace, build: BuildSettings | None = None
) -> Dataset:
    """Without the settings of a `build`, it is for a study."""
    features, path = settings_from(arguments, FeatureSettings), arguments.data
    holdout = Holdout.of(arguments)
    if not names_table(arguments):
        if features != FeatureSettings() or arguments.ignore or arguments.categorical:
            raise InputError("an encoder needs a table: name its column of labels with --target")
        return held_out(arguments, holdout, None, kind_of(arguments.task).is_supervised)
    if arguments.split is not None:
        raise InputError(f"{path} is read as a table, so --split does not apply")
    dataset = eqs_builder.read_features(
        path,
        arguments.target,
        features,
        ignore=arguments.ignore,
        categorical=arguments.categorical,
        **asdict(settings_from(arguments, TableFormat)),
        task=arguments.task,
        **({name: getattr(build, name) for name in _FOR_THE_ENCODER} if build else {}),
        skip_bad=arguments.skip_bad,
        seed=arguments.seed,
        jobs=jobs_from(arguments),
        limits=settings_from(arguments, Limits),
        allow_wide=bool(build and build.allows_wide),
        group=holdout.group,
        time=holdout.time,
        validation=holdout.validation,
    )
    note(*dataset.notes)
    return dataset


def held_out(
    arguments: argparse.Namespace, holdout: Holdout, parent: Bundle | None, needs_labels: bool
) -> Dataset:
    """The data, with what is to be held out of it."""
    data = dataset_from(arguments, "train", parent, needs_labels, holdout.keep)
    return holdout.applied(
        data, lambda path: validation_from(arguments, path, parent, needs_labels)
    )


def publish(make: Callable[[], Path], as_json: bool) -> int:
    """Make a version, say what became of it, and return the exit status."""
    try:
        folder = make()
    except HeldBack as held:
        _announce(held.folder, as_json, held.reason)
        note(str(held))
        return HELD_BACK
    _announce(folder, as_json, None)
    model, backend = folder.parent, fitted_to(folder)
    pointers = read_pointers(model)
    if next(pointers.in_line(folders_of(model), backend)) != int(folder.name) and pointers.pinned:
        pinned = f"{model.name} is pinned to version {pointers.pinned}"
        note(f"{pinned}. To serve this one: {promotion_of(folder)}")
    elif backend:
        note(f"it is fitted to the noise of {backend}, and is the default only on that back end")
    return 0


def _announce(folder: Path, as_json: bool, held_back: str | None) -> None:
    about = describe(folder)
    measured, circuits = about["measured"], about["circuits"]
    gates = sum(circuit["two_qubit_gates"] for circuit in circuits)
    if as_json:
        print_json(about | {"held_back": held_back})
    else:
        print_lines(
            f"{'stored' if held_back else 'published'} {folder}: "
            f"{count(len(circuits), 'circuit')} {saving_of(about)}, "
            f"{count(gates, 'two-qubit gate')} in all, "
            f"{about['default_shots']:,} shots a circuit",
            *measured_lines(about),
            *([describe_cost(measured["build_cost"])] if "build_cost" in measured else []),
            f"report: {about['report']}",
        )
    warn(*measured["warnings"])
