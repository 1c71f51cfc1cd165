"""Charts as inline SVG. They hold numbers only: labels are users' text, and stay in the HTML."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eqs_builder.arrays import Floats
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.kernels.contract import Curve
from eqs_builder.states.spectrum import Spectrum

_SHOWN_EIGENVALUES, _SHOWN_POINTS, _BINS = 40, 500, 30
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "eqs",  # The same ids, and so the same bytes, on every run.
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def label_colour(index: int) -> str:
    return colors.to_hex(colormaps["tab10"](index % 10))


def distance_colour(distance: float) -> str:
    return colors.to_hex(colormaps["viridis_r"](0.08 + 0.92 * float(distance)))


def spectrum_charts(spectra: Sequence[Spectrum], rank: int) -> list[str]:
    charts = []
    for title, series, style in (
        ("eigenvalue", [spectrum.values for spectrum in spectra], "."),
        ("share of Σλ² up to here", [spectrum.shares() for spectrum in spectra], "-"),
    ):
        with rc_context(_STYLE):
            figure, axes = _figure("rank", title)
            for index, values in enumerate(series):
                shown = values[:_SHOWN_EIGENVALUES]
                axes.plot(np.arange(len(shown)) + 1, shown, style, color=label_colour(index))
            axes.axvline(rank, color="grey", linestyle=":")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            charts.append(_svg(figure))
    return charts


def frontier_chart(curve: Curve, chosen: int, measure: str, rival: Curve) -> str:
    with rc_context(_STYLE):
        figure, axes = _figure("total shots a prediction", measure)
        shots, qualities = zip(*sorted(curve), strict=True)
        axes.semilogx(shots, qualities, "o-", markersize=4)
        if rival:
            axes.plot(*zip(*rival, strict=True), "s-", markersize=3, color="tab:orange")
        low, high = axes.get_ylim()
        # R² has no floor, and a few hopeless points would flatten the others.
        low = max(low, min(0, 2 * max(qualities)))
        high = min(high, 1 + 0.04 * (1 - low))
        axes.set_ylim(low, high)
        axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= min(high, 1 + 1e-9)])
        axes.minorticks_off()
        axes.axvline(chosen, color="grey", linestyle=":")
        return _svg(figure)


def prediction_charts(comparison: Floats, truth: str) -> list[str]:
    """`comparison` is (samples, 2): each target, and the answer to it."""
    errors = comparison[:, 1] - comparison[:, 0]
    return [
        _scatter(comparison, truth, "predicted value"),
        _histogram(errors, f"predicted − {truth}"),
    ]


def score_charts(comparison: Floats) -> list[str]:
    """`comparison` is (samples, 2): the kernel model's decision value, and the surrogate's."""
    return [
        _histogram(comparison[:, 1], "decision value"),
        _scatter(comparison, "kernel model's value", "surrogate's value"),
    ]


def _scatter(points: Floats, x_title: str, y_title: str) -> str:
    with rc_context(_STYLE):
        figure, axes = _figure(x_title, y_title)
        axes.plot(*points[:: -(-len(points) // _SHOWN_POINTS)].T, ".", markersize=3, alpha=0.6)
        ends = [points.min(), points.max()]
        axes.plot(ends, ends, color="tab:orange", linestyle="--", linewidth=1)
        return _svg(figure)


def _histogram(values: Floats, title: str) -> str:
    with rc_context(_STYLE):
        figure, axes = _figure(title, "samples")
        span = (min(values.min(), 0), max(values.max(), 0))
        axes.stairs(*np.histogram(values, _BINS, span), fill=True)
        axes.axvline(0, color="black", linestyle=":")
        return _svg(figure)


def gate_map(circuit: GateSequence, num_qubits: int) -> str:
    """Wires from qubit 0 down, and a bar a gate, coloured by its distance from the identity."""
    width, height = 30 + 9 * len(circuit), 11 * num_qubits + 4
    parts = [f'<svg class="gates" width="{width}" height="{height}" role="img">']
    for qubit in range(num_qubits):
        y = 7 + 11 * qubit
        parts.append(f'<text y="{y + 3}">{qubit}</text><path class="wire" d="M16 {y}H{width}"/>')
    distances = circuit.distances_from_identity()
    for index, ((low, high), distance) in enumerate(zip(circuit.pairs, distances, strict=True)):
        x, top, bottom = 25 + 9 * index, 7 + 11 * low, 7 + 11 * high
        parts.append(
            f'<path stroke="{distance_colour(distance)}" d="M{x - 2} {top}h4m-2 0V{bottom}m-2 0h4">'
            f"<title>qubits {low} and {high}, distance {distance:.2f}</title></path>"
        )
    return "".join(parts) + "</svg>"


def _figure(x_title: str, y_title: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.4, 2.5))
    return figure, figure.add_axes((0.21, 0.18, 0.75, 0.78), xlabel=x_title, ylabel=y_title)


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    svg = text.getvalue()
    # Inside HTML, the XML prologue and the namespaces are not needed.
    return "<svg " + svg[svg.index("viewBox") :].replace(' xmlns="http://www.w3.org/2000/svg"', "")
