"""``eqs study``"""

import argparse
import warnings
from dataclasses import asdict
from pathlib import Path

from eqs_builder.features.settings import FeatureSettings
from eqs_builder.studies import STUDIES, Parts, Result, run_study
from eqs_builder.studies.plot import write_plot
from eqs_builder.studies.published import CLAIMS, compare
from eqs_builder.studies.settings import CircuitSettings
from eqs_serve.cli.commands.build import add_features, names_table, training_data_from
from eqs_serve.cli.datasets import add_dataset, dataset_from
from eqs_serve.cli.flags import add_jobs, add_settings, jobs_from, settings_from
from eqs_serve.cli.output import note, print_json, print_table, writing_to
from eqs_serve.cli.overwriting import refuse_inputs
from eqs_serve.errors import InputError, count
from eqs_serve.limits import Limits
from eqs_serve.loadtest.plot import check_plot


def configure(parser: argparse.ArgumentParser) -> None:
    names = parser.add_subparsers(title="studies", metavar="NAME", dest="study", required=True)
    for name, study in STUDIES.items():
        command = names.add_parser(name, help=study.summary, description=study.summary)
        command.epilog = (
            "Figures are on the test part, or the one that --split names. Where DATA has no parts, "
            "half of each label is set aside."
        )
        command.add_argument("--plot", type=Path, metavar="FILE", help="draw a .png, .svg or .pdf")
        about = f"compare each DATA with the paper's figures for one of {', '.join(CLAIMS)}"
        command.add_argument("--paper", nargs="+", choices=list(CLAIMS), metavar="SET", help=about)
        if issubclass(study.settings, CircuitSettings):
            about = "keep circuits here, for other studies and for resuming"
            command.add_argument("--cache", type=Path, metavar="DIR", help=about)
        add_jobs(command)
        add_settings(command, study.settings, "study")
        add_features(command)
        about = "take each value of the target for a class, even if it looks like a measurement"
        command.add_argument("--task", choices=["classify"], help=about)
        add_dataset(command, several=True)


def run(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments, STUDIES[arguments.study].settings)
    names = list(map(str, arguments.data))
    if len(set(names)) < len(names):
        raise InputError(f"{max(names, key=names.count)} is given twice")
    if arguments.paper and len(arguments.paper) != len(names):
        raise InputError(
            f"--paper needs one name for each DATA, and has {count(len(arguments.paper), 'name')} "
            f"for {len(names)}"
        )
    if arguments.plot:
        check_plot(arguments.plot)
        refuse_inputs(arguments.plot, arguments.data, "--plot")
    result = run_study(
        arguments.study,
        [_read(arguments, path) for path in arguments.data],  # Bad files are named before any work.
        settings,
        cache=getattr(arguments, "cache", None),
        jobs=jobs_from(arguments),
        limits=settings_from(arguments, Limits),
        show_progress=True,
    )
    if arguments.paper:
        compared = compare(result, dict(zip(names, arguments.paper, strict=True)))
        result.tables["beside_the_paper"] = compared
        if not compared:
            result.notes.append(f"the paper has no such figure for {', '.join(arguments.paper)}")
    if arguments.json:
        print_json(asdict(result))
    else:
        _print(result)
    if arguments.plot:
        with writing_to(arguments.plot), warnings.catch_warnings():
            # A label's script may be missing from the font.
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            write_plot(result, arguments.plot)
    note(*(f"note: {message}" for message in result.notes))


def _read(arguments: argparse.Namespace, path: Path) -> Parts:
    given = vars(arguments) | {"data": path}
    if names_table(argparse.Namespace(**given)):
        table = training_data_from(argparse.Namespace(**given))
        return Parts(str(path), table, features=settings_from(arguments, FeatureSettings))
    train = training_data_from(argparse.Namespace(**given | {"split": None}))
    test = dataset_from(argparse.Namespace(**given), "test")
    is_undivided = [s.name for s in test.samples] == [s.name for s in train.samples]
    return Parts(str(path), train, None if is_undivided and not arguments.split else test)


def _print(result: Result) -> None:
    for title, rows in result.tables.items():
        if rows:
            print(title.replace("_", " ").upper())
            head = [column.replace("_", " ") for column in rows[0]]
            print_table([head, *([_cell(value) for value in row.values()] for row in rows)])
            print()


def _cell(value: object) -> str:
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float():
            return f"{value:z.4g}"
        case list():
            return " ".join(f"{v:.2f}" if isinstance(v, float) else _cell(v) for v in value)
    return str(value)
