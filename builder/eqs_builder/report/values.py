"""The results of the models that answer with one value: regression and novelty."""

from html import escape

from eqs_builder.arrays import Floats
from eqs_builder.report import charts
from eqs_builder.report.markup import table
from eqs_builder.report.summary import is_import, learned_from, noun_of, rivals, sampled
from eqs_serve.bundle import Bundle


def regression(bundle: Bundle, comparison: Floats) -> str:
    """`comparison` is (samples, 2): each target, and the surrogate's answer."""
    measured, truth = bundle.measured, "true value"
    if is_import(bundle):
        truth, text = "original's value", "The true values were not given."
        if "agreement" in measured:
            text += (
                f" {sampled(bundle)}, the surrogate gives the original's values to an R² of "
                f"<b>{measured['agreement']:.4f}</b>."
            )
        results = f"<h2>Agreement</h2><p>{text} {escape(measured.get('verified', ''))}</p>"
    else:
        rows = [(name, f"{r2:.3f}") for name, r2 in rivals(bundle, "r2", "the mean")]
        results = (
            f"<h2>Results</h2>{table(('Model', 'R²'), rows)}<p>{sampled(bundle)}. R² is the share "
            "of the target's variance that a model explains. The surrogate's root mean squared "
            f"error is {measured['rmse']:.4g}; an answer's <code>standard_error</code> is only the "
            f"shot noise on top of that. {learned_from(bundle)}</p>"
        )
    drawn = "".join(charts.prediction_charts(comparison, truth))
    return f'{results}<h2>Predicted against true</h2><div class="charts">{drawn}</div>'


def novelty(bundle: Bundle, comparison: Floats) -> str:
    """`comparison` is (samples, 2): the kernel model's decision value, and the surrogate's."""
    measured, noun = bundle.measured, noun_of(bundle)
    text = "The threshold is the original's."
    if "false_alarms" in measured:
        share = f"{100 * measured['false_alarms']:.3g}%"
        text = (
            f"The threshold is set so that <b>{share}</b> of new normal "
            f"{noun}s are called outliers, at {bundle.default_shots:,} shots."
        )
    if "agreement" in measured:
        text += (
            f" {sampled(bundle)}, {measured['agreement']:.1%} of the surrogate's labels are the "
            "kernel model's."
        )
    return (
        f"<h2>Results</h2><p>{text} {escape(measured.get('verified', ''))}</p><p>Training saw no "
        "outliers, so how many the model finds is unknown: <code>eqs evaluate --inlier LABEL</code>"
        " measures that on labelled data.</p><h2>The distribution of scores</h2><p>Left of the "
        f"dotted line, a {noun} is an outlier.</p>"
        f'<div class="charts">{"".join(charts.score_charts(comparison))}</div>'
    )
