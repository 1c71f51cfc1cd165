"""A model's figures for a person: from a manifest's `measured`, or from an evaluation."""

from typing import Any

from eqs_serve.cli.output import print_table
from eqs_serve.errors import count
from eqs_serve.inference.backends.devices.forecast import forecast_line, measurements_line
from eqs_serve.inference.tasks.classification import measure_of
from eqs_serve.task_kinds import kind_of

_RIVALS = {
    "kernel": "kernel model",
    "parent": "previous version",
    "rbf": "classical RBF SVM",
    "constant": "constant",
}
MEASURE_TITLES = {
    "accuracy": "plain accuracy",
    "balanced_accuracy": "balanced accuracy",
    "weighted_accuracy": "weighted accuracy",
    "r2": "R²",
    "auc": "AUC",
    "agreement": "agreement",
}
NOT_HARDWARE = "these figures are from a model of the noise of {}, and not from hardware"
_HELD_OUT_BY = {
    "group": ", in whole groups",
    "time": ", which are the latest",
    "validation": ", of the validation data",
}
_ALSO = {
    "accuracy": "plain accuracy {:.4f}",
    "balanced_accuracy": "balanced accuracy {:.4f} (each label counts equally)",
    "auc": "AUC {:.4f}",
    "rmse": "root mean squared error {:.4g}",
    "false_alarms": "false alarms on {:.1%} of the normal samples",
    "detected": "{:.1%} of the others are found to be outliers",
}


def quality_lines(
    figures: dict[str, Any], measure: str, samples: str, title: str = ""
) -> list[str]:
    """The figure for `measure` beside the other models' on the same `samples`, then the rest."""
    known = {key: figure for key, figure in figures.items() if figure is not None}
    lines, title = [], title or MEASURE_TITLES[measure]
    if measure in known:
        rivals = [
            f"{name} {known[key]:z.4f}"
            for rival, name in _RIVALS.items()
            if (key := f"{rival}_{measure}") in known
        ]
        beside = f" ({', '.join(rivals)})" if rivals else ""
        lines.append(f"{title} {known.pop(measure):z.4f}{beside} on {samples}")
    also = (text.format(known[key]) for key, text in _ALSO.items() if key in known)
    return lines + [line for line in also if not line.startswith(title)]


def measured_lines(about: dict[str, Any]) -> list[str]:
    """What the build found, for a bundle as `describe` gives it."""
    lines, parent = _found_lines(about), about["parent"] or {}
    if parent.get("noise_model"):
        lines.append(NOT_HARDWARE.format(parent["backend"]))
    if "measurements" in about["measured"]:
        lines.append(measurements_line(about["measured"]["measurements"]))
    if "device" in about["measured"]:
        lines.append(forecast_line(about["measured"]))
    return lines


def _found_lines(about: dict[str, Any]) -> list[str]:
    measured = about["measured"]
    if not {"on", "samples"} <= measured.keys():
        return []
    samples = count(measured["samples"], f"{measured['on']} {noun_of(about['features'])}")
    samples += _HELD_OUT_BY.get(measured.get("held_out_by"), "")
    if "imported" in about["settings"] and not about["parent"]:
        lines = [f"imported from {about['settings']['imported']}, so its accuracy is unknown"]
        if "agreement" in measured:
            agreement = agreement_line("original", measured["agreement"], about["task"])
            lines.append(f"{agreement} on {samples}")
        return [*lines, *filter(None, [measured.get("verified")])]
    if not kind_of(about["task"]).is_supervised:
        lines = []
        if "false_alarms" in measured:
            share = f"{100 * measured['false_alarms']:.3g}% of new normal inputs"
            lines.append(f"the threshold is set on {samples}, for false alarms on {share}")
        if "agreement" in measured:
            lines.append(agreement_line("kernel model", measured["agreement"], about["task"]))
        return lines
    if kind_of(about["task"]).has_numbers:
        return quality_lines(measured, "r2", samples)
    return quality_lines(measured, "accuracy", samples, MEASURE_TITLES[measure_of(measured)])


def agreement_line(other: str, agreement: float, task: str) -> str:
    """Elsewhere than in a regression, it is the share of equal labels."""
    line = f"agreement with the {other} {agreement:.4f}"
    return f"{line} (R²)" if kind_of(task).has_numbers else line


def noun_of(has_rows: object) -> str:
    return "row" if has_rows else "circuit"


def print_per_label(per_label: dict[str, dict[str, Any]], noun: str) -> None:
    """A build's figures have no precision."""
    shares = [key for key in ("accuracy", "precision") if key in next(iter(per_label.values()))]
    rows = [("label", f"{noun}s", shares[0], "times predicted", *shares[1:])]
    for label, result in per_label.items():
        accuracy, *rest = ("-" if result[key] is None else f"{result[key]:.4f}" for key in shares)
        rows.append((label, f"{result['samples']:,}", accuracy, f"{result['predicted']:,}", *rest))
    print_table(rows)
