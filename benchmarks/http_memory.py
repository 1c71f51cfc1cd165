"""Resident memory of a server with two workers, after many swaps or many predictions.

    python -m benchmarks.http_memory BUNDLE DATA [--swaps 200] [--predictions 1000000]

Swaps happen under load, with a corrupt bundle among them, and must lose no request.
"""

import shutil
import sys

from benchmarks.http_tools import bundle_at, inputs_at, load, parser, serving, verdict
from tests.server.harness import Traffic, wait_for

MEGABYTE = 2**20
TIMEOUT = 3600  # Nothing here is timed, so a machine that is suspended must not fail requests.


def swap(server, text, swaps):
    folder, aside = server.models / "model", server.models / ".aside"
    with Traffic(server.port, "/predict", text, clients=2) as traffic:
        for version in range(2, swaps + 3):
            shutil.copytree(folder / "1", aside)
            if version == 3:
                (aside / "weights.msgpack").write_bytes(b"rubbish")
            aside.rename(folder / str(version))
            event = "refused" if version == 3 else "serving"
            line = f'"event":"{event}","model":"model","version":{version},'
            wait_for(lambda line=line: server.log_file.read_text().count(line) == 2)
            if version > 3:
                shutil.rmtree(folder / str(version - 1))
    print(f"{swaps} swaps: {len(traffic.answers):,} answers, {len(traffic.failures)} lost")
    for failure in traffic.failures[:5]:
        print(f"  {failure!r}")
    return not traffic.failures


def main():
    arguments = parser(__doc__, seconds=5)
    arguments.add_argument("--swaps", type=int, default=200)
    arguments.add_argument("--predictions", type=int, default=1_000_000)
    arguments.add_argument("--batch", type=int, default=8)
    options = arguments.parse_args()
    inputs, met = inputs_at(options.data), []
    flags = "--workers", 2, "--poll", 0.05, "--no-access-log", "--timeout", TIMEOUT
    with serving({"model": bundle_at(options.bundle)}, *flags) as server:

        def predict(number):
            goal = server.metric("eqs_predictions_total") + number
            while server.metric("eqs_predictions_total") < goal:
                run = load(
                    server,
                    "model",
                    inputs,
                    batch=options.batch,
                    duration=options.seconds,
                    timeout=TIMEOUT,
                )
                assert run.errors == 0, run.first_error

        def check(when):
            assert server.events("worker_died") == []
            now = server.resident_bytes()
            text = f"{when}: {now / MEGABYTE:.0f} MB, against {warm / MEGABYTE:.0f} MB when warm"
            met.append(verdict(text, now / warm, high=1.1))

        predict(5000)
        warm = server.resident_bytes()
        if options.swaps:
            met.append(swap(server, inputs[0].content, options.swaps))
            predict(5000)
            check(f"after {options.swaps} swaps")
        if options.predictions:
            predict(options.predictions)
            check(f"after {options.predictions:,} predictions")
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
