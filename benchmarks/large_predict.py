"""`eqs predict` on one core beside all of them, and its memory as the input grows.

    python -m benchmarks.large_predict BUNDLE FOLDER [--inputs 50000]

A manifest lists the folder's circuits over and over. Each run is a whole process, start included.
"""

import argparse
import contextlib
import filecmp
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

import psutil


def predict(bundle: str, manifest: Path, output: Path, *flags: str) -> tuple[float, float]:
    """Seconds, and the peak of all its processes' resident memory in MB."""
    command = [sys.executable, "-m", "eqs_serve", "predict", bundle, str(manifest), "--seed", "0"]
    start, peak = time.perf_counter(), 0
    with psutil.Popen([*command, "--output", str(output), *flags]) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
            time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bundle")
    parser.add_argument("folder", type=Path, help="holds nothing but circuits")
    parser.add_argument("--inputs", type=int, default=50_000)
    options = parser.parse_args()
    files = sorted(path.resolve() for path in options.folder.rglob("*") if path.is_file())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for size in (options.inputs // 4, options.inputs):
            manifest, one, every = (folder / f"{part}{size}.csv" for part in ("in", "one", "all"))
            manifest.write_text("path\n" + "".join(f"{f}\n" for f in islice(cycle(files), size)))
            alone = predict(options.bundle, manifest, one, "--jobs", "1")
            shared = predict(options.bundle, manifest, every)
            print(
                f"{size:,} inputs: {alone[0]:.1f} s and {alone[1]:.0f} MB on one core, "
                f"{shared[0]:.1f} s and {shared[1]:.0f} MB on all: {alone[0] / shared[0]:.2f} "
                f"times as fast; same bytes: {filecmp.cmp(one, every, shallow=False)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
