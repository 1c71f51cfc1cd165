"""What a server under load loses to disruptions, and what wide requests cost small ones.

    python -m benchmarks.disruptions [--seconds 5] [--rounds 5] [--rate 100] [--workers 1]

It needs no data. The small requests go to the shipped model of digits. The wide ones go to a random
model of 20 dense qubits, and to one of 64 qubits that it builds from scikit-learn's digits.
"""

import argparse
import contextlib
import http.client
import multiprocessing
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits

from benchmarks.builds import build
from benchmarks.http_tools import bundle_at, serving, verdict
from tests.conftest import ROOT
from tests.samples import random_bundle, random_qasm
from tests.server.grpc.clients import GrpcTraffic, address_of, connected, request_for
from tests.server.harness import Traffic
from tests.server.process.disruptions import disrupt, lost

DIGITS, DIGIT = ROOT / "models/digits", (ROOT / "models/digit-0.qasm").read_text()


def loses_nothing(scratch, workers):
    first = bundle_at(DIGITS)
    bundles = [replace(first, bias=first.bias + step) for step in range(21)]
    *both, statuses = disrupt(scratch / "swapped", bundles, DIGIT, workers=workers, seconds_away=4)
    for name, traffic in zip(("HTTP", "gRPC"), both, strict=True):
        print(f"{name}: {len(traffic.answers):,} answers, and these failures: {lost(traffic)}")
    unanswered = len(statuses) - sum(len(traffic.answers) for traffic in both)
    return verdict("accepted requests lost to 20 swaps, the volume and SIGTERM", unanswered, high=0)


def chain_of_64(scratch):
    """A model with matrix product states, and a circuit of bond 8 for it."""
    rows, labels = load_digits(n_class=3, return_X_y=True)
    np.savetxt(scratch / "digits.csv", np.column_stack([rows, labels])[:150], "%d", ",")
    build(str(scratch / "digits.csv"), "--target last --components all --encoder angle", scratch)
    return bundle_at(scratch / "m"), random_qasm(64, seed=0, layers=3)


@contextlib.contextmanager
def asking(protocol, server):
    """A function that sends one small request."""
    if protocol == "gRPC":
        request = request_for("small", DIGIT)
        with connected(address_of(server)) as stub:
            yield lambda: stub.ModelInfer(request)
        return

    def ask():
        connection.request("POST", "/v1/models/small/predict", DIGIT.encode())
        response = connection.getresponse()
        assert (response.read(), response.status)[1] == 200

    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        yield ask


def latencies(ask, rate, seconds):
    """Poisson arrivals. One that waited for the one before is timed from when it was due."""
    gaps = np.random.default_rng().exponential(1 / rate, round(rate * seconds))
    ask()
    for due in time.perf_counter() + np.cumsum(gaps):
        if (early := due - time.perf_counter()) > 0:
            time.sleep(early)
        start = time.perf_counter() if early > 0 else due
        ask()
        yield 1e3 * (time.perf_counter() - start)


def send_wide(port, address, name, qasm, is_under_way, stop, count):
    """One client on each protocol, back to back, in a process that the timing does not share.

    It runs only on an idle core, as if it ran on another machine.
    """
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    with (
        Traffic(port, f"/v1/models/{name}/predict", qasm.encode(), clients=1) as http,
        GrpcTraffic(address, request_for(name, qasm), clients=1) as grpc,
    ):
        grpc.wait_for_more(1)
        is_under_way.set()
        stop.wait()
    assert http.failures + grpc.failures == []
    count.value += len(http.answers) + len(grpc.answers)


@contextlib.contextmanager
def beside(server, name, qasm, count):
    context = multiprocessing.get_context("spawn")
    is_under_way, stop = context.Event(), context.Event()
    given = server.port, address_of(server), name, qasm, is_under_way, stop, count
    (process := context.Process(target=send_wide, args=given)).start()
    try:
        assert is_under_way.wait(120)
        yield
    finally:
        stop.set()
        process.join()
    assert process.exitcode == 0


def is_fair(scratch, options):
    dense = random_bundle(20, labels="ab", rank=1, support=0), random_qasm(20, 0, layers=4)
    wide = {"dense-20": dense, "chain-64": chain_of_64(scratch)}
    bundles = {"small": DIGITS} | {name: bundle for name, (bundle, _) in wide.items()}
    counts = {name: multiprocessing.get_context("spawn").Value("q") for name in wide}
    times = {(protocol, name): [] for protocol in ("HTTP", "gRPC") for name in ("idle", *wide)}
    with serving(bundles, "--grpc-port", 0, "--workers", options.workers) as server:
        for name in ("idle", *wide) * options.rounds:
            with contextlib.ExitStack() as stack:
                if name in wide:
                    stack.enter_context(beside(server, name, wide[name][1], counts[name]))
                for protocol in ("HTTP", "gRPC"):
                    with asking(protocol, server) as ask:
                        times[protocol, name] += latencies(ask, options.rate, options.seconds)
    is_met = True
    for (protocol, name), found in times.items():
        p50, p99 = np.percentile(found, [50, 99])
        print(f"{protocol}, {name}: p50 {p50:.2f} ms, p99 {p99:.2f} ms")
        if name in wide:
            rate = counts[name].value / (2 * options.rounds * options.seconds)
            ratio = p99 / np.percentile(times[protocol, "idle"], 99)
            is_met &= verdict(f"  p99 beside {rate:,.0f} of them a second / idle", ratio, high=2)
    return is_met


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=5, help="of each run")
    parser.add_argument("--rounds", type=int, default=5, help="of all runs, which are pooled")
    parser.add_argument("--rate", type=float, default=100, help="of small requests")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        met = [loses_nothing(Path(scratch), options.workers), is_fair(Path(scratch), options)]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
