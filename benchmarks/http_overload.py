"""The share of its peak that one worker keeps under overload, and whether it loses a request.

    python -m benchmarks.http_overload BUNDLE DATA

Needs wrk. First 2,500 connections send single circuits. Then batches come at five times the
capacity, over HTTP and over gRPC: 50 of those circuits, and 300 rows for a small model of a
wide table. A request is lost if it gets neither an answer nor "overloaded".
"""

import collections
import http.client
import resource
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import numpy as np
import orjson

from benchmarks.http_tools import bundle_at, inputs_at, parser, request, serving, verdict, wrk
from tests.conftest import ROOT
from tests.server.grpc.clients import address_of, channel_to, request_for

REFUSED, TABLE_MODEL = "overloaded", ROOT / "tests/released/683e95d/models/wide"


def over_http(server, model, **inputs):
    body = orjson.dumps(inputs)

    def call():
        with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
            connection.request("POST", f"/v1/models/{model}/predict", body)
            response = connection.getresponse()
            return "OK" if response.status == 200 else orjson.loads(response.read())["error"]

    return call


def over_grpc(channel, model, qasm=(), features=()):
    """The message is serialized once, so that the client is not the slower side."""
    request = request_for(model, *qasm)
    if features:
        del request.inputs[:]
        rows = request.inputs.add(name="features", datatype="FP64", shape=np.shape(features))
        rows.contents.fp64_contents.extend(np.ravel(features))
    message = request.SerializeToString()
    infer = channel.unary_unary("/inference.GRPCInferenceService/ModelInfer")

    def call():
        try:
            infer(message)
        except grpc.RpcError as error:
            return error.details()
        return "OK"

    return call


def peak_of(call, seconds):
    """Answers a second to two clients, so that the server never waits for one."""

    def repeat(end):
        answers = 0
        while time.perf_counter() < end:
            assert call() == "OK"
            answers += 1
        return answers

    with ThreadPoolExecutor(2) as clients:
        start = time.perf_counter()
        return sum(clients.map(repeat, [start + seconds] * 2)) / (time.perf_counter() - start)


def flood(call, rate, seconds):
    """Good answers a second, until the last, and how all requests ended."""
    with ThreadPoolExecutor(2000) as clients:
        start, calls = time.perf_counter(), []
        for number in range(int(rate * seconds)):
            time.sleep(max(start + number / rate - time.perf_counter(), 0))
            calls.append(clients.submit(call))
    ends = collections.Counter(REFUSED if REFUSED in c.result() else c.result() for c in calls)
    return ends["OK"] / (time.perf_counter() - start), ends


def main():
    arguments = parser(__doc__, seconds=10)
    arguments.add_argument("--rounds", type=int, default=3)
    arguments.add_argument("--timeout", type=float, default=8, help="the server's")
    options = arguments.parse_args()
    inputs, seconds = inputs_at(options.data), options.seconds
    inputs = inputs[:: max(1, len(inputs) // 250)]
    bundles = {"circuits": bundle_at(options.bundle), "rows": bundle_at(TABLE_MODEL)}
    batches = {
        "circuits": {"qasm": [given.content.decode() for given in inputs[:50]]},
        "rows": {"features": [bundles["rows"].encoder.some_row()] * 300},
    }
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    flags = "--grpc-port", 0, "--timeout", options.timeout
    shares, lost = collections.defaultdict(list), 0
    with (
        serving(bundles, *flags) as server,
        channel_to(address_of(server)) as channel,
    ):
        singles = f"{server.url}/v1/models/circuits/predict", list(map(request, inputs))
        calls = {}
        for model, batch in batches.items():
            calls[f"{model} over HTTP"] = over_http(server, model, **batch)
            calls[f"{model} over gRPC"] = over_grpc(channel, model, **batch)
        for _ in range(options.rounds):
            peak, kept = wrk(*singles, 3, 64), wrk(*singles, seconds, 2500, may_refuse=True)
            shares["from 2,500 connections", 0.4].append(kept / peak)
            print(f"single inputs: {peak:,.0f}/s, and {kept:,.0f}/s from 2,500 connections")
            for name, call in calls.items():
                time.sleep(1)
                peak = peak_of(call, 3)
                kept, ends = flood(call, 5 * peak, seconds)
                shares[f"of batches of {name}", 0.7].append(kept / peak)
                lost += ends.total() - ends["OK"] - ends[REFUSED]
                print(f"batches of {name}: {peak:.1f}/s, and {kept:.1f}/s; {dict(ends)}")
        lost += server.metric("eqs_errors_total", reason="deadline")
    met = [verdict(f"share kept {x}", statistics.median(s), low) for (x, low), s in shares.items()]
    return not all([*met, verdict("requests lost", lost, high=0)])


if __name__ == "__main__":
    sys.exit(main())
