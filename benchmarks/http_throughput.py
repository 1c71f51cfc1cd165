"""One worker's throughput beside its peers, beside the kernel method, and by two generators.

    python -m benchmarks.http_throughput BUNDLE DATA

Needs wrk. The routes take turns for several rounds; ratios are medians of each round's.
"""

import statistics
import sys
from dataclasses import replace

import httpx
import numpy as np

from benchmarks.http_tools import bundle_at, inputs_at, load, parser, request, serving, verdict, wrk
from tests.server.harness import free_port, running


def with_complex_support(bundle):
    """The same scores, by the complex BLAS call that data with complex states gets."""
    baseline, size = bundle.baseline, 1 << bundle.num_qubits
    state = (np.exp(1j * np.arange(size)) / np.sqrt(size)).astype(np.complex64)
    states = np.vstack([baseline.states, state])
    coefficients = np.vstack([baseline.coefficients, np.zeros(len(bundle.labels))])
    baseline = replace(baseline, states=states, coefficients=coefficients)
    return replace(bundle, baseline=baseline, support_circuits=len(states))


def main():
    arguments = parser(__doc__, seconds=2)
    arguments.add_argument("--rounds", type=int, default=5)
    options = arguments.parse_args()
    bundle, port, seconds = bundle_at(options.bundle), free_port(), options.seconds
    inputs = inputs_at(options.data)
    inputs = inputs[:: max(1, len(inputs) // 250)]
    peers = [sys.executable, "-m", "benchmarks.http_peers", options.bundle, port]
    with (
        serving({"real": bundle, "complex": with_complex_support(bundle)}) as server,
        running(peers, port),
    ):
        bodies, peer = [request(x) for x in inputs], f"http://127.0.0.1:{port}"
        ours, kernel = f"{server.url}/v1/models/real/predict", "?method=kernel"
        exact = {"qasm": inputs[0].content.decode(), "shots": 0}
        scores = [
            list(httpx.post(url, json=exact, trust_env=False).json()["scores"].values())
            for url in (ours, f"{peer}/qulacs")
        ]
        np.testing.assert_allclose(*scores, atol=1e-3)
        routes = {
            "decode only": lambda: wrk(f"{peer}/decode", bodies, seconds),
            "bare ASGI": lambda: wrk(f"{peer}/bare", bodies, seconds),
            "surrogate": lambda: wrk(ours, bodies, seconds),
            "with a seed": lambda: wrk(f"{ours}?seed=1", bodies, seconds),
            "with a confidence": lambda: wrk(f"{ours}?confidence=0.99", bodies, seconds),
            "surrogate, by eqs loadtest": lambda: (
                load(server, "real", inputs, concurrency=16, duration=seconds).throughput
            ),
            "kernel": lambda: wrk(ours + kernel, bodies, seconds),
            "complex kernel": lambda: wrk(
                ours.replace("real", "complex") + kernel, bodies, seconds
            ),
            "FastAPI and Qulacs": lambda: wrk(f"{peer}/qulacs", bodies, seconds),
        }
        rounds = [{name: run() for name, run in routes.items()} for _ in range(options.rounds)]
    for name in routes:
        rates = [rates[name] for rates in rounds]
        print(f"{name}: {statistics.median(rates):,.0f}/s ({min(rates):,.0f} to {max(rates):,.0f})")

    def ratio(other):
        return statistics.median(rates["surrogate"] / rates[other] for rates in rounds)

    targets = {
        "decode only": (0.5,),
        "bare ASGI": (0.35,),
        "with a seed": (0, 1 / 0.9),
        "FastAPI and Qulacs": (10,),
        "surrogate, by eqs loadtest": (0.85, 1.15),
        "kernel": (3,),
        "complex kernel": (3,),
    }
    met = [verdict(f"surrogate / {name}", ratio(name), *bounds) for name, bounds in targets.items()]
    print(f"On a device, circuits: {len(bundle.circuits)} against {bundle.support_circuits:,}")
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
