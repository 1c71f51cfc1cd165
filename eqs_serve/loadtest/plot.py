"""A report as a picture."""

from pathlib import Path
from typing import Any

from eqs_serve.errors import InputError
from eqs_serve.loadtest.runs import Report
from eqs_serve.loadtest.summary import PERCENTILES

_SUFFIXES = (".png", ".svg", ".pdf")
_COLOURS = {"surrogate": "#2458d3", "kernel": "#c2571a"}


def check_plot(file: Path) -> None:
    """Fail before the test rather than after it."""
    if file.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot must end in one of {', '.join(_SUFFIXES)}")
    if not file.parent.is_dir():
        raise InputError(f"--plot: {file.parent} is not a folder")


def write_plot(report: Report, file: Path) -> None:
    from matplotlib.figure import Figure  # Slow to import, and most runs draw nothing.

    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(f"{report.model}, version {report.version}", parse_math=False)
    left, right = figure.subplots(1, 2)
    _latencies(left, report)
    (_searches if report.searches else _throughputs)(right, report)
    figure.savefig(file, dpi=150)


def _latencies(axes: Any, report: Report) -> None:
    for method, summary in report.methods.items():
        shown = [p for p in PERCENTILES if f"{p:g}" in summary.percentiles_ms]
        latencies = [summary.percentiles_ms[f"{p:g}"] for p in shown]
        axes.plot(
            [100 / (100 - p) for p in shown], latencies, "o-", label=method, color=_COLOURS[method]
        )
    axes.set(xscale="log", xlim=(0.9, 1200), xlabel="percentile", ylabel="latency (ms)")
    axes.set_ylim(bottom=0)
    axes.set_xticks([2, 10, 100, 1000], ["50", "90", "99", "99.9"])
    axes.minorticks_off()
    axes.legend()


def _throughputs(axes: Any, report: Report) -> None:
    rates = [summary.throughput for summary in report.methods.values()]
    bars = axes.bar(list(report.methods), rates, color=[_COLOURS[m] for m in report.methods])
    axes.bar_label(bars, fmt="{:,.0f}")
    axes.set(ylabel="answered requests a second")


def _searches(axes: Any, report: Report) -> None:
    for method, runs in report.searches.items():
        points = sorted((run.rate, run.p99_ms) for run in runs if run.rate and run.p99_ms)
        axes.plot([x for x, _ in points], [y for _, y in points], "o-", color=_COLOURS[method])
    axes.axhline(report.p99_bound_ms, color="grey", linestyle="--", label="bound")
    axes.set(xlabel="offered requests a second", ylabel="p99 (ms)", yscale="log")
    axes.legend()
