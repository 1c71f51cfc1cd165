"""Latency of small requests at a light rate, while one worker also runs heavy ones.

    python -m benchmarks.http_fairness BUNDLE DATA WIDE_BUNDLE WIDE_DATA

Needs wrk, which sends the heavy requests back to back, so that they do not disturb the generator.
"""

import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import orjson

from benchmarks.http_tools import bundle_at, inputs_at, load, parser, request, serving, verdict, wrk


def median_ms(server, path, bodies):
    times = []
    for body in bodies:
        start = time.perf_counter()
        server.post(path, content=body).raise_for_status()
        times.append(1e3 * (time.perf_counter() - start))
    return statistics.median(times)


def main():
    arguments = parser(__doc__, seconds=10)
    arguments.add_argument("wide_bundle", type=Path)
    arguments.add_argument("wide_data", type=Path)
    arguments.add_argument("--rate", type=float, default=100)
    options = arguments.parse_args()
    small, inputs, seconds = bundle_at(options.bundle), inputs_at(options.data), options.seconds
    wide = [request(x) for x in inputs_at(options.wide_data)]
    batch = orjson.dumps({"qasm": [x.content.decode() for x in inputs[:1000]]})
    slow_text = f"qubit[{small.num_qubits}] q;" + "pow(0.3) @ ctrl @ h q[0], q[1];" * 2000
    companies = {
        "alone": None,
        "beside wide requests": ("wide", wide, 2),
        "beside batches of 1,000": ("small", [batch], 1),
        "beside texts that are slow to read": ("small", [slow_text.encode()], 1),
    }
    with (
        serving({"small": small, "wide": options.wide_bundle}) as server,
        ThreadPoolExecutor(1) as aside,
    ):
        wide_ms = median_ms(server, "/v1/models/wide/predict", wide)
        print(f"one wide request, the median of {len(wide)}: {wide_ms:.1f} ms")
        tails = []
        for name, company in companies.items():
            if company:
                model, bodies, clients = company
                url = f"{server.url}/v1/models/{model}/predict"
                heavy = aside.submit(wrk, url, bodies, seconds + 1, clients)
            time.sleep(0.5)
            run = load(server, "small", inputs[:250], rate=options.rate, duration=seconds)
            assert run.errors == 0, run.first_error
            tails.append(run.p99_ms)
            name += f" ({heavy.result():.1f} a second)" if company else ""
            print(f"{name}: p50 {run.p50_ms:.2f} ms, p99 {run.p99_ms:.2f} ms")
            if run.generator_bottleneck:
                print(f"  the generator was a bottleneck: {run.generator_bottleneck}")
        # What the machine itself adds once a core is taken, which no server can undo.
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                run = load(server, "small", inputs[:250], rate=options.rate, duration=seconds)
            finally:
                busy.kill()
        print(f"beside another program's loop: p50 {run.p50_ms:.2f} ms, p99 {run.p99_ms:.2f} ms")
    return not verdict("p99 beside wide requests / alone", tails[1] / tails[0], high=2)


if __name__ == "__main__":
    sys.exit(main())
