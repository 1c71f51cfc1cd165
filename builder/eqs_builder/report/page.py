"""The report's sections."""

from collections.abc import Sequence
from html import escape
from statistics import fmean
from typing import Any, NamedTuple

from numpy.typing import NDArray

from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.circuits.subsystems import parse_subsystems
from eqs_builder.kernels.contract import Curve
from eqs_builder.paper.build_cost import describe_cost
from eqs_builder.report import charts, results, summary
from eqs_builder.report.markup import key, table
from eqs_builder.states.spectrum import Spectrum
from eqs_serve.bundle import Bundle
from eqs_serve.errors import count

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
.scroll { overflow-x: auto } h1, p { overflow-wrap: break-word }
.key { display: inline-block; width: 0.8em; height: 0.8em; margin-right: 0.4em }
svg.gates path { stroke-width: 2.5; fill: none }
svg.gates .wire { stroke: #d8dee4; stroke-width: 1 } svg.gates text { font-size: 9px }
@media (max-width: 30rem) { table { font-size: 0.85rem } th, td { padding-inline: 0.35rem } }
</style>"""


class Diagnosis(NamedTuple):
    """What the report draws, beyond what a bundle records."""

    comparison: NDArray[Any]  # a confusion matrix, or each target beside its answer
    by_shots: Curve  # the frontier
    circuits: Sequence[GateSequence] = ()
    spectra: Sequence[Spectrum] = ()
    kernel_by_shots: Curve = ()


def render_report(bundle: Bundle, diagnosis: Diagnosis, name: str = "") -> bytes:
    """One self-contained HTML page, for a version of the model `name`."""
    title = f"Surrogate report: {escape(name)}" if name else "Surrogate report"
    sections = [
        f"{_HEAD}<title>{title}</title></head><body><h1>{title}</h1>",
        summary.overview(bundle),
        results.results(bundle, diagnosis.comparison),
        summary.features(bundle) if bundle.encoder else "",
        _cost(bundle),
        _frontier(bundle, diagnosis),
        _spectrum(bundle, diagnosis.spectra) if diagnosis.spectra else "",
        _gate_maps(bundle, diagnosis.circuits)
        if bundle.num_qubits > 1 and any(diagnosis.circuits)
        else "",
        "</body></html>\n",
    ]
    return "\n".join(sections).encode()


def _cost(bundle: Bundle) -> str:
    circuits, support, shots = bundle.circuits, bundle.kernel_circuits, bundle.default_shots
    gates = fmean(c.two_qubit_gates for c in circuits)
    inverted = "a training " + ("row's " if bundle.encoder else "") + "circuit, inverted"
    follows = (f"{gates:.0f} two-qubit gates", "the same" if bundle.has_three_bases else inverted)
    rows: list[tuple[str, ...]] = [
        ("Circuits run on a device", f"{len(circuits):,}", f"{support:,}"),
        (f"Shots, at {shots:,} a circuit", f"{len(circuits) * shots:,}", f"{support * shots:,}"),
        ("What follows the input in each", *follows),
    ]
    if not bundle.settings.get("subsystems"):
        terms = len(bundle.weights), bundle.support_circuits
        rows.append(("Terms that are weighed", *(f"{number:,}" for number in terms)))
    return (
        f"<h2>Cost of one prediction</h2>{table(('', 'Surrogate', 'Kernel model'), rows)}"
        "<p>These are counts. On a simulator, both also pay for running the input once; "
        f"<code>eqs loadtest</code> measures the times. {_further_cost(bundle)}</p>"
    )


def _further_cost(bundle: Bundle) -> str:
    """What the counts of circuits leave out."""
    measured, settings = bundle.measured, bundle.settings
    if (text := settings.get("subsystems")) and not bundle.has_three_bases:
        return (
            f"The kernel is projected on the subsystems {text}, and the circuits are exact. "
            "Tomography of the subsystems would also give the kernel model's scores, from "
            f"{3 ** max(map(len, parse_subsystems(text))):,} circuits."
        )
    if cost := measured.get("build_cost"):
        return f"At {count(settings['build_shots'], 'shot')} a test, {describe_cost(cost)}."
    if "discarded_weight" in measured:
        return (
            "States are matrix products. Those of the training samples have bonds of up to "
            f"{measured['largest_bond']}, and lost at most {measured['discarded_weight']:.1g} of "
            "their weight to compression."
        )
    return ""


def _frontier(bundle: Bundle, diagnosis: Diagnosis) -> str:
    measure, rival = results.measure_of(bundle), diagnosis.kernel_by_shots
    drawn = charts.frontier_chart(diagnosis.by_shots, bundle.total_shots, measure, rival)
    rows = [
        (
            *(f"{point[name]:,}" for name in ("total_shots", "circuits", "two_qubit_gates")),
            point["readout"],
            f"{point['quality']:.4f}",
        )
        for point in bundle.measured.get("frontier", ())
    ]
    head = ("Total shots", "Circuits", "Two-qubit gates in each", "Readout", f"Expected {measure}")
    squares = " Squares are the kernel model, as on a noiseless device." if rival else ""
    return (
        "<h2>What more or fewer shots would buy</h2><p>Each dot is the best surrogate that the "
        f"build found for so many shots. The dotted line is this bundle's choice.{squares}</p>"
        f'<div class="charts">{drawn}</div>{table(head, rows) if rows else ""}'
    )


def _spectrum(bundle: Bundle, spectra: Sequence[Spectrum]) -> str:
    rank = max(map(len, bundle.eigenvalues))
    rows = [
        (
            key(charts.label_colour(index)) + escape(label),
            ", ".join(f"{value:.4g}" for value in spectrum.values[:4]),
            f"{spectrum.shares()[:rank][-1]:.1%}",
            f"{spectrum.truncation_error(rank):.3g}",
        )
        for index, (label, spectrum) in enumerate(zip(bundle.labels, spectra, strict=True))
    ]
    head = ("Label", "Leading eigenvalues", f"Share of Σλ² at rank {rank}", "Largest |λ| left out")
    drawn = "".join(charts.spectrum_charts(spectra, rank))
    return f'<h2>Spectrum</h2><div class="charts">{drawn}</div>' + table(head, rows)


def _gate_maps(bundle: Bundle, circuits: Sequence[GateSequence]) -> str:
    keys = " ".join(key(charts.distance_colour(d)) + f"{d:g}" for d in (0, 0.25, 0.5, 0.75, 1))
    parts = [
        "<h2>Where the gates sit</h2><p>Each C†, in the order it runs. The colour is a gate's "
        f"distance from the identity, 1 − |trace|/4: {keys}</p>"
    ]
    layouts = [circuit.pairs.tobytes() for circuit in circuits]
    for index in sorted(
        {*map(layouts.index, layouts)}
    ):  # One stands for all that are laid out alike.
        drawn = charts.gate_map(circuits[index].inverse(), bundle.num_qubits)
        gates = count(len(circuits[index]), "gate")
        parts.append(f"<h3>Circuit {index + 1} of {len(circuits)}: {gates}</h3>")
        parts.append(f'<div class="scroll">{drawn}</div>')
    return "\n".join(parts)
