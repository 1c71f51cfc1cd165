"""This checkout beside another, such as the last release: in process, and over HTTP.

    python -m benchmarks.other_checkout BUNDLE DATA OTHER

OTHER is a folder from `git worktree add`, and must be able to open BUNDLE. Needs wrk. The two take
turns for several rounds; ratios are medians of each round's.
"""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.http_tools import parser, wrk
from eqs_serve.bundle import locate
from eqs_serve.sources import read_dataset
from tests.conftest import ROOT
from tests.server.harness import free_port, running

# Runs in either checkout, so it uses released names only. Answers a line with calls a second.
_IN_PROCESS = """
import json, sys, time
import eqs_serve
assert eqs_serve.__file__.startswith(sys.argv[3]), eqs_serve.__file__
model, seconds = eqs_serve.load_bundle(sys.argv[1]), float(sys.argv[2])
texts = json.loads(input())
routes = {
    "text to state": eqs_serve.statevector,
    "Model.predict": model.predict,
    "Model.predict, seeded": lambda text: model.predict(text, seed=1),
}
for line in sys.stdin:
    route = routes[line.strip()]
    route(texts[0])
    start, calls = time.perf_counter(), 0
    while time.perf_counter() < start + seconds:
        for text in texts:
            route(text)
        calls += len(texts)
    print(calls / (time.perf_counter() - start), flush=True)
"""
ROUTES = ("text to state", "Model.predict", "Model.predict, seeded", "HTTP")


@contextlib.contextmanager
def measuring(checkout, bundle, texts, seconds):
    """The function that gives a route's calls a second in `checkout`."""
    path = os.pathsep.join(map(str, [checkout, checkout / "builder"]))
    # Without EQS_COMPILE, 683e95d would answer slowly while it compiles.
    where = {"cwd": checkout, "env": os.environ | {"PYTHONPATH": path, "EQS_COMPILE": "first"}}
    port, bodies = free_port(), [json.dumps({"qasm": text}).encode() for text in texts]
    library = [sys.executable, "-c", _IN_PROCESS, bundle, str(seconds), checkout]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as models:
        Path(models, "m").mkdir()
        Path(models, "m", "1").symlink_to(bundle)
        server = [sys.executable, "-m", "eqs_serve", "serve", "--models", models, "--port", port]
        with (
            running(server, port, stderr=subprocess.DEVNULL, **where),
            subprocess.Popen(library, **pipes, **where) as process,
        ):
            print(json.dumps(texts), file=process.stdin, flush=True)

            def rate(route):
                if route == "HTTP":
                    return wrk(f"http://127.0.0.1:{port}/v1/models/m/predict", bodies, seconds)
                print(route, file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield rate


def main():
    arguments = parser(__doc__, seconds=1)
    arguments.add_argument("other", type=Path)
    arguments.add_argument("--rounds", type=int, default=15)
    options = arguments.parse_args()
    samples = read_dataset(options.data, default_split="test").samples
    texts = [sample.text.decode() for sample in samples[:: max(1, len(samples) // 250)]]
    given = locate(options.bundle)[0].resolve(), texts, options.seconds
    with measuring(ROOT, *given) as ours, measuring(options.other.resolve(), *given) as theirs:
        for route in ROUTES:
            rounds = []
            for number in range(options.rounds):  # Who goes first changes each round.
                rates = {side: side(route) for side in (ours, theirs)[:: (-1) ** number]}
                rounds.append((rates[ours], rates[theirs]))
            low, ratio, high = statistics.quantiles(a / b for a, b in rounds)
            here, there = map(statistics.median, zip(*rounds, strict=True))
            print(
                f"{route}: {here:,.0f}/s here and {there:,.0f}/s there, {ratio:.3f} times "
                f"(quartiles {low:.3f} and {high:.3f})"
            )


if __name__ == "__main__":
    main()
