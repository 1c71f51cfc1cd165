import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np

from eqs_serve.cli.datasets import add_choice_of_samples, add_reading, reader_from
from eqs_serve.cli.flags import (
    add_inlier,
    add_json,
    add_settings,
    add_shots,
    options_from,
    settings_from,
)
from eqs_serve.cli.output import note, print_json, print_table
from eqs_serve.cli.overwriting import refuse_inputs
from eqs_serve.encoders import Column
from eqs_serve.encoders.words import Vocabulary
from eqs_serve.errors import EqsError
from eqs_serve.inference.tasks.measures import refuse_inlier
from eqs_serve.inference.tasks.novelty import INLIER, OUTLIER, are_normal
from eqs_serve.limits import Limits
from eqs_serve.loadtest import Input, LoadSettings, Report, Target, load_test
from eqs_serve.loadtest.plot import check_plot, write_plot
from eqs_serve.qasm import Register
from eqs_serve.qasm.source import decode
from eqs_serve.sources.files.layouts import Split
from eqs_serve.sources.reading import encodable
from eqs_serve.sources.tables.numerals import numbers_of
from eqs_serve.sources.tables.schema import Schema
from eqs_serve.task_kinds import DEFAULT_TASK, kind_of

_ROWS = (
    ("requests", "requests", ","),
    ("errors", "errors", ","),
    ("answered a second", "throughput", ",.1f"),
    ("predictions a second", "predictions_per_second", ",.1f"),
    ("p50 (ms)", "p50_ms", ",.2f"),
    ("p90 (ms)", "p90_ms", ",.2f"),
    ("p99 (ms)", "p99_ms", ",.2f"),
    ("slowest (ms)", "max_ms", ",.2f"),
    ("accuracy (plain)", "accuracy", ".4f"),
    ("R²", "r2", ".4f"),
    ("labelled inputs", "samples", ","),
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="the server, such as http://127.0.0.1:8000")
    parser.add_argument("--model", required=True, metavar="NAME", help="the model to call")
    parser.add_argument("--model-version", metavar="V", help="a version's number or alias")
    about = "a data set, circuits without labels, or a table"
    parser.add_argument("--data", type=Path, required=True, help=about)
    add_choice_of_samples(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw a .png, .svg or .pdf")
    parser.add_argument("--ca-file", type=Path, metavar="FILE", help="certificates to trust")
    parser.epilog = "If the server needs an API key, put it in EQS_API_KEY."
    add_shots(parser)
    add_inlier(parser)
    add_json(parser)
    add_settings(parser, LoadSettings, "load")
    add_reading(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments, LoadSettings)
    options = options_from(arguments)
    if arguments.plot:
        check_plot(arguments.plot)
        refuse_inputs(arguments.plot, [arguments.data], "--plot")
    target = Target(
        arguments.url,
        arguments.model,
        version=arguments.model_version,
        api_key=os.environ.get("EQS_API_KEY"),
        ca_file=arguments.ca_file,
    )
    inputs = _read_inputs(arguments, target.describe())
    report = load_test(target, inputs, settings, options, note)
    if arguments.json:
        print_json(report.to_dict())
    else:
        _print(report)
    if arguments.plot:
        write_plot(report, arguments.plot)
    for method, summary in report.methods.items():
        runs = report.searches.get(method, [summary])
        if cause := next(filter(None, (run.generator_bottleneck for run in runs)), None):
            note(f"warning: {method}: the load generator was a bottleneck: {cause}")
        if summary.errors == summary.requests:
            raise EqsError(f"every {method} request failed, the first with {summary.first_error}")
        if summary.errors:
            note(f"warning: {method}: errors {summary.errors_by_kind}; first {summary.first_error}")


def _read_inputs(arguments: argparse.Namespace, about: dict[str, Any]) -> list[Input]:
    path, limits = arguments.data, settings_from(arguments, Limits)
    split, needs_labels = Split(arguments.split, "test"), bool(arguments.target or arguments.inlier)
    found = reader_from(arguments, _schema(about)).collect(path, split, needs_labels)
    if any(sample.text for sample in found.samples):  # Only the server can encode a row.
        active = about.get("active_qubits")
        register = Register(about["declared_qubits"], tuple(active)) if active else None
        encodable(path, found, None, arguments.skip_bad, limits, about["qubits"], register)
    found.settle(path, arguments.skip_bad)
    note(*found.notes)
    if not any(sample.label for sample in found.samples):
        note(f"accuracy is not measured: no labels were found in {path}")
    labels = _true_answers([s.label for s in found.samples], about, arguments.inlier)
    return [
        Input(decode(s.text, limits.max_bytes) if s.features is None else s.features, label or None)
        for s, label in zip(found.samples, labels, strict=True)
    ]


def _true_answers(labels: list[str], about: dict[str, Any], inlier: str | None) -> list[str]:
    """The labels as the model would give them. Bad ones are refused before the test starts."""
    if not (kind := kind_of(about.get("task"))).is_supervised:
        answers = np.where(are_normal(labels, inlier), INLIER, OUTLIER).tolist()
        return [label and answer for label, answer in zip(labels, answers, strict=True)]
    refuse_inlier(inlier)
    if kind.has_numbers:
        numbers_of(list(filter(None, labels)))
    return Vocabulary(about["labels"]).respell(labels)


def _schema(about: dict[str, Any]) -> Schema | None:
    """What the model wants of a table, from the server's description of it."""
    if not (features := about.get("features")):
        return None
    columns = list(map(_column, features.get("columns") or ()))
    schema = Schema(names=features["names"], number=features["count"], columns=columns or None)
    return schema.trained_on(
        about["labels"], features["target"], features.get("table"), about.get("task", DEFAULT_TASK)
    )


def _column(about: dict[str, Any]) -> Column:
    if not about["used"]:
        return Column(is_used=False)
    categories, (low, high) = about["categories"], about["range"] or (0.0, 0.0)
    is_date = about["kind"] == "date"
    return Column(categories and tuple(categories), about["typical"], low, high, is_date=is_date)


def _print(report: Report) -> None:
    rows = [["", *report.methods]]
    if report.searches:
        title = f"highest rate with p99 under {report.p99_bound_ms:g} ms"
        rows.append([title, *(f"{report.max_rate(method):,.1f}" for method in report.methods)])
    for title, field, spec in _ROWS:
        values = [getattr(summary, field) for summary in report.methods.values()]
        if field not in ("accuracy", "r2") or values.count(None) < len(values):
            rows.append([title, *("-" if v is None else format(v, spec) for v in values)])
    print_table(rows)
    print()
    if ratio := report.throughput_ratio():
        print(f"On this simulator the surrogate has {ratio:.2f} times the kernel's throughput.")
    if ratio := report.estimated_ratio:
        print(
            f"The server estimates {ratio:.2f} times the kernel's throughput for the surrogate, "
            "without HTTP, from a stand-in. To measure it, build with --baseline."
        )
    surrogate, kernel = report.circuits.values()
    print(f"Circuits that a device would run for a prediction: {surrogate:,} against {kernel:,}.")
