"""A whole load test: each method in turn, as one run or as a search."""

import asyncio
import importlib
import importlib.util
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

from eqs_serve.errors import EqsError, InputError, quote
from eqs_serve.inference import Options
from eqs_serve.inference.baseline import no_baseline
from eqs_serve.loadtest.client import Pool
from eqs_serve.loadtest.loops import closed_loop, open_loop
from eqs_serve.loadtest.settings import DEFAULT_CONCURRENCY, LoadSettings
from eqs_serve.loadtest.summary import Summary, summarize
from eqs_serve.loadtest.target import Input, Request, Target

_SATURATING_CONCURRENCY = 64
_DEFAULT_OPTIONS = Options()


@dataclass(frozen=True, slots=True)
class Report:
    """What `load_test` measured.

    Args:
        model, version: What answered.
        methods: Each method's run. After a search: the fastest that held, or else the slowest.
        circuits: What a device would run for one prediction, by method.
        p99_bound_ms: The bound of a search, or None.
        searches: Every run of each method's search, in order.
        estimated_ratio: Where the bundle lacks the kernel model, the server's own estimate of the
            surrogate's throughput over that model's, on one core and without HTTP.

    >>> print(Report("digits", 1, {}, {"surrogate": 10}, None, {}).throughput_ratio())
    None
    """

    model: str
    version: int
    methods: dict[str, Summary]
    circuits: dict[str, int]
    p99_bound_ms: float | None
    searches: dict[str, list[Summary]]
    estimated_ratio: float | None = None

    def max_rate(self, method: str) -> float | None:
        """The highest rate of a search with no error and p99 under the bound; 0 if none."""
        if self.p99_bound_ms is None:
            return None
        best = self.methods[method]
        return best.rate if holds(best, self.p99_bound_ms) else 0.0

    def throughput_ratio(self) -> float | None:
        """The surrogate's over the kernel's. At a fixed rate it would only repeat that rate."""
        if len(self.methods) < 2 or (self.methods["kernel"].rate and not self.searches):
            return None
        surrogate, kernel = (
            self.max_rate(method) if self.searches else summary.throughput
            for method, summary in self.methods.items()
        )
        return surrogate / kernel if surrogate and kernel else None

    def to_dict(self) -> dict[str, Any]:
        """The first method's figures stand at the top level too."""
        methods = {method: asdict(summary) for method, summary in self.methods.items()}
        for method, runs in self.searches.items():
            methods[method] |= {"max_rate": self.max_rate(method), "search": [*map(asdict, runs)]}
        first = next(iter(methods))
        return {
            "model": self.model,
            "version": self.version,
            "method": first,
            **methods[first],
            "methods": methods,
            "p99_bound_ms": self.p99_bound_ms,
            "simulator_throughput_ratio": self.throughput_ratio(),
            "estimated_throughput_ratio": self.estimated_ratio,
            "device_circuits": self.circuits,
        }


def holds(summary: Summary, bound_ms: float) -> bool:
    return summary.errors == 0 and summary.p99_ms is not None and summary.p99_ms <= bound_ms


