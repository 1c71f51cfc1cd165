"""The numbers behind `/metrics`, in memory that all workers share.

The table has a section for each worker, which that worker alone writes, so counting takes no lock
and a scrape of any worker is exact. Row 0 of a section counts what belongs to no model; each other
row belongs to one version of one model. A replacement worker carries on in the same section.

prometheus-client's own multiprocess mode needs a writable folder and never forgets a version.
"""

import ctypes
import itertools
import multiprocessing
import os
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.errors import BundleError
from eqs_serve.familiarity import UNFAMILIAR
from eqs_serve.inference import Prediction
from eqs_serve.inference.prediction import METHODS
from eqs_serve.inference.tasks.novelty import OUTLIER
from eqs_serve.server.errors import REASONS

_SHORT_BUCKETS = (2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3)
BUCKETS = (*_SHORT_BUCKETS, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0)
FAMILIARITIES = (0.01, UNFAMILIAR, 0.1, 0.25, 0.5, 0.75)
SPANS = ("request", "decode", "queue", "read", "simulate", "score")  # the whole, and its stages
TOTALS = ("predictions", "shots", "circuits", "kernel_circuits", "warned_predictions")
VALUES = ("outliers", "value_sum", "standard_errors", "shadow_squared_differences")
SHADOW = ("shadow_comparisons", "shadow_agreements", "shadow_skipped")
QUEUES = ("inline", "short", "long", "device")
NO_METHOD = "unknown"  # of a request that failed before it named one
ERROR_METHODS = (*METHODS, NO_METHOD)
_NUM_ROWS = 512
_LINGER_SECONDS, _MAX_LINGERING = 300, 32  # An unloaded version's last counts still get scraped.
_SHAPES: dict[str, tuple[int, ...]] = {
    "totals": (len(METHODS), len(TOTALS)),
    "histograms": (len(METHODS), len(SPANS), len(BUCKETS) + 2),  # each bucket, +Inf, and the sum
    "familiarity": (len(FAMILIARITIES) + 2,),  # likewise
    "errors": (len(ERROR_METHODS), len(REASONS)),
    "probe_score_seconds": (len(METHODS),),
    "estimated_kernel_seconds": (),  # in place of its probe, for a bundle without a baseline
    **dict.fromkeys([*SHADOW, *VALUES, "shadow_seconds", "probe_state_seconds", "is_default"], ()),
    # In row 0 only:
    **dict.fromkeys(["starts", "bundle_loads", "bundle_refusals", "models", "heartbeat"], ()),
    "pid": (),
    "queued_requests": (len(QUEUES),),
}
_COUNTERS = np.dtype([(name, "f8", shape) for name, shape in _SHAPES.items()])
_ROW = np.dtype([("counters", _COUNTERS), ("version", "i8"), ("unloaded", "f8"), ("name", "S400")])
Rows = NDArray[np.void]  # (workers,), with the fields of `_SHAPES`


class NoRoom(BundleError):
    """Every row is taken. That says nothing against the bundle that asked for one."""


