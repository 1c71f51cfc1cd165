"""Latency of small requests at a light rate, while one worker also runs heavy ones.

    python -m benchmarks.http_fairness BUNDLE DATA WIDE_DATA

WIDE_DATA holds the heavy circuits. Their model is a random one of their width, with six labels.
"""

import json
import statistics
import sys
import time

from benchmarks.http_tools import bundle_at, inputs_at, load, parser, serving, verdict
from eqs_serve.qasm import read_qasm
from tests.samples import random_bundle
from tests.server.harness import Traffic


def main():
    arguments = parser(__doc__, seconds=8)
    arguments.add_argument("wide_data")
    arguments.add_argument("--rate", type=float, default=100)
    options = arguments.parse_args()
    small, inputs = bundle_at(options.bundle), inputs_at(options.data)
    heavy = sorted(inputs_at(options.wide_data), key=lambda x: len(x.text))
    circuit = heavy[len(heavy) // 2].text
    width = read_qasm(circuit).num_qubits
    wide = random_bundle(width, labels=tuple("abcdef"), rank=1, support=0)
    slow_text = f"qubit[{small.num_qubits}] q;" + "pow(0.3) @ ctrl @ h q[0], q[1];" * 2000
    companies = {
        "alone": ("small", b"", 0),
        f"beside {width}-qubit requests": ("wide", circuit, 2),
        "beside batches of 1,000": (
            "small", json.dumps({"qasm": [x.text.decode() for x in inputs[:1000]]}).encode(), 1,
        ),
        "beside texts that are slow to read": ("small", slow_text, 1),
    }  # fmt: skip
    with serving({"small": small, "wide": wide}) as server:
        times = []
        for _ in range(9):
            start = time.perf_counter()
            server.post("/v1/models/wide/predict", content=circuit).raise_for_status()
            times.append(1e3 * (time.perf_counter() - start))
        print(f"one {width}-qubit request, of median size: {statistics.median(times):.1f} ms")
        tails = []
        for name, (model, body, clients) in companies.items():
            with Traffic(server.port, f"/v1/models/{model}/predict", body, clients) as others:
                run = load(
                    server, "small", inputs[:250], rate=options.rate, duration=options.seconds
                )
            assert len(others.failures) == run.errors == 0, (others.failures[:1], run.first_error)
            tails.append(run.p99_ms)
            if run.generator_bottleneck:
                print(f"the generator was a bottleneck: {run.generator_bottleneck}")
            print(
                f"{name} ({len(others.answers)}): p50 {run.p50_ms:.2f} ms, p99 {run.p99_ms:.2f} ms"
            )
    return not verdict("p99 / one wide request", tails[1] / statistics.median(times), high=0.1)


if __name__ == "__main__":
    sys.exit(main())
