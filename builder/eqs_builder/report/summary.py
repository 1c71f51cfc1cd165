"""The head of the report: what the model is, and how well it does."""

from html import escape

from eqs_builder.arrays import Indices
from eqs_builder.report.markup import table
from eqs_serve.bundle import Bundle
from eqs_serve.encoders import Column
from eqs_serve.errors import count, quote

_MAX_FEATURES, _MAX_CATEGORIES = 100, 12
_MEANINGS = {
    "plain accuracy": "the share of {noun}s that get their own label",
    "balanced accuracy": "the mean of the labels' accuracies, however rare a label is",
    "weighted accuracy": "the share of right answers, each with the weight given to its label",
}
_ANSWERS = {"regress": "a number", "novelty": "inlier or outlier"}
_ENCODERS = {"zz": "the ZZ feature map", "circuit": "a feature map of the model's own"}


def is_import(bundle: Bundle) -> bool:
    return "imported" in bundle.settings and not bundle.parent


def measure_of(bundle: Bundle) -> str:
    """What a bundle's figures are. An import saw no true labels, and old bundles name no kind."""
    if is_import(bundle) or bundle.task == "novelty":
        return "agreement"
    kind = bundle.measured.get("accuracy_kind", "balanced")
    return "R²" if bundle.task == "regress" else f"{kind} accuracy"


def overview(bundle: Bundle) -> str:
    measured, origin = bundle.measured, "learned from"
    if bundle.parent:
        origin = f"adapted from version {bundle.parent['version']} on"
    elif imported := bundle.settings.get("imported"):
        origin = f"imported from a {escape(imported)} that learned from"
    target = bundle.settings.get("target")
    what = f"Predicts column {escape(quote(target))}: " if target else "Predicts "
    answers = _ANSWERS.get(bundle.task, f"{len(bundle.labels):,} labels")
    if bundle.task == "novelty":
        what = "Answers "
    qubits = bundle.register or count(bundle.num_qubits, "qubit")
    text = (
        f"<p>{what}{answers} on {qubits}, {origin} "
        f"{count(measured['training_samples'], noun_of(bundle))}.</p>"
    )
    warnings = (escape(warning.rstrip(".")) for warning in measured["warnings"])
    return text + "".join(f'<p class="warning"><b>Warning:</b> {w}.</p>' for w in warnings)


def sampled(bundle: Bundle) -> str:
    """What the figures were measured on, as the start of a sentence."""
    samples = count(bundle.measured["samples"], f"{bundle.measured['on']} {noun_of(bundle)}")
    made_up = is_import(bundle) and bundle.settings.get("made_up_samples")
    return f"On {samples}, {'some of them made up, and ' * bool(made_up)}with exact probabilities"


def rivals(bundle: Bundle, measure: str, constant: str) -> list[tuple[str, float]]:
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


def learned_from(bundle: Bundle) -> str:
    if bundle.measured.get("held_out_by") == "validation":
        return "They are the validation data, which the published model has not learned from."
    if bundle.measured["on"] == "held-out":
        return f"The published model has since learned from those {noun_of(bundle)}s too."
    return (
        f"<b>The models learned from these very {noun_of(bundle)}s</b>, so expect less on new ones."
    )


def classification(bundle: Bundle, confusion: Indices) -> str:
    return f"{_results(bundle)}\n{_by_label(bundle, confusion)}"


def _results(bundle: Bundle) -> str:
    measured, measure = bundle.measured, measure_of(bundle)
    if is_import(bundle):
        text = "The true labels were not given, so the accuracy is unknown."
        if "agreement" in measured:
            text += (
                f" {sampled(bundle)}, <b>{measured['agreement']:.1%}</b> of the surrogate's "
                "answers are the original's."
            )
        return f"<h2>Agreement</h2><p>{text} {escape(measured.get('verified', ''))}</p>"
    figures = rivals(bundle, "accuracy", quote(measured.get("commonest_label")))
    rows = [(name, f"{accuracy:.1%}") for name, accuracy in figures]
    meaning = _MEANINGS[measure].format(noun=noun_of(bundle))
    text = f"{sampled(bundle)}. {measure.capitalize()} is {meaning}."
    if measure != "balanced accuracy":
        text += (
            " With each label counting equally, the surrogate's balanced accuracy is "
            f"{measured['balanced_accuracy']:.1%}."
        )
    head = ("Model", measure.capitalize())
    return f"<h2>Results</h2>{table(head, rows)}<p>{text} {learned_from(bundle)}</p>"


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


def features(bundle: Bundle) -> str:
    encoder, settings = bundle.encoder, bundle.settings
    assert encoder is not None
    parts = [_ENCODERS.get(encoder.kind, f"the {encoder.kind} encoder")]
    if settings.get("components"):
        parts.append(f"on {settings['components']} principal components")
    if "scaling" in settings:
        parts.append(f"with scaling {settings['scaling']} at scale {settings['feature_scale']:g}")
    rows = [
        (
            escape(encoder.names[index]) if encoder.names else encoder.title(index),
            *map(escape, _describe(encoder.columns[index]) if encoder.columns else ("number", "")),
        )
        for index in range(min(encoder.num_features, _MAX_FEATURES))
    ]
    rest = encoder.num_features - len(rows)
    return (
        f"<h2>Features</h2><p>A row of {count(encoder.num_features, 'feature')} becomes a circuit "
        f"through {escape(', '.join(parts))}.</p>"
        + table(("Feature", "Kind", "In training"), rows, "words")
        + f"<p>And {rest:,} more.</p>" * bool(rest)
    )


def _describe(column: Column) -> tuple[str, str]:
    if not column.is_used:
        return "not used", "it has no influence on the answer"
    gaps = "; some cells missing" * column.may_be_missing
    if column.categories is None:
        return column.kind, f"{column.spell_range()}, median {column.spell(column.typical)}{gaps}"
    names = [quote(name) for name in column.categories if name]
    rest = f" and {len(names) - _MAX_CATEGORIES:,} more" * (len(names) > _MAX_CATEGORIES)
    rest += "; rare ones are not stored" if column.unlisted else ""
    return column.kind, f"{', '.join(names[:_MAX_CATEGORIES])}{rest}{gaps}"


def noun_of(bundle: Bundle) -> str:
    return "row" if bundle.encoder else "circuit"
