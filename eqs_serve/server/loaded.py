"""One version of a model, verified, warm and timed."""

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from eqs_serve.bundle import read_bundle
from eqs_serve.inference import Device, Model, Options
from eqs_serve.inference.baseline import stand_in
from eqs_serve.inference.prediction import METHODS
from eqs_serve.inference.shots import Estimates
from eqs_serve.jit.head_start import is_plain
from eqs_serve.limits import Limits
from eqs_serve.server.request import INLINE_BYTES
from eqs_serve.server.telemetry.counters import Counters, CounterTable

_PROBE_RUNS, _PROBE_SECONDS = 9, 0.02
_INLINE_GATES = 20_000


@dataclass(slots=True)
class LoadedModel:
    model: Model
    folder: Path
    counters: Counters
    score_seconds: dict[str, float]  # for each method that the bundle has; infinite on a device
    encode_seconds: float  # for a row of features; 0 without an encoder
    device_methods: tuple[str, ...]  # those that run on a device
    inline_limits: Limits  # on a text that the event loop reads itself
    row_seconds: float = math.inf  # to encode and to simulate one
    last_named: float = 0.0  # when a request last asked for this version by number


def load(
    folder: Path,
    name: str,
    version: int,
    backend: str | Device,
    limits: Limits,
    table: CounterTable,
) -> LoadedModel:
    model = Model(read_bundle(folder), name, version, backend=backend)
    times = _warm(model, limits)
    device_methods = ("surrogate",) if model.backend.has_jobs else ()
    inline_limits = replace(
        model.limits,
        max_bytes=min(limits.max_bytes, INLINE_BYTES),
        max_input_gates=min(limits.max_input_gates, _INLINE_GATES),
    )
    counters = table.open(model.name, model.version)
    loaded = LoadedModel(model, folder, counters, {}, 0.0, device_methods, inline_limits)
    _note(loaded, times)
    return loaded


def warm_again(loaded: LoadedModel, backend: str | Device, limits: Limits) -> None:
    """Replace a model that was made for the plain route. Its folder may have changed since."""
    bundle, name, version = loaded.model.bundle, loaded.model.name, loaded.model.version
    encoder = bundle.encoder and replace(bundle.encoder)  # which reads its circuit again
    model = Model(replace(bundle, encoder=encoder), name, version, backend=backend)
    _note(loaded, _warm(model, limits))
    loaded.model = model


def _warm(model: Model, limits: Limits) -> dict[str, float]:
    """Time each stage on the only circuit that a bundle has: its own first."""
    bundle = model.bundle
    times = dict.fromkeys(METHODS if bundle.baseline else METHODS[:1], math.inf)
    if not is_plain():
        model.warm_up()
        read = partial(bundle.circuits[0].read, bundle.num_qubits)
        circuit = read()
        state = model.prepare(circuit)
        for method in times:
            if method != "surrogate" or not model.backend.has_jobs:
                times[method] = _time(partial(model.score, circuit, state, Options(method=method)))
        if bundle.baseline is None:
            times["estimate"] = _kernel_estimate(model)
        times["state"] = _time(lambda: model.prepare(read()))
        times["encode"] = _time(bundle.encoder.warm_up) if bundle.encoder else 0.0
    # The operator's limits are for requests, and may be too tight for the warm-up.
    model.set_limits(limits)
    if bundle.encoder and "encode" in times:
        gates = bundle.encoder.no_circuits().blank
        times["row"] = times["encode"] + model.simulation_seconds(gates)
    return times


def _kernel_estimate(model: Model) -> float:
    """About the seconds in which the kernel model would score one input."""
    decide, share = stand_in(model.bundle, model.backend)
    estimates = Estimates(decide(), is_kernel=True)
    return _time(decide) / share + _time(partial(model.task.answers, estimates))


def _note(loaded: LoadedModel, times: dict[str, float]) -> None:
    loaded.score_seconds = {method: times[method] for method in METHODS if method in times}
    loaded.encode_seconds = times.get("encode", 0.0)
    loaded.row_seconds = times.get("row", math.inf)
    loaded.counters.set("probe_state_seconds", times.get("state", 0.0))
    loaded.counters.set("estimated_kernel_seconds", times.get("estimate", 0.0))
    loaded.counters.set("probe_score_seconds", [times.get(method, 0.0) for method in METHODS])


def _time(function: Callable[[], object]) -> float:
    """The median in this thread's own CPU time, which leaves out waiting for other threads."""
    times: list[float] = []
    while len(times) < _PROBE_RUNS and sum(times) < _PROBE_SECONDS:
        start, wall = time.thread_time(), time.perf_counter()
        function()
        times.append(time.thread_time() - start or time.perf_counter() - wall)  # a coarse clock
    return statistics.median(times)
