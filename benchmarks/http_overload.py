"""Throughput at three times the capacity of one worker, and latency straight afterwards.

python -m benchmarks.http_overload BUNDLE DATA
"""

import statistics
import sys

from benchmarks.http_tools import bundle_at, inputs_at, load, parser, serving, verdict


def main():
    arguments = parser(__doc__, seconds=3)
    arguments.add_argument("--rounds", type=int, default=3)
    options = arguments.parse_args()
    inputs, shares, is_clean = inputs_at(options.data), [], True
    inputs = inputs[:: max(1, len(inputs) // 250)]
    with serving({"model": bundle_at(options.bundle)}) as server:

        def run(duration=options.seconds, **settings):
            return load(server, "model", inputs, duration=duration, **settings)

        for _ in range(options.rounds):
            peak = run(concurrency=32).throughput
            before = run(rate=peak / 3, duration=1)
            flood = run(rate=3 * peak, max_connections=2000)
            after = run(rate=peak / 3, duration=1)
            shares.append(flood.throughput / peak)
            is_clean &= flood.errors_by_kind.keys() == {"503"} and after.errors == 0
            print(
                f"peak {peak:,.0f}/s; offered {flood.rate:,.0f}/s: {flood.throughput:,.0f}/s, "
                f"p99 {flood.p99_ms:.0f} ms, errors {flood.errors_by_kind}, "
                f"generator: {flood.generator_bottleneck or 'kept up'}\n"
                f"  p50 and p99 at a third of the peak: {before.p50_ms:.1f} and "
                f"{before.p99_ms:.1f} ms before, {after.p50_ms:.1f} and {after.p99_ms:.1f} ms "
                f"after, with {after.errors} errors"
            )
    return not (verdict("share of the peak kept", statistics.median(shares), 0.8) and is_clean)


if __name__ == "__main__":
    sys.exit(main())
