"""``eqs demo``"""

import argparse
import shlex
import signal
import sys
import tempfile
from pathlib import Path

from eqs_builder import BuildSettings, build
from eqs_builder.digits import digit_circuits
from eqs_builder.runtime.workers import Workers
from eqs_serve.cli.commands.build import publish
from eqs_serve.cli.output import note, writing_to
from eqs_serve.errors import InputError
from eqs_serve.server import ServerSettings, serve


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=8000, help="0 picks a free one (default: 8000)")
    about = "a new folder for the circuits and the bundle (default: a temporary one)"
    parser.add_argument("--keep", type=Path, metavar="DIR", help=about)


def run(arguments: argparse.Namespace) -> None:
    if arguments.keep and arguments.keep.exists() and any(arguments.keep.iterdir()):
        raise InputError(f"{arguments.keep} is not empty: give --keep a new folder")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the clean-up below runs
    with tempfile.TemporaryDirectory(prefix="eqs-demo-", ignore_cleanup_errors=True) as scratch:
        _demonstrate(Path(arguments.keep or scratch).absolute(), arguments.port)


def _demonstrate(folder: Path, port: int) -> None:
    settings = ServerSettings(models=folder / "models", port=port)
    note("The first run also compiles the simulator, which takes up to a minute.")
    with Workers(show_progress=True) as workers:
        training, test = digit_circuits(workers)
    for part, dataset in (("train", training), ("test", test)):
        for sample in dataset.samples:
            path = folder / "digits" / part / sample.label / sample.name
            path.parent.mkdir(parents=True, exist_ok=True)
            with writing_to(path):
                path.write_bytes(sample.text)
    how = BuildSettings(baseline=True)
    publish(lambda: build(training, "digits", folder / "models", how, show_progress=True), False)
    example = test.samples[0]
    file = shlex.quote(f"@{folder / 'digits' / 'test' / example.label / example.name}")
    data = shlex.quote(str(folder / "digits"))

    def invite(url: str) -> None:
        print(
            f"\nServing at {url}. Classify a handwritten {example.label}:\n\n"
            f"curl --data-binary {file} {url}/v1/models/digits/predict\n\n"
            "Or compare the surrogate with the kernel model:\n\n"
            f"eqs loadtest {url} --model digits --data {data}\n",
            flush=True,
        )

    serve(settings, on_ready=invite)
