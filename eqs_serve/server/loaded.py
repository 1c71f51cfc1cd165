"""One version of a model, verified, warm and timed."""

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from eqs_serve.bundle import read_bundle
from eqs_serve.inference import Model, Options
from eqs_serve.inference.backends.names import Opened
from eqs_serve.inference.baseline import stand_in
from eqs_serve.inference.prediction import METHODS
from eqs_serve.inference.shots import Estimates
from eqs_serve.limits import Limits
from eqs_serve.server.costs import Costs
from eqs_serve.server.request import INLINE_BYTES
from eqs_serve.server.telemetry.counters import Counters, CounterTable

_PROBE_RUNS, _PROBE_SECONDS, _ROWS_SECONDS = 9, 0.02, 0.003
_INLINE_GATES = 20_000


@dataclass(slots=True)
class LoadedModel:
    model: Model
    folder: Path
    counters: Counters
    score_seconds: dict[str, float]  # on this processor, for each method that the bundle has
    text_seconds: float  # to read and to simulate a typical circuit
    row_seconds: dict[str, float]  # all the work for one row among several, for each method
    device_methods: tuple[str, ...]  # those that run on a device
    inline_limits: Limits  # on a text that the event loop reads itself
    costs: Costs = field(default_factory=Costs)
    last_named: float = 0.0  # when a request last asked for this version by number


def load(
    folder: Path,
    name: str,
    version: int,
    backend: Opened,
    limits: Limits,
    table: CounterTable,
) -> LoadedModel:
    """Each stage is timed on the only circuit that a bundle has: its own first."""
    table.check_room(name, version)
    bundle = read_bundle(folder)
    model = Model(bundle, name, version, backend=backend)
    model.warm_up()
    device_methods = ("surrogate",) if model.backend.has_jobs else ()
    read = partial(bundle.circuits[0].read, bundle.num_qubits)
    circuit = read()
    score = partial(model.score, circuit, model.prepare(circuit))
    score_seconds = {
        method: 0.0 if method in device_methods else _time(partial(score, Options(method=method)))
        for method in (METHODS if bundle.baseline else METHODS[:1])
    }
    text_seconds = _time(lambda: model.prepare(read()))
    kernel_seconds = 0.0 if bundle.baseline else _kernel_estimate(model)
    row_seconds = {method: _row_seconds(model, method, s) for method, s in score_seconds.items()}

    # The operator's limits are for requests, and may be too tight for the warm-up.
    model.set_limits(limits)
    inline_limits = replace(
        model.limits,
        max_bytes=min(limits.max_bytes, INLINE_BYTES),
        max_input_gates=min(limits.max_input_gates, _INLINE_GATES),
    )

    counters = table.open(name, version)
    probes = score_seconds | dict.fromkeys(device_methods, math.inf)
    counters.set("probe_state_seconds", text_seconds)
    counters.set("estimated_kernel_seconds", kernel_seconds)
    counters.set("probe_score_seconds", [probes.get(method, 0.0) for method in METHODS])
    return LoadedModel(
        model,
        folder,
        counters,
        score_seconds,
        text_seconds,
        row_seconds,
        device_methods,
        inline_limits,
    )


def _row_seconds(model: Model, method: str, score_seconds: float) -> float:
    """Cheap rows share most of their cost, so a few are timed together."""
    if (encoder := model.bundle.encoder) is None:
        return 0.0
    simulating = model.simulation_seconds(encoder.no_circuits().blank)
    alone = _time(encoder.warm_up) + simulating + score_seconds
    rows, options = [encoder.some_row()] * int(_ROWS_SECONDS / alone), Options(method=method)
    if len(rows) < 2 or model.backend.has_jobs:
        return alone

    def score() -> None:
        for group in model.groups(rows, [options], {}):
            model.score_group(group, options)

    return max(_time(score) / len(rows), simulating)


def _kernel_estimate(model: Model) -> float:
    """About the seconds in which the kernel model would score one input."""
    decide, share = stand_in(model.bundle, model.backend)
    estimates = Estimates(decide(), is_kernel=True)
    return _time(decide) / share + _time(partial(model.task.answers, estimates))


def _time(function: Callable[[], object]) -> float:
    """The median in this thread's own CPU time, which leaves out waiting for other threads."""
    times: list[float] = []
    while len(times) < _PROBE_RUNS and sum(times) < _PROBE_SECONDS:
        start, wall = time.thread_time(), time.perf_counter()
        function()
        times.append(time.thread_time() - start or time.perf_counter() - wall)  # a coarse clock
    return statistics.median(times)
