"""The figures of one run."""

from dataclasses import dataclass

import numpy as np

from eqs_serve.inference.tasks.measures import r_squared
from eqs_serve.loadtest.tally import Tally
from eqs_serve.sources.tables.numerals import numbers_of

PERCENTILES = (0, 10, 25, 50, 75, 90, 95, 98, 99, 99.5, 99.9)
_BUSY_SHARE = 0.9
_LATE_MS, _LATE_SHARE = 2.0, 0.5  # of the latency at the same percentile


@dataclass(frozen=True, slots=True)
class Summary:
    """The figures of one run. Latencies are of the answered requests, or None without any.

    Args:
        rate: Requests offered a second, in an open loop.
        concurrency: The clients of a closed loop.
        seconds, requests, errors: How long the run took, what it sent, and how much of that failed.
        throughput: Answered requests a second.
        predictions_per_second: The same, times the size of a batch.
        p50_ms, p90_ms, p99_ms, max_ms, percentiles_ms: Latencies, from when each request was due.
        accuracy: The plain share of right labels, with each input counted once.
        samples: The labelled inputs behind `accuracy` or `r2`.
        errors_by_kind: Counts by HTTP status, "timeout", "connection" or "bad answer".
        first_error: The first failure's message.
        generator_cpu: The share of one core that the load generator used.
        generator_bottleneck: Why the figures may say more of the generator than of the server.
        r2: In place of `accuracy`, for a regression.

    >>> tally = Tally([])
    >>> tally.latencies.extend([0.001, 0.002, 0.004])
    >>> tally.seconds = 1.0
    >>> summary = summarize(tally, rate=None, concurrency=1, batch=1, num_inputs=1)
    >>> summary.throughput, summary.p50_ms
    (3.0, 2.0)
    """

    rate: float | None
    concurrency: int | None
    seconds: float
    requests: int
    errors: int
    throughput: float
    predictions_per_second: float
    p50_ms: float | None
    p90_ms: float | None
    p99_ms: float | None
    max_ms: float | None
    percentiles_ms: dict[str, float]
    accuracy: float | None
    samples: int
    errors_by_kind: dict[str, int]
    first_error: str | None
    generator_cpu: float
    generator_bottleneck: str | None
    r2: float | None = None


def summarize(
    tally: Tally, rate: float | None, concurrency: int | None, batch: int, num_inputs: int
) -> Summary:
    answered, errors = len(tally.latencies), tally.failures.total()
    milliseconds = 1e3 * np.array(tally.latencies)
    curve = {f"{p:g}": _percentile(milliseconds, p) for p in (*PERCENTILES, 100) if answered}
    judged = [
        (found, true)
        for index, listed in tally.answers.items()
        for found, true in listed[: num_inputs - index * batch]  # less what filled the last batch
        if true is not None
    ]
    verdicts = [found == true for found, true in judged if isinstance(found, str)]
    values = np.array([found for found, _ in judged if not isinstance(found, str)])
    return Summary(
        rate=rate,
        concurrency=concurrency,
        seconds=tally.seconds,
        requests=answered + errors,
        errors=errors,
        throughput=answered / tally.seconds,
        predictions_per_second=answered * batch / tally.seconds,
        p50_ms=curve.get("50"),
        p90_ms=curve.get("90"),
        p99_ms=curve.get("99"),
        max_ms=curve.get("100"),
        percentiles_ms=curve,
        accuracy=sum(verdicts) / len(verdicts) if verdicts else None,
        samples=len(judged),
        errors_by_kind=dict(tally.failures),
        first_error=tally.first_error,
        generator_cpu=tally.cpu_seconds / tally.seconds,
        generator_bottleneck=_bottleneck(tally, curve, is_open=rate is not None),
        r2=r_squared(values, numbers_of([true for _, true in judged])) if len(values) else None,
    )


def _percentile(values: np.typing.ArrayLike, percent: float) -> float:
    return float(np.percentile(np.asarray(values), percent, method="higher"))


def _bottleneck(tally: Tally, curve: dict[str, float], is_open: bool) -> str | None:
    if not is_open:
        share = tally.cpu_seconds / tally.seconds
        return f"it used {share:.0%} of a core" if share > _BUSY_SHARE else None
    if tally.starved:
        return f"{tally.starved:,} requests waited for a free connection (--max-connections)"
    for percent in (50, 99):
        late = 1e3 * _percentile(tally.lateness, percent)
        if late > max(_LATE_MS, _LATE_SHARE * curve.get(str(percent), 0)):
            return (
                f"it sent {100 - percent}% of the requests over {late:.1f} ms after they were due"
            )
    return None
