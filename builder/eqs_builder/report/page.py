"""The report's sections."""

from collections.abc import Callable, Sequence
from html import escape
from statistics import fmean

from eqs_builder.arrays import Targets
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.distill.history import BuildHistory, Diagnosis
from eqs_builder.distill.spectrum import shares, truncation_error
from eqs_builder.kernels import kernel_for
from eqs_builder.report import charts, summary, values
from eqs_builder.report.markup import key, table
from eqs_serve.bundle import Bundle
from eqs_serve.errors import count

_RESULTS: dict[str, Callable[[Bundle, Targets], str]] = {
    "classify": summary.classification,
    "regress": values.regression,
    "novelty": values.novelty,
}
_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d8dee4 }
h3 { font-size: 0.9rem; margin: 0.9rem 0 0.1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.7rem; text-align: right; border-bottom: 1px solid #eaeef2 }
tr > :first-child, .words th, .words td { text-align: left }
.warning { background: #fff8c5; border-left: 4px solid #d4a72c; padding: 0.4rem 0.8rem }
.charts { display: flex; flex-wrap: wrap } .charts svg { width: 20.5rem; max-width: 100% }
.scroll { overflow-x: auto } h1, p, .words td { overflow-wrap: anywhere }
.key { display: inline-block; width: 0.8em; height: 0.8em; margin-right: 0.4em }
svg.gates path { stroke-width: 2.5; fill: none }
svg.gates .wire { stroke: #d8dee4; stroke-width: 1 } svg.gates text { font-size: 9px }
</style>"""


def render_report(
    bundle: Bundle,
    diagnosis: Diagnosis,
    circuits: Sequence[GateSequence],
    outcome: BuildHistory | None = None,
    name: str = "",
) -> bytes:
    """Draw the report of a version.

    Args:
        bundle: The version, as the builder made it.
        diagnosis: Its quality against shots, and its confusion matrix, (labels, labels), or each
            target beside its answer, (samples, 2).
        circuits: Its general gates, if they are known.
        outcome: What the search for rank and gates found, if there was one.
        name: The model's name.

    Returns:
        One self-contained HTML page.

    >>> import numpy as np
    >>> from eqs_serve import load_bundle
    >>> diagnosis = Diagnosis([(64, 0.9), (128, 1.0)], np.eye(10, dtype=int))
    >>> render_report(load_bundle("models/digits").bundle, diagnosis, [])[:15]
    b'<!doctype html>'
    """
    history = outcome or BuildHistory()
    title = f"Surrogate report: {escape(name)}" if name else "Surrogate report"
    sections = [
        f"{_HEAD}<title>{title}</title></head><body><h1>{title}</h1>",
        summary.overview(bundle),
        _RESULTS[bundle.task](bundle, diagnosis.comparison),
        summary.features(bundle) if bundle.encoder else "",
        _cost(bundle),
        _accuracy(bundle, history, diagnosis),
        _spectrum(bundle, history) if history.eigenvalues else "",
        _gate_maps(bundle, circuits) if bundle.num_qubits > 1 and circuits else "",
        "</body></html>\n",
    ]
    return "\n".join(sections).encode()


def _cost(bundle: Bundle) -> str:
    circuits, support, shots = bundle.circuits, bundle.support_circuits, bundle.default_shots
    kernel, gates = kernel_for(bundle.settings), fmean(c.two_qubit_gates for c in circuits)
    inverted = "a training " + ("row's " if bundle.encoder else "") + "circuit, inverted"
    follows = (f"{gates:.0f} two-qubit gates", inverted)
    rows = [
        ("Circuits run on a device", f"{len(circuits):,}", f"{support:,}"),
        (f"Shots, at {shots:,} a circuit", f"{len(circuits) * shots:,}", f"{support * shots:,}"),
        ("What follows the input in each", *follows),
    ]
    if not kernel.exact_form:
        outcomes = sum(len(circuit.outcomes) for circuit in circuits)
        rows.append(("Probabilities needed on a simulator", f"{outcomes:,}", f"{support:,}"))
    return (
        f"<h2>Cost of one prediction</h2>{table(('', 'Surrogate', 'Kernel model'), rows)}"
        "<p>These are counts. On a simulator, both also pay for running the input once; "
        f"<code>eqs loadtest</code> measures the times. {kernel.describe_cost(bundle)}</p>"
    )


def _accuracy(bundle: Bundle, history: BuildHistory, diagnosis: Diagnosis) -> str:
    rank = history.rank if bundle.settings.get("layout") == "per-label" else None
    gates = fmean(circuit.two_qubit_gates for circuit in bundle.circuits)
    kernel = bundle.measured.get("kernel_accuracy", bundle.measured.get("kernel_r2"))
    quality = (kernel, summary.measure_of(bundle))
    searched = (None, "agreement with the SVM") if history.is_agreement else quality
    curves = [
        (history.by_rank, "eigenvectors a label", rank, *searched),
        (history.by_gates, "two-qubit gates a circuit", gates, *searched),
    ]
    drawn = "".join(charts.accuracy_chart(*curve) for curve in curves if curve[0])
    circuits, rival = len(bundle.circuits), diagnosis.kernel_by_shots
    if totals := [(circuits * shots, found) for shots, found in diagnosis.by_shots]:
        chosen = circuits * bundle.default_shots
        drawn += charts.accuracy_chart(totals, "total shots a prediction", chosen, *quality, rival)
    dashed = "" if quality[0] is None else ", and the dashed line the kernel model"
    squares = " Squares are the kernel model with shots, as on a noiseless device." * bool(rival)
    made_up = " Agreement is on held-out and made-up samples." * history.is_agreement
    return (
        f"<h2>The choice of {'rank, gates and ' * bool(history.by_rank)}shots</h2>"
        f"<p>The dotted line is this bundle's choice{dashed}.{squares}{made_up}</p>"
        f'<div class="charts">{drawn}</div>'
    )


def _spectrum(bundle: Bundle, history: BuildHistory) -> str:
    rank, rows = history.rank or len(history.eigenvalues[0]), []
    totals = history.squares or [0.0] * len(bundle.labels)
    reached = list(map(shares, history.eigenvalues, totals))
    for index, (label, found) in enumerate(zip(bundle.labels, history.eigenvalues, strict=True)):
        rows.append(
            (
                key(charts.label_colour(index)) + escape(label),
                ", ".join(f"{value:.4g}" for value in found[:4]),
                f"{reached[index][:rank][-1]:.1%}",
                f"{truncation_error(found, rank):.3g}",
            )
        )
    head = ("Label", "Leading eigenvalues", f"Share of Σλ² at rank {rank}", "Largest |λ| left out")
    drawn = "".join(charts.spectrum_charts(history.eigenvalues, reached, rank))
    return f'<h2>Spectrum</h2><div class="charts">{drawn}</div>' + table(head, rows)


def _gate_maps(bundle: Bundle, circuits: Sequence[GateSequence]) -> str:
    keys = " ".join(key(charts.distance_colour(d)) + f"{d:g}" for d in (0, 0.25, 0.5, 0.75, 1))
    parts = [
        "<h2>Where the gates sit</h2><p>Each C†, in the order it runs. The colour is a gate's "
        f"distance from the identity, 1 − |trace|/4: {keys}</p>"
    ]
    for title, circuit in zip(kernel_for(bundle.settings).titles(bundle), circuits, strict=False):
        drawn = charts.gate_map(circuit.inverse(), bundle.num_qubits)
        parts.append(f"<h3>{escape(title)}: {count(len(circuit), 'gate')}</h3>")
        parts.append(f'<div class="scroll">{drawn}</div>')
    return "\n".join(parts)
