"""``eqs evaluate``"""

import argparse
import random
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from tqdm import tqdm

from eqs_serve.cli.datasets import add_dataset, dataset_from
from eqs_serve.cli.flags import (
    add_backend,
    add_bundle,
    add_inlier,
    add_noise,
    add_shots,
    backend_from,
    options_from,
    settings_from,
)
from eqs_serve.cli.output import print_json, print_lines, print_table, warn
from eqs_serve.cli.quality import (
    NOT_HARDWARE,
    agreement_line,
    noun_of,
    print_per_label,
    quality_lines,
)
from eqs_serve.errors import Lines, count
from eqs_serve.inference import Model, Options, Prediction, load_bundle
from eqs_serve.inference.backends.names import Opened
from eqs_serve.inference.curves import MAX_INPUTS, Curve, shot_curves
from eqs_serve.inference.prediction import job_ids_of
from eqs_serve.inference.shots import Estimates
from eqs_serve.limits import Limits
from eqs_serve.sources import Sample
from eqs_serve.sources.samples import Keep

_MAX_KINDS = 8  # of warnings


class Evaluation(NamedTuple):
    model: Model
    samples: list[Sample]
    predictions: Sequence[Prediction]
    result: dict[str, Any]  # what --json prints


def configure(parser: argparse.ArgumentParser) -> None:
    add_bundle(parser)
    add_evaluating(parser)
    about = "also show the quality against total shots on a noiseless device, for both models"
    parser.add_argument("--curve", action="store_true", help=about)
    parser.epilog = "The kernel model is simulated exactly, and never runs on a device."


def add_evaluating(parser: argparse.ArgumentParser) -> None:
    add_shots(parser)
    add_backend(parser)
    add_noise(parser)
    add_dataset(parser)
    add_inlier(parser)


def run(arguments: argparse.Namespace) -> None:
    prepared = prepare(arguments, arguments.bundle, backend_from(arguments, ignore_noise=True))
    model, samples, predictions, result = evaluate(arguments, *prepared)
    truth, measure = [sample.label for sample in samples], model.task.measure
    if arguments.curve:
        simulated = model.without_noise()
        result["by_total_shots"] = _curves(simulated, samples, arguments)
        result.get("simulated", []).append("by_total_shots")
    if arguments.json:
        print_json(result)
    else:
        _print(result, noun_of(samples[0].features is not None))
        _print_curves(result.get("by_total_shots", {}), measure)
    warn(*_summed_up(samples, predictions))
    is_defined = len(set(truth)) > 1 and result[measure] is not None
    if is_defined and result[measure] <= model.task.by_chance(truth) + 1e-12:
        warn("on this data the model is no better than a constant, which always gives one answer")


def prepare(
    arguments: argparse.Namespace, bundle: Path, backend: Opened, keep: Keep | None = None
) -> tuple[Model, list[Sample]]:
    """Load a model, and read and check the data for it. No job is submitted."""
    options, inlier = options_from(arguments), arguments.inlier
    limits = settings_from(arguments, Limits)
    model = load_bundle(bundle, backend=backend, limits=limits)
    model.check(options)
    needs_labels = model.bundle.kind.is_supervised or bool(inlier or arguments.target)
    samples = dataset_from(arguments, "test", model.bundle, needs_labels, keep).samples
    warn(*model.task.review([sample.label for sample in samples], inlier))
    model.check_all(options, ((sample.name, sample.parsed) for sample in samples))
    return model, samples


