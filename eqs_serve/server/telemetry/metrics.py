"""The counters, as Prometheus reads it."""

import time
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from prometheus_client import ProcessCollector, core
from prometheus_client.registry import Collector

from eqs_serve.inference.prediction import METHODS
from eqs_serve.server.errors import REASONS
from eqs_serve.server.telemetry import counters
from eqs_serve.server.telemetry.counters import SPANS, CounterTable, Rows

Samples = Iterator[tuple[str, list[str], Any]]  # a family, labels, and a number or a histogram
_SILENT_SECONDS = 5
_EXPECTED_REASONS = ("bad_input", "overloaded", "deadline", "device", "internal")
_VERSION, _METHOD = ("model", "version"), ("model", "version", "method")
_Counter, _Gauge = core.CounterMetricFamily, core.GaugeMetricFamily
_Histogram = core.HistogramMetricFamily
FAMILIES: dict[str, tuple[Any, tuple[str, ...], str]] = {
    "predictions": (_Counter, _METHOD, "Circuits and rows answered."),
    "warned_predictions": (_Counter, _METHOD, "Predictions that came with warnings."),
    "familiarity": (_Histogram, _VERSION, "How ordinary the answered inputs looked, from 0 to 1."),
    "outliers": (_Counter, _VERSION, "Answers of a novelty model that were outlier."),
    "value_sum": (_Gauge, _VERSION, "The sum of the values answered, to watch their mean."),
    "standard_errors": (_Counter, _VERSION, "The sum of those values' standard errors."),
    "errors": (_Counter, (*_METHOD, "reason"), "Failed requests, and bad items of batches."),
    "request_duration_seconds": (_Histogram, _METHOD, "From a request's head to its answer."),
    "stage_duration_seconds": (_Histogram, (*_METHOD, "stage"), "Time in each stage."),
    "shots": (_Counter, _METHOD, "Shots drawn, over all circuits."),
    "circuits": (_Counter, _METHOD, "Circuits that a device would have run."),
    "kernel_circuits": (_Counter, _METHOD, "Circuits that the kernel model would have run."),
    "simulator_throughput": (_Gauge, _METHOD, "Predictions a second of one core, without HTTP."),
    "simulator_speedup_ratio": (_Gauge, _VERSION, "The surrogate's throughput over the kernel's."),
    "kernel_throughput_is_estimate": (_Gauge, _VERSION, "1 if a stand-in was timed for it."),
    "shadow_comparisons": (_Counter, _VERSION, "Predictions also scored by the kernel model."),
    "shadow_agreements": (_Counter, _VERSION, "Comparisons in which the answers were alike."),
    "shadow_squared_differences": (_Counter, _VERSION, "Between the two models' values, summed."),
    "shadow_skipped": (_Counter, _VERSION, "Comparisons left out because the server was busy."),
    "default_version_workers": (_Gauge, _VERSION, "Workers that serve this version by default."),
    "models": (_Gauge, (), "Models that every live worker serves."),
    "workers": (_Gauge, (), "Workers that are answering."),
    "worker_restarts": (_Counter, (), "Workers that died and were replaced."),
    "bundle_loads": (_Counter, (), "Versions verified and warmed, over all workers."),
    "bundle_refusals": (_Counter, (), "Bundles, pins and aliases refused, over all workers."),
    "queued_requests": (_Gauge, ("lane",), "Requests that wait for their turn."),
}


class Metrics(Collector):
    def __init__(self, table: CounterTable) -> None:
        self._table = table

    def collect(self) -> Iterator[core.Metric]:
        families = {
            name: kind(f"eqs_{name}", text, labels=labels)
            for name, (kind, labels, text) in FAMILIES.items()
        }
        samples = list(_of_workers(self._table.workers()))
        for name, version, rows in self._table.versions():
            samples += _of_version([name, str(version)], rows)
        for name, labels, value in samples:
            if isinstance(value, np.ndarray):
                ends = counters.FAMILIARITIES if name == "familiarity" else counters.BUCKETS
                buckets = list(
                    zip([*map(str, ends), "+Inf"], np.cumsum(value[:-1]).tolist(), strict=True)
                )
                families[name].add_metric(labels, buckets, value[-1])
            else:
                families[name].add_metric(labels, value)
        yield from families.values()
        yield from _of_processes(self._table.workers()["pid"])


