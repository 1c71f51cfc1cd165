"""What the HTTP benchmarks share. Each starts its own servers, on loopback."""

import argparse
import contextlib
import re
import subprocess
import tempfile
from pathlib import Path

import orjson

from eqs_serve import Options
from eqs_serve.bundle import locate, publish, read_bundle
from eqs_serve.loadtest import Input, LoadSettings, Target, load_test
from eqs_serve.sources import read_dataset
from tests.server.harness import Server

_WRK_SCRIPT = """
local requests, sent = {}, 0
function init(arguments)
  for body in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body)
  end
end
function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end
"""


def parser(doc, seconds):
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument("bundle", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seconds", type=float, default=seconds, help="of each run")
    return parser


def bundle_at(path):
    return read_bundle(locate(path)[0])


def inputs_at(path):
    samples = read_dataset(path, default_split="test").samples
    return [Input(sample.input, sample.label) for sample in samples]


def request(given):
    return orjson.dumps({"qasm": given.content.decode()})


@contextlib.contextmanager
def serving(bundles, *flags):
    """A server with its default settings but for `flags`, on the named bundles or their paths."""
    with tempfile.TemporaryDirectory() as models:
        for name, bundle in bundles.items():
            if isinstance(bundle, Path):
                Path(models, name).mkdir()
                Path(models, name, "1").symlink_to(locate(bundle)[0].resolve())
            else:
                publish(bundle, Path(models), name)
        with Server(models, *flags) as server:
            yield server


def load(server, model, inputs, seed=None, method="surrogate", **settings):
    """One run of `eqs loadtest`."""
    settings = LoadSettings(method=method, **settings)
    report = load_test(Target(server.url, model), inputs, settings, Options(seed=seed))
    return report.methods[method]


def wrk(url, bodies, seconds, connections=16, *, may_refuse=False):
    """Good answers a second. Each of `bodies` is one line of text."""
    with tempfile.TemporaryDirectory() as folder:
        script, lines = Path(folder, "script.lua"), Path(folder, "bodies")
        script.write_text(_WRK_SCRIPT)
        lines.write_bytes(b"\n".join(bodies))
        command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds:.0f}s", "--timeout", "60s"]
        output = subprocess.check_output([*command, "-s", script, url, "--", lines], text=True)
    refused = sum(map(int, re.findall(r"Non-2xx or 3xx responses: (\d+)", output)))
    assert "Socket errors" not in output, output
    assert may_refuse or not refused, output
    answered = int(re.search(r"(\d+) requests in", output)[1])
    return float(re.search(r"Requests/sec:\s*(\S+)", output)[1]) * (1 - refused / answered)


def verdict(text, value, low=-float("inf"), high=float("inf")):
    """Print a figure beside its target, and return whether it meets it."""
    is_met = low <= value <= high
    bounds = [
        f"{word} {x:g}" for word, x in (("at least", low), ("at most", high)) if abs(x) < 1e99
    ]
    print(f"{text}: {value:.3f} (target: {' and '.join(bounds)}; {'met' if is_met else 'MISSED'})")
    return is_met