def evaluate(arguments: argparse.Namespace, model: Model, samples: list[Sample]) -> Evaluation:
    options, inlier, task = options_from(arguments), arguments.inlier, model.task
    truth = [sample.label for sample in samples]
    # The kernel model is simulated, which may be past any simulator if the build never did so.
    has_kernel = model.bundle.baseline and not (model.bundle.trained_on and model.device)
    methods = [options, Options(method="kernel")] if has_kernel else [options]
    answers = model.answers((model.circuit_of(sample.parsed) for sample in samples), methods)
    bar = tqdm(answers, "evaluating", len(samples), disable=None, leave=False)
    predictions, *baseline = zip(*bar, strict=True)
    kernel = baseline[0] if baseline else None
    theirs = task.evaluate(kernel, truth, inlier) if kernel else {}
    result = {
        "model": model.name,
        "version": model.version,
        "task": model.bundle.task,
        "backend": arguments.backend,
        "samples": len(samples),
        "measure": task.measure,
        **(ours := task.evaluate(predictions, truth, inlier)),
        **{f"kernel_{key}": theirs.get(key) for key in (task.measure, "accuracy") if key in ours},
        "agreement": kernel and task.agreement(predictions, kernel),
        "mean_shots": fmean(prediction.shots for prediction in predictions),
        "mean_total_shots": fmean(prediction.total_shots for prediction in predictions),
        "mean_rounds": fmean(prediction.rounds for prediction in predictions),
        "resolved": fmean(bool(p.resolved) for p in predictions) if predictions[0].shots else None,
        "circuits": len(model.bundle.circuits),
        "kernel_circuits": model.bundle.kernel_circuits,
        "answers_with_warnings": sum(bool(prediction.warnings) for prediction in predictions),
    }
    result["device"] = predictions[0].backend
    result["noise"] = arguments.noise
    if result["device"] is not None:
        result["job_ids"] = job_ids_of(predictions)
        if model.device and model.device.is_simulator and not model.device.is_noiseless:
            result["noise"] = result["device"]
    if result["device"] or result["noise"]:
        exact = (f"kernel_{task.measure}", "kernel_accuracy")
        result["simulated"] = [key for key in dict.fromkeys(exact) if result.get(key) is not None]
    return Evaluation(model, samples, predictions, result)


def _curves(model: Model, samples: list[Sample], arguments: argparse.Namespace) -> dict[str, Curve]:
    taken, task = random.Random(0).sample(samples, min(len(samples), MAX_INPUTS)), model.task
    truth = [sample.label for sample in taken]

    def quality(estimates: Estimates) -> Any:
        return task.evaluate(task.answers(estimates), truth, arguments.inlier)[task.measure]

    return shot_curves(model, (sample.parsed for sample in taken), quality, arguments.seed)


def _print_curves(curves: dict[str, Curve], measure: str) -> None:
    for method, curve in curves.items():
        rows = [(f"{shots:,}", "-" if found is None else f"{found:.4f}") for shots, found in curve]
        print_lines("")
        print_table([(f"{method}: total shots", measure), *rows])


def _print(result: dict[str, Any], noun: str) -> None:
    print_lines(*quality_lines(result, result["measure"], count(result["samples"], noun)))
    if "per_label" in result:
        print_lines("")
        print_per_label(result["per_label"], noun)
    shots = "with exact probabilities"
    if result["resolved"] is not None:
        shots = f"a mean of {result['mean_total_shots']:,.0f} total shots a prediction"
        shots += f", in {result['mean_rounds']:.1f} rounds; " if result["mean_rounds"] > 1 else "; "
        shots += (
            f"the mean standard error is {result['mean_standard_error']:.3g}"
            if "mean_standard_error" in result
            else f"{result['resolved']:.1%} of the answers are clear of the shot noise"
        )
    print_lines(
        "",
        f"{result['model']}, version {result['version']}: {count(result['circuits'], 'circuit')} "
        f"in place of {result['kernel_circuits']:,}, on back end {result['backend']}",
        shots,
    )
    if result["agreement"] is not None:
        print_lines(agreement_line("kernel model", result["agreement"], result["task"]))
    if result["device"] is not None:
        jobs = count(len(result["job_ids"]), "job")
        print_lines(f"the surrogate's answers come from {jobs} on {result['device']}")
    if result["device"] or result["noise"]:
        if result["agreement"] is not None:
            print_lines("the kernel model's do not: it was simulated exactly, without noise")
        if "by_total_shots" in result:
            print_lines("the curves below are simulated, without that device's noise")
    if result["noise"]:
        print_lines(NOT_HARDWARE.format(result["noise"]))


def _summed_up(samples: Sequence[Sample], predictions: Sequence[Prediction]) -> list[str]:
    """The first warning of each kind, with the number of others that differ only in a value."""
    first: dict[str, str] = {}
    times: Counter[str] = Counter()
    for sample, prediction in zip(samples, predictions, strict=True):
        for warning in prediction.warnings:
            kind = re.sub(r"(?<= is )('.*'|\".*\"|[^,]+)(?=, (far|a category) )", "", warning)
            first.setdefault(kind, f"{sample.name}: {warning}")
            times[kind] += 1
    lines = [
        f"  {first[kind]}" + f" (and {number - 1:,} more like it)" * (number > 1)
        for kind, number in times.most_common(_MAX_KINDS)
    ]
    total = sum(bool(prediction.warnings) for prediction in predictions)
    heading = f"there are warnings on {total:,} of {count(len(samples), 'answer')}"
    return [Lines.of(f"{heading} (eqs predict shows them all):", *lines)] if total else []
