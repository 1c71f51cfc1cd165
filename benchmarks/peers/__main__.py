"""eqs-serve and its peers in one run, each at its best settings, on one thread.

    python -m benchmarks.peers DATA... [--parts PART...] [--bundle BUNDLE]

states     text to state, beside Qulacs, qsim and Aer; needs `pip install qsimcirq qiskit-aer`
peak       the gate kernels' share of the core's multiply-add peak
synthesis  cx counts of extended AQCE, beside Qiskit's exact Isometry
http       with a bundle, `benchmarks.http_throughput` on the first DATA

Fails if a target is missed, or a peer's result differs from ours.
"""

import argparse
import importlib
import subprocess
import sys
from pathlib import Path

PARTS = ("states", "peak", "synthesis", "http")


def main():
    parser = argparse.ArgumentParser(
        "python -m benchmarks.peers",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("data", nargs="*", type=Path, help="data set folders or archives")
    add("--parts", nargs="+", choices=PARTS, help="default: all; http only with a bundle")
    add("--bundle", type=Path, help="a model of the first data set")
    add("--samples", type=int, help="states: circuits of each data set; default: by its width")
    add("--rounds", type=int, default=3, help="states: the median round is reported")
    add("--ranks", type=int, nargs="+", default=[1, 4], help="synthesis: eigenvectors to encode")
    add("--max-gates", type=int, default=600, help="synthesis: where AQCE stops")
    options = parser.parse_args()
    parts = options.parts or [part for part in PARTS if part != "http" or options.bundle]
    if "http" in parts and not options.bundle:
        parser.error("the part http needs --bundle")
    if parts != ["peak"] and not options.data:
        parser.error("every part but peak needs a data set")
    met = []
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        if part == "http":
            command = ["-m", "benchmarks.http_throughput", options.bundle, options.data[0]]
            met.append(subprocess.run([sys.executable, *command]).returncode == 0)
        else:  # A part's peers need only be installed if it runs.
            met.append(importlib.import_module(f"benchmarks.peers.{part}").measure(options))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