def load_test(
    target: Target,
    inputs: Sequence[Input],
    settings: LoadSettings,
    options: Options = _DEFAULT_OPTIONS,
    progress: Callable[[str], None] = lambda message: None,
) -> Report:
    """Send `inputs` over and over, in one shuffled order, so that a short run is a fair sample.

    Args:
        target: The server and the model.
        inputs: Circuits, or rows.
        settings: Which load to apply, for how long, and to which methods.
        options: The shots, seed and confidence of every request.
        progress: Called with a line of text before each run.

    Returns:
        The figures of each method.

    Raises:
        EqsError: If the server cannot be reached, lacks the model or the method, or runs on a
            device without `allow_device`.

    >>> import json, subprocess, sys
    >>> command = [sys.executable, "-m", "eqs_serve", "serve", "--port", "0", "--only", "digits"]
    >>> server = subprocess.Popen(command, stderr=subprocess.PIPE)
    >>> url = next(event["url"] for event in map(json.loads, server.stderr) if "url" in event)
    >>> inputs, settings = [Input(b"qreg q[6]; h q;")], LoadSettings(rate=50, duration=0.1)
    >>> load_test(Target(url, "digits"), inputs, settings).methods["surrogate"].requests
    5
    >>> server.terminate()
    >>> log = server.communicate()
    """
    if not inputs:
        raise InputError("there are no inputs to send")
    about = target.describe()
    methods = about["methods"] if settings.method == "both" else [settings.method]
    if methods[0] not in about["methods"]:
        raise InputError(no_baseline(target.model))
    if about.get("device") and "surrogate" in methods and not settings.allow_device:
        raise InputError(
            f"the server runs on the device {quote(about['device'])}, where each request starts a "
            "job that may be billed: pass --allow-device to send them all the same"
        )
    shuffled = random.Random(0).sample(list(inputs), len(inputs))
    summaries, searches = {}, {}
    for method in methods:
        requests = target.requests(shuffled, replace(options, method=method), settings)
        runner = _Runner(target, requests, len(inputs), settings, method, progress)
        if settings.p99 is None:
            summaries[method] = runner.run(settings.rate, settings.concurrency)
        else:
            runs = searches[method] = runner.search(settings.p99)
            summaries[method] = [runs[-1], *(r for r in runs if holds(r, settings.p99))][-1]
    circuits = {"surrogate": about["circuits"], "kernel": about["kernel_circuits"]}
    report = Report(about["name"], about["version"], summaries, circuits, settings.p99, searches)
    if "kernel" in about["methods"]:
        return report
    progress(no_baseline(target.model))
    return replace(report, estimated_ratio=_estimated_ratio(target))


def _estimated_ratio(target: Target) -> float | None:
    """Asked after the load, which the server has timed. It may have gone since."""
    with suppress(EqsError, KeyError):
        rates = target.describe()["simulator_throughput"]
        return float(rates["surrogate"] / rates["kernel"])
    return None


@dataclass(frozen=True, slots=True)
class _Runner:
    target: Target
    requests: list[Request]
    num_inputs: int
    settings: LoadSettings
    method: str
    progress: Callable[[str], None]

    def run(self, rate: float | None, concurrency: int | None = None) -> Summary:
        settings, clients = self.settings, concurrency or DEFAULT_CONCURRENCY
        load = f"{rate:,.1f} requests a second" if rate else f"{clients} clients"
        self.progress(f"{self.method}: {load} for {settings.duration:g} s")
        size = settings.max_connections if rate else clients
        pool = Pool(self.target, self.requests, size, settings.timeout)
        with asyncio.Runner(loop_factory=_fastest_loop) as runner:
            if rate:
                runner.run(open_loop(pool, rate, settings.duration))
            else:
                runner.run(closed_loop(pool, clients, settings.duration))
        return summarize(
            pool.tally, rate, None if rate else clients, settings.batch, self.num_inputs
        )

    def search(self, bound_ms: float) -> list[Summary]:
        """Bisect between nothing and the throughput of a closed loop, which no rate can pass."""
        saturated = self.run(None, _SATURATING_CONCURRENCY)
        if saturated.throughput == 0:
            return [saturated]
        runs, low, high = [], 0.0, saturated.throughput
        for _ in range(self.settings.search_steps):
            rate = (low + high) / 2
            runs.append(self.run(rate))
            low, high = (rate, high) if holds(runs[-1], bound_ms) else (low, rate)
        return runs


def _fastest_loop() -> asyncio.AbstractEventLoop:
    module = "uvloop" if importlib.util.find_spec("uvloop") else "asyncio"
    loop: asyncio.AbstractEventLoop = importlib.import_module(module).new_event_loop()
    return loop
