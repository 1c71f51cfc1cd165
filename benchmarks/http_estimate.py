"""The server's estimate of the kernel model's throughput, beside a measurement of it.

    python -m benchmarks.http_estimate BUNDLE DATA

BUNDLE has a baseline, and is served with it and without. Each gets the same load test.
"""

import json
import subprocess
import sys
from dataclasses import replace

from benchmarks.http_tools import bundle_at, parser, serving


def main():
    options = parser(__doc__, seconds=5).parse_args()
    bundle = bundle_at(options.bundle)
    bundles = {"whole": bundle, "bare": replace(bundle, baseline=None)}
    with serving(bundles, "--shadow", 0) as server:
        command = [sys.executable, "-m", "eqs_serve", "loadtest", server.url, "--json"]
        command += ["--data", options.data, "--duration", str(options.seconds)]
        whole, bare = (
            json.loads(subprocess.check_output([*command, "--model", m])) for m in bundles
        )
        measured = server.metric("eqs_simulator_speedup_ratio", model="whole")
    estimated, over_http = bare["estimated_throughput_ratio"], whole["simulator_throughput_ratio"]
    print(
        f"the surrogate's throughput over the kernel model's: {estimated:.2f} estimated, "
        f"{measured:.2f} by the server's clock, and {over_http:.2f} over HTTP"
    )


if __name__ == "__main__":
    main()
