"""``eqs compare``"""

import argparse
from typing import Any

import numpy as np

from eqs_serve.bundle import locate
from eqs_serve.bundle.files import read_manifest
from eqs_serve.cli.commands.evaluate import Evaluation, add_evaluating, evaluate, prepare
from eqs_serve.cli.flags import add_bundle, backend_from, options_from
from eqs_serve.cli.output import print_json, print_lines, print_table
from eqs_serve.cli.quality import MEASURE_TITLES, NOT_HARDWARE, noun_of
from eqs_serve.errors import InputError, count
from eqs_serve.inference import Prediction
from eqs_serve.inference.comparison import clear_parts, column_parts, difference_of, label_parts

_MAX_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add_bundle(parser, "a")
    add_bundle(parser, "b")
    about = "rows that share a value of this column count as one sample (default: as in A's build)"
    parser.add_argument("--group", metavar="COLUMN", help=about)
    add_evaluating(parser)
    parser.set_defaults(seed=0)
    parser.epilog = "Both are judged by the measure that A aimed at, with shots from one seed."


def run(arguments: argparse.Namespace) -> None:
    manifests = [read_manifest(locate(path)[0]) for path in (arguments.a, arguments.b)]
    if manifests[0].task != manifests[1].task:
        raise InputError(f"the task of A is {manifests[0].task}, and that of B {manifests[1].task}")
    usual = str(manifests[0].settings.get("group") or "")
    group = arguments.group or ("" if usual.isdecimal() else usual)
    keep = {group: "--group" if arguments.group else ""} if group else {}
    backend, options = backend_from(arguments, ignore_noise=True), options_from(arguments)
    prepared = [prepare(arguments, path, backend, keep) for path in (arguments.a, arguments.b)]
    # With --skip-bad, one model may have gone on without a row that the other reads.
    common = set.intersection(*({sample.name for sample in samples} for _, samples in prepared))
    if not common:
        raise InputError(f"no sample of {arguments.data} suits both models")
    if device := prepared[0][0].device:
        device.check_total(len(common) * sum(model.first_shots(options) for model, _ in prepared))
    a, b = (
        evaluate(arguments, model, [sample for sample in samples if sample.name in common])
        for model, samples in prepared
    )
    result = _compare(a, b, group, arguments.inlier)
    if arguments.json:
        print_json(result)
    else:
        _print(result, noun_of(a.samples[0].features is not None))


def _compare(a: Evaluation, b: Evaluation, group: str, inlier: str | None) -> dict[str, Any]:
    task, truth = a.model.task, [sample.label for sample in a.samples]
    before, after = (task.merits(each.predictions, truth, inlier) for each in (a, b))
    keys = [(sample.kept or {}).get(group) or sample.name for sample in a.samples]
    groups = np.unique(keys, return_inverse=True)[1] if group else None
    parts = [
        *label_parts(truth if task.labels else ()),
        *column_parts(a.samples, a.model.bundle.encoder),
    ]
    changed = [
        {"file": sample.name, "truth": sample.label, "a": _answer(first), "b": _answer(second)}
        for sample, first, second in zip(a.samples, a.predictions, b.predictions, strict=True)
        if not task.agree(first, second)
    ]
    return {
        "a": a.result,
        "b": b.result,
        "measure": task.measure,
        **difference_of(after - before, groups),
        "where": clear_parts(parts, after - before, groups),
        "changed": changed,
    }


def _answer(prediction: Prediction) -> str | float | None:
    return prediction.value if prediction.label is None else prediction.label


def _print(result: dict[str, Any], noun: str) -> None:
    a, b, changed = result["a"], result["b"], result["changed"]
    titles = MEASURE_TITLES | {"false_alarms": "false alarms", "mean_total_shots": "total shots"}
    rows = [
        ("", *(f"{key}: {r['model']}, version {r['version']}" for key, r in (("A", a), ("B", b))))
    ]
    for key, title in titles.items():
        if key != "agreement" and a.get(key) is not None and b.get(key) is not None:
            style = ",.0f" if key == "mean_total_shots" else "z.4f"
            rows.append((title, f"{a[key]:{style}}", f"{b[key]:{style}}"))
    print_table(rows)
    measure = titles[result["measure"]] if a[result["measure"]] is not None else "quality"
    verdict = "that may well be chance"
    if result["is_clear"]:
        verdict = f"B is {'better' if result['difference'] > 0 else 'worse'}, by more than chance"
    print_lines(
        "",
        f"on {count(a['samples'], noun)}, B's {measure} differs by {result['difference']:+z.4f} "
        f"± {result['standard_error']:.4f}: {verdict} (p = {result['p_value']:.2g})",
        *(
            f"B is {'better' if part['difference'] > 0 else 'worse'} where {part['part']} "
            f"({count(part['samples'], noun)})"
            for part in result["where"]
        ),
        f"the answers differ for {count(len(changed), noun)}",
    )
    if a["noise"]:
        print_lines(NOT_HARDWARE.format(a["noise"]))
    if changed:
        shown = [
            [f"{c:.6g}" if isinstance(c, float) else c for c in row.values()] for row in changed
        ]
        print_lines("")
        print_table([(noun, "truth", "A", "B"), *shown[:_MAX_SHOWN]])
    if len(changed) > _MAX_SHOWN:
        print_lines(f"and {len(changed) - _MAX_SHOWN:,} more, which --json lists")
