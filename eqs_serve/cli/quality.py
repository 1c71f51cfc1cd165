"""A model's figures for a person: from a manifest's `measured`, or from an evaluation."""

from typing import Any

from eqs_serve.cli.output import print_table
from eqs_serve.errors import count

_RIVALS = {
    "kernel": "kernel model",
    "parent": "previous version",
    "rbf": "classical RBF SVM",
    "constant": "constant",
}
_ALSO = {
    "balanced_accuracy": "balanced accuracy {:.4f} (each label counts equally)",
    "rmse": "root mean squared error {:.4g}",
    "false_alarms": "false alarms on {:.1%} of the normal samples",
    "detected": "{:.1%} of the others are found to be outliers",
}


def quality_lines(figures: dict[str, Any], kind: str, samples: str) -> list[str]:
    """The chief figure beside the other models', which are of the same `kind` and `samples`."""
    lines, titles = [], {"accuracy": f"{kind} accuracy", "r2": "R²", "auc": "AUC"}
    known = {key: figure for key, figure in figures.items() if figure is not None}
    for measure in titles.keys() & known.keys():
        rivals = [
            f"{name} {known[key]:z.4f}"
            for rival, name in _RIVALS.items()
            if (key := f"{rival}_{measure}") in known
        ]
        beside = f" ({', '.join(rivals)})" if rivals else ""
        lines.append(f"{titles[measure]} {known[measure]:z.4f}{beside} on {samples}")
    if kind != "plain":
        known.pop("balanced_accuracy", None)
    return lines + [text.format(known[key]) for key, text in _ALSO.items() if key in known]


def measured_lines(about: dict[str, Any]) -> list[str]:
    """What the build found, for a bundle as `describe` gives it."""
    measured = about["measured"]
    if not {"on", "samples"} <= measured.keys():
        return []
    samples = count(measured["samples"], f"{measured['on']} {noun_of(about['features'])}")
    if "imported" in about["settings"] and not about["parent"]:
        lines = [f"imported from {about['settings']['imported']}, so its accuracy is unknown"]
        if "agreement" in measured:
            agreement = agreement_line("original", measured["agreement"], about["task"])
            lines.append(f"{agreement} on {samples}")
        return [*lines, *filter(None, [measured.get("verified")])]
    if about["task"] == "novelty":
        lines = []
        if "false_alarms" in measured:
            share = f"{100 * measured['false_alarms']:.3g}% of new normal inputs"
            lines.append(f"the threshold is set on {samples}, for false alarms on {share}")
        if "agreement" in measured:
            lines.append(agreement_line("kernel model", measured["agreement"], about["task"]))
        return lines
    # Bundles that name no kind are from when all labels were weighted equally.
    return quality_lines(measured, measured.get("accuracy_kind", "balanced"), samples)


def agreement_line(other: str, agreement: float, task: str) -> str:
    """Elsewhere than in a regression, it is the share of equal labels."""
    return f"agreement with the {other} {agreement:.4f}" + " (R²)" * (task == "regress")


def noun_of(has_rows: object) -> str:
    return "row" if has_rows else "circuit"


def print_per_label(per_label: dict[str, dict[str, Any]], noun: str) -> None:
    rows = [("label", f"{noun}s", "accuracy", "times predicted")]
    for label, result in per_label.items():
        accuracy = "-" if result["accuracy"] is None else f"{result['accuracy']:.4f}"
        rows.append((label, f"{result['samples']:,}", accuracy, f"{result['predicted']:,}"))
    print_table(rows)
