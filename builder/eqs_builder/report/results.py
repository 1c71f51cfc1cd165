"""The report's account of how well a model does."""

from html import escape
from typing import Any

from numpy.typing import NDArray

from eqs_builder.arrays import Indices
from eqs_builder.report import charts
from eqs_builder.report.markup import table
from eqs_builder.report.summary import noun_of
from eqs_serve.bundle import Bundle
from eqs_serve.errors import count, quote

_MEANINGS = {
    "plain accuracy": "the share of {noun}s that get their own label",
    "balanced accuracy": "the mean of the labels' accuracies, however rare a label is",
    "weighted accuracy": "the share of right answers, each with the weight given to its label",
}


def results(bundle: Bundle, comparison: NDArray[Any]) -> str:
    """`comparison` is a confusion matrix, or (samples, 2): each target and the answer to it."""
    text = _against_kernel(bundle) if measure_of(bundle) == "agreement" else _against_truth(bundle)
    if bundle.kind.has_classes:
        return text + _by_label(bundle, comparison)
    if bundle.kind.is_supervised:
        truth = "original's value" if _is_import(bundle) else "true value"
        head, drawn = "<h2>Predicted against true</h2>", charts.prediction_charts(comparison, truth)
    else:
        drawn = charts.score_charts(comparison)
        head = (
            "<p>Training saw no outliers, so how many the model finds is unknown: <code>eqs "
            "evaluate --inlier LABEL</code> measures that on labelled data.</p>"
            "<h2>The distribution of scores</h2>"
            f"<p>Left of the dotted line, a {noun_of(bundle)} is an outlier.</p>"
        )
    return f'{text}{head}<div class="charts">{"".join(drawn)}</div>'


def _against_kernel(bundle: Bundle) -> str:
    measured, text = bundle.measured, "The threshold is the original's."
    if bundle.kind.is_supervised:
        text = "The true answers were not given, so the accuracy is unknown."
    elif "false_alarms" in measured:
        text = (
            f"The threshold is set so that <b>{100 * measured['false_alarms']:.3g}%</b> of new "
            f"normal {noun_of(bundle)}s are called outliers, at {bundle.default_shots:,} shots."
        )
    if (agreement := measured.get("agreement")) is not None:
        whose = "original's" if _is_import(bundle) else "kernel model's"
        figure = f"<b>{agreement:.1%}</b> of the surrogate's answers are the {whose}"
        if bundle.kind.has_numbers:
            figure = f"the surrogate gives the {whose} values to an R² of <b>{agreement:.4f}</b>"
        text += f" {_sampled(bundle)}, {figure}."
    return f"<h2>Agreement</h2><p>{text} {escape(measured.get('verified', ''))}</p>"


def _against_truth(bundle: Bundle) -> str:
    measured, measure = bundle.measured, measure_of(bundle)
    if bundle.kind.has_numbers:
        rows = [(name, f"{r2:z.3f}") for name, r2 in _rivals(bundle, "r2", "the mean")]
        text = (
            "R² is the share of the target's variance that a model explains. The surrogate's root "
            f"mean squared error is {measured['rmse']:.4g}; an answer's "
            "<code>standard_error</code> is only the shot noise on top of that."
        )
    else:
        figures = _rivals(bundle, "accuracy", quote(measured.get("commonest_label")))
        rows = [(name, f"{accuracy:.1%}") for name, accuracy in figures]
        text = f"{measure.capitalize()} is {_MEANINGS[measure].format(noun=noun_of(bundle))}."
        if measure != "balanced accuracy":
            text += (
                " With each label counting equally, the surrogate's balanced accuracy is "
                f"{measured['balanced_accuracy']:.1%}."
            )
    return (
        f"<h2>Results</h2>{table(('Model', measure.capitalize()), rows)}"
        f"<p>{_sampled(bundle)}. {text} {_learned_from(bundle)}</p>"
    )


def _by_label(bundle: Bundle, confusion: Indices) -> str:
    """Each label's result, and its row of the confusion matrix."""
    names, rows = [escape(label) for label in bundle.labels], []
    for true, counts in enumerate(confusion.tolist()):
        size = sum(counts)
        row = [names[true], f"{size:,}", f"{counts[true] / size:.1%}" if size else "unknown"]
        for predicted, number in enumerate(counts):
            colour = "31,119,180" if predicted == true else "214,39,40"
            strength = 0.55 * (number / max(size, 1)) ** 0.5
            row.append(f'<td style="background:rgba({colour},{strength:.2f})">{number or "·"}</td>')
        rows.append(row)
    is_true = measure_of(bundle) != "agreement"
    head = ["True label", "Accuracy"] if is_true else ["Kernel model's label", "Agreement"]
    head.insert(1, f"{noun_of(bundle).capitalize()}s")
    return (
        "<h2>Results per label</h2><p>Confusion matrix: each coloured cell counts how often the "
        f"surrogate answered the label above it.</p>{table([*head, *names], rows)}"
    )


def _is_import(bundle: Bundle) -> bool:
    return "imported" in bundle.settings and not bundle.parent


def measure_of(bundle: Bundle) -> str:
    """What a bundle's figures are. An import saw no true labels, and old bundles name no kind."""
    if _is_import(bundle) or not bundle.kind.is_supervised:
        return "agreement"
    kind = bundle.measured.get("accuracy_kind", "balanced")
    return "R²" if bundle.kind.has_numbers else f"{kind} accuracy"


def _sampled(bundle: Bundle) -> str:
    """What the figures were measured on, as the start of a sentence."""
    samples = count(bundle.measured["samples"], f"{bundle.measured['on']} {noun_of(bundle)}")
    made_up = _is_import(bundle) and bundle.settings.get("made_up_samples")
    some = "some of them made up, and " if made_up else ""
    return f"On {samples}, {some}with exact probabilities"


def _rivals(bundle: Bundle, measure: str, constant: str) -> list[tuple[str, float]]:
    """Each model that was measured, with its figure. `constant` is the best single answer."""
    measured = bundle.measured
    fitted_on = count(measured.get("rbf_training_samples", 0), noun_of(bundle))
    names = {
        measure: "<b>This surrogate</b>",
        f"kernel_{measure}": "The quantum kernel model",
        f"parent_{measure}": f"Version {(bundle.parent or {}).get('version')}",
        f"rbf_{measure}": f"A classical RBF SVM, fitted on {fitted_on}",
        f"constant_{measure}": f"A constant: always {escape(constant)}",
    }
    return [(name, measured[key]) for key, name in names.items() if key in measured]


def _learned_from(bundle: Bundle) -> str:
    if bundle.measured.get("held_out_by") == "validation":
        return "They are the validation data, which the published model has not learned from."
    if bundle.measured["on"] == "held-out":
        return f"The published model has since learned from those {noun_of(bundle)}s too."
    return (
        f"<b>The models learned from these very {noun_of(bundle)}s</b>, so expect less on new ones."
    )