def _of_processes(pids: Iterable[float]) -> Iterable[core.Metric]:
    """The standard figures for memory, CPU time and open files, of each worker. Linux only."""
    families: dict[str, core.Metric] = {}
    for worker, pid in enumerate(pids):
        for found in ProcessCollector(pid=partial(int, pid), registry=None).collect():
            empty = core.Metric(found.name, found.documentation, found.type)
            family = families.setdefault(found.name, empty)
            for sample in found.samples:
                family.add_sample(sample.name, {"worker": str(worker)}, sample.value)
    return families.values()


def throughputs(rows: Rows) -> dict[str, float]:
    """Predictions a second for each simulated method, from the mean time of each stage.

    Both methods read and simulate alike, so they share one mean for that: the ratio does not
    depend on which inputs went to which. Until traffic has timed a stage, the probe stands in.
    An estimate for the kernel model gains from batches as much as the surrogate has over its probe.
    """
    histograms = rows["histograms"].sum(axis=0)
    seconds, counts = histograms[..., -1], histograms[..., :-1].sum(axis=-1)  # (methods, spans)
    read, simulate, score = map(SPANS.index, ("read", "simulate", "score"))
    seconds[METHODS.index("kernel"), score] += rows["shadow_seconds"].sum()
    counts[METHODS.index("kernel"), score] += rows["shadow_comparisons"].sum()

    def mean(total: float, count: float, otherwise: float) -> float:
        return float(total / count if count else otherwise)

    probe = rows["probe_state_seconds"].max()
    state = mean(seconds[:, [read, simulate]].sum(), counts[:, read].sum(), probe)
    probes = dict(zip(METHODS, rows["probe_score_seconds"].max(axis=0), strict=True))
    scoring = {
        method: mean(seconds[index, score], counts[index, score], probes[method])
        for index, method in enumerate(METHODS)
        if 0 < probes[method] < np.inf
    }
    if estimate := rows["estimated_kernel_seconds"].max():
        gain = probes["surrogate"] / scoring["surrogate"] if scoring else 1
        scoring["kernel"] = float(estimate / max(gain, 1))
    return {method: 1 / (state + own) for method, own in scoring.items()}


def _of_workers(rows: Rows) -> Samples:
    live = rows[rows["heartbeat"] > time.time() - _SILENT_SECONDS]
    yield "workers", [], len(live)
    yield "models", [], min(live["models"], default=0)
    yield "worker_restarts", [], np.maximum(rows["starts"] - 1, 0).sum()
    for name in ("bundle_loads", "bundle_refusals"):
        yield name, [], rows[name].sum()
    for queue, size in zip(counters.QUEUES, live["queued_requests"].sum(axis=0), strict=True):
        yield "queued_requests", [queue], size
    for reason, count in zip(REASONS, rows["errors"].sum(axis=(0, 1)), strict=True):
        yield "errors", ["", "", counters.NO_METHOD, reason], count


def _of_version(version: list[str], rows: Rows) -> Samples:
    rates, probes = throughputs(rows), rows["probe_score_seconds"].max(axis=0)
    yield "default_version_workers", version, rows["is_default"].sum()
    yield "familiarity", version, rows["familiarity"].sum(axis=0)
    if rows["value_sum"].any():  # A classifier has no such series.
        yield from ((name, version, rows[name].sum()) for name in counters.VALUES)
    for (index, reason), count in np.ndenumerate(rows["errors"].sum(axis=0)):
        # `increase` misses a counter's first step unless it was there at zero.
        if count or REASONS[reason] in _EXPECTED_REASONS:
            yield "errors", [*version, counters.ERROR_METHODS[index], REASONS[reason]], count
    for index in map(int, np.flatnonzero(probes)):  # the methods that the bundle has
        labels = [*version, METHODS[index]]
        for name, total in zip(counters.TOTALS, rows["totals"][:, index].sum(axis=0), strict=True):
            yield name, labels, total
        histograms = dict(zip(SPANS, rows["histograms"][:, index].sum(axis=0), strict=True))
        yield "request_duration_seconds", labels, histograms.pop("request")
        for stage, histogram in histograms.items() if histograms["decode"].any() else ():
            yield "stage_duration_seconds", [*labels, stage], histogram
    yield from (("simulator_throughput", [*version, method], rates[method]) for method in rates)
    if "kernel" in rates:
        yield "kernel_throughput_is_estimate", version, rows["estimated_kernel_seconds"].any()
    if len(rates) == len(METHODS):
        yield "simulator_speedup_ratio", version, rates["surrogate"] / rates["kernel"]
    if probes[METHODS.index("kernel")]:
        yield from ((name, version, rows[name].sum()) for name in counters.SHADOW)
