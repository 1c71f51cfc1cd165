"""A study's charts as one picture."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eqs_builder.studies.catalogue import STUDIES
from eqs_builder.studies.study import Chart, Result, Row

_COLUMNS, _LONGEST_NAME = 3, 28
# Labels and paths are users' text, in which a dollar sign starts no formula.
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "svg.fonttype": "none"}


def write_plot(result: Result, file: Path) -> None:
    panels = []
    for chart in STUDIES[result.study].charts:
        rows = result.tables[chart.table]
        if chart.x != "qubits":
            panels += [(chart, name, part) for name, part in _grouped(rows, "data").items()]
        elif len(_grouped(rows, "qubits")) > 1:
            panels.append((chart, "", sorted(rows, key=lambda row: row["qubits"])))
    columns = min(len(panels), _COLUMNS)
    lines = -(-len(panels) // columns)
    with rc_context(_STYLE):
        figure = Figure(figsize=(4.2 * columns, 3.1 * lines), layout="constrained")
        for place, (chart, name, rows) in enumerate(panels, 1):
            axes = figure.add_subplot(lines, columns, place)
            axes.set(title=_short(name), xlabel=chart.x, ylabel=chart.y_title)
            axes.spines[["top", "right"]].set_visible(False)
            (_bars if isinstance(rows[0][chart.x], str) else _lines)(axes, chart, rows)
            if chart.is_log:
                axes.set_yscale("log")
                axes.yaxis.set_major_formatter("{x:g}")
                axes.minorticks_off()
            if len(chart.columns) > 1 or chart.series:
                axes.legend()
        figure.savefig(file, dpi=110)


def _lines(axes: Any, chart: Chart, rows: list[Row]) -> None:
    for value, part in (_grouped(rows, chart.series) if chart.series else {None: rows}).items():
        places = _column(part, chart.x)
        for column in chart.columns:
            name = f"{chart.series} = {value}" if chart.series else column.replace("_", " ")
            values = _column(part, column)
            axes.plot(places, values, "o-", markersize=4, label=name)
            if chart.spread:
                spread = _column(part, chart.spread)
                axes.fill_between(places, (values - spread).clip(0), values + spread, alpha=0.2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _bars(axes: Any, chart: Chart, rows: list[Row]) -> None:
    places, width = np.arange(len(rows)), 0.8 / len(chart.columns)
    spread = _column(rows, chart.spread) if chart.spread else None
    for index, column in enumerate(chart.columns):
        shifted, name = places - 0.4 + (index + 0.5) * width, column.replace("_", " ")
        axes.bar(shifted, _column(rows, column), width, yerr=spread, label=name)
    axes.margins(y=0.15 * len(chart.columns))  # room for the legend
    names = [_short(row[chart.x]) for row in rows]
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 40 else {}
    axes.set_xticks(places, names, **slant)


def _column(rows: list[Row], name: str) -> Any:
    return np.array([row[name] for row in rows], float)


def _grouped(rows: list[Row], column: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def _short(name: str) -> str:
    shown = "".join(c if c.isprintable() else " " for c in name)
    return shown if len(shown) <= _LONGEST_NAME else "…" + shown[1 - _LONGEST_NAME :]