class Counters:
    """One row. What every request counts goes through memory views, at tens of nanoseconds."""

    def __init__(self, row: Any) -> None:
        self._row, self._values = row, row["counters"]
        self._totals = _views(METHODS, self._values["totals"])
        self._errors = _views(ERROR_METHODS, self._values["errors"])
        self._familiarity = memoryview(self._values["familiarity"])
        self._histograms = {
            method: _views(SPANS, histograms)
            for method, histograms in zip(METHODS, self._values["histograms"], strict=True)
        }
        self._stages = {
            method: [*enumerate(histograms[span] for span in SPANS[2:])]
            for method, histograms in self._histograms.items()
        }

    def add(self, name: str, amount: float = 1) -> None:
        self._values[name] += amount

    def set(self, name: str, value: float | Sequence[float]) -> None:
        self._values[name] = value

    def count_error(self, method: str, reason: str) -> None:
        self._errors[method][REASONS.index(reason)] += 1

    def observe(self, method: str, span: str, seconds: float) -> None:
        histogram = self._histograms[method][span]
        histogram[bisect_left(BUCKETS, seconds)] += 1
        histogram[-1] += seconds

    def count_prediction(
        self, method: str, prediction: Prediction, kernel_circuits: int, times: Sequence[float]
    ) -> None:
        """`times` are the seconds that it spent in the queue, and to read, simulate and score."""
        totals = self._totals[method]
        totals[0] += 1
        totals[1] += prediction.total_shots
        totals[2] += prediction.circuits
        totals[3] += kernel_circuits
        if prediction.warnings:
            totals[4] += 1
        if (familiarity := prediction.familiarity) is not None:
            histogram: Any = self._familiarity
            histogram[bisect_left(FAMILIARITIES, familiarity)] += 1
            histogram[-1] += familiarity
        if prediction.value is not None:
            self.add("outliers", prediction.label == OUTLIER)
            self.add("value_sum", prediction.value)
            self.add("standard_errors", prediction.standard_error or 0)
        for stage, histogram in self._stages[method]:  # as `observe`, less its calls
            seconds = times[stage]
            histogram[bisect_left(BUCKETS, seconds)] += 1
            histogram[-1] += seconds

    def count_comparison(self, agrees: bool, difference: float, kernel_seconds: float) -> None:
        self.add("shadow_squared_differences", difference**2)
        self.add("shadow_comparisons")
        self.add("shadow_agreements", agrees)
        self.add("shadow_seconds", kernel_seconds)

    def close(self) -> None:
        self._values["is_default"], self._row["unloaded"] = 0, time.time()


def _views(names: Sequence[str], array: Any) -> dict[str, Any]:
    return {name: memoryview(part) for name, part in zip(names, array, strict=True)}


def allocate(workers: int) -> Any:
    """The memory for a `CounterTable`. It can be handed to a process as that process starts."""
    if workers == 1:
        return np.zeros(_NUM_ROWS * _ROW.itemsize, np.uint8)
    return multiprocessing.RawArray(ctypes.c_char, workers * _NUM_ROWS * _ROW.itemsize)


class CounterTable:
    """One worker's view: it writes its own section, and reads all."""

    def __init__(self, memory: Any, worker: int) -> None:
        self._table = np.frombuffer(memory, _ROW).reshape(-1, _NUM_ROWS)
        self._rows, self.is_first_worker = self._table[worker, 1:], worker == 0
        for index in np.flatnonzero((self._rows["version"] > 0) & (self._rows["unloaded"] == 0)):
            Counters(self._rows[index]).close()  # left open by the worker that this one replaces
        self.general = Counters(self._table[worker, 0])
        self.general.add("starts")
        self.general.set("pid", os.getpid())

    def check_room(self, name: str, version: int) -> None:
        """Raise `NoRoom` if `open` would find no row."""
        rows = self._rows
        is_free = (rows["version"] == 0) | (rows["unloaded"] > 0)
        if not (is_free.any() or self._own(name, version).size):
            raise NoRoom(f"a server holds at most {len(rows)} versions of all its models at a time")

    def open(self, name: str, version: int) -> Counters:
        own = self._own(name, version)
        row = self._rows[own[0] if own.size else self._vacate()]
        row["name"], row["unloaded"], row["version"] = name.encode(), 0, version
        return Counters(row)

    def _own(self, name: str, version: int) -> NDArray[np.intp]:
        rows = self._rows
        return np.flatnonzero((rows["version"] == version) & (rows["name"] == name.encode()))

    def _vacate(self) -> int:
        rows = self._rows
        closed = np.flatnonzero(rows["unloaded"])
        unused = np.flatnonzero(rows["version"] == 0)
        if len(unused) and len(closed) < _MAX_LINGERING:
            return int(unused[0])
        oldest = int(closed[rows["unloaded"][closed].argmin()])
        rows["version"][oldest], rows["counters"][oldest] = 0, 0
        return oldest

    def workers(self) -> Rows:
        """Row 0 of each worker."""
        return np.array(self._table["counters"][:, 0])

    def versions(self) -> Iterator[tuple[str, int, Rows]]:
        """Each version that is loaded, or lately was, with its rows."""
        rows = self._table[self._table["version"] > 0]
        rows.sort(order=("name", "version"))
        for (name, version), group in itertools.groupby(rows, lambda r: (r["name"], r["version"])):
            own = np.array(list(group))
            times = own["unloaded"]
            if times.min() == 0 or times.max() > time.time() - _LINGER_SECONDS:
                yield name.decode(errors="replace"), int(version), own["counters"]
