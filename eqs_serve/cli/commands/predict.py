"""``eqs predict``"""

import argparse
import hashlib
import os
import sys
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from eqs_serve.batch.chunks import Predictor, one_blas_thread
from eqs_serve.batch.cluster import connect
from eqs_serve.batch.formats import format_for
from eqs_serve.batch.output import Output, ResumableFile
from eqs_serve.batch.runners import on_cluster, on_cores
from eqs_serve.bundle import locate, read_bundle
from eqs_serve.bundle.files import MANIFEST
from eqs_serve.cli import flags
from eqs_serve.cli.answers import add_keep, add_output, file_from, finish, spelling_from
from eqs_serve.cli.datasets import add_inputs, inputs_from, reader_from
from eqs_serve.cli.output import note, writing_to
from eqs_serve.cli.overwriting import refuse_bundle, refuse_inputs, refuse_sources
from eqs_serve.engine import ENGINES
from eqs_serve.errors import InputError
from eqs_serve.inference import DeviceSettings
from eqs_serve.inference.backends.names import device_name
from eqs_serve.inference.prediction import METHODS
from eqs_serve.limits import Limits
from eqs_serve.settings import flag_of
from eqs_serve.sources.tables.schema import Schema


def configure(parser: argparse.ArgumentParser) -> None:
    add_predicting(parser)
    flags.add_noise(parser)
    add_output(parser, "write here; the same command resumes after a kill")
    where = parser.add_mutually_exclusive_group()
    flags.add_jobs(where, "processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def add_predicting(parser: argparse.ArgumentParser) -> None:
    flags.add_bundle(parser)
    add_inputs(parser, "+")
    flags.add_shots(parser)
    about = "the surrogate, or the kernel model that it stands in for (default: surrogate)"
    parser.add_argument("--method", choices=METHODS, default="surrogate", help=about)
    add_keep(parser)
    flags.add_backend(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write a record for each input, in order. A bad one gets an error, and fails the command."""
    jobs = flags.jobs_from(arguments)
    predictor, folder = predictor_from(arguments)
    _refuse_paid_jobs_on_a_cluster(arguments, predictor)
    _predict(arguments, predictor, folder, jobs)


def _refuse_paid_jobs_on_a_cluster(arguments: argparse.Namespace, predictor: Predictor) -> None:
    device = predictor.model().device if predictor.format.has_jobs else None
    if arguments.scheduler is None or device is None:
        return
    if not device.is_simulator:
        raise InputError(
            f"--scheduler does not combine with --backend {arguments.backend}: Dask repeats the "
            "work of a lost worker, and each job is paid for. Use eqs submit, which queues all jobs"
        )
    if device.settings.max_total_shots:
        raise InputError(
            "--scheduler does not combine with --max-total-shots: workers share no count"
        )


def _predict(
    arguments: argparse.Namespace, predictor: Predictor, folder: Path, jobs: int | None
) -> None:
    items = inputs_from(arguments, predictor.bundle)
    doubtful, file = 0, file_from(arguments)
    with (
        writing_to(file or "standard output"),
        one_blas_thread(),
        ExitStack() as stack,
    ):
        if arguments.scheduler is None:  # Either takes no item until an answer is asked for.
            answers = on_cores(predictor, predictor.within_cap(items), jobs)
        else:
            client = stack.enter_context(connect(arguments.scheduler, note))
            answers = on_cluster(predictor, items, client, note)
        output = _open_output(arguments, predictor, folder, stack)
        output.start(items)
        quiet = None if file else True  # None draws it only on a terminal.
        with closing(answers), tqdm(initial=output.done, disable=quiet, leave=False) as bar:
            for records in answers:
                output.write(records)
                bar.update(len(records))
                doubtful += sum(record.has_warnings for record in records)
    finish(output, file, doubtful)


def predictor_from(arguments: argparse.Namespace) -> tuple[Predictor, Path]:
    """Checked against its options, and with the folder of its version."""
    folder, name, version = locate(
        arguments.bundle, device_name(arguments.noise or arguments.backend)
    )
    options = flags.options_from(arguments, arguments.method)
    bundle = read_bundle(folder)
    baseline = bundle.baseline if options.method == "kernel" else None  # most of a bundle's bytes
    has_jobs = arguments.backend not in ENGINES and options.method != "kernel"
    predictor = Predictor(
        replace(bundle, baseline=baseline, attachments={}),
        arguments.backend,
        flags.settings_from(arguments, DeviceSettings),
        flags.settings_from(arguments, Limits),
        options,
        format_for(spelling_from(arguments), bundle, name, version, arguments.keep, has_jobs),
        arguments.noise,
    )
    predictor.model().check(predictor.options)
    return predictor, folder


def _open_output(
    arguments: argparse.Namespace, predictor: Predictor, folder: Path, stack: ExitStack
) -> Output:
    if (path := file_from(arguments)) is None:
        return Output(sys.stdout.buffer, predictor.format)
    if path.exists() and not path.is_file():  # such as a pipe
        return Output(stack.enter_context(path.open("wb")), predictor.format)
    refuse_bundle(path, folder)
    refuse_inputs(path, arguments.files, "--output")
    if path.exists() and (arguments.overwrite or not path.stat().st_size):
        reader = reader_from(arguments, Schema.of_bundle(predictor.bundle))
        refuse_sources(path, arguments.files, reader)
    purpose = _purpose(arguments, predictor, folder)
    return ResumableFile(path, predictor.format, purpose, note, arguments.overwrite, stack)


def _purpose(arguments: argparse.Namespace, predictor: Predictor, folder: Path) -> dict[str, Any]:
    """All that an answer depends on, but for its input. How work is shared out may change."""
    names = [*asdict(predictor.options), *asdict(predictor.limits), "encoding", "decimal", "target"]
    names += ["backend", "optimization_level", "max_device_gates", "sheet", "noise"]
    names += ["header"] * (arguments.header != "auto")  # Older journals have no such entry.
    if arguments.standard_error is None:
        names.remove("standard_error")
    manifest = hashlib.sha256((folder / MANIFEST).read_bytes()).hexdigest()
    files = b"\0".join(os.fsencode(Path(file)) for file in arguments.files)
    return {
        "model": [predictor.format.model, predictor.format.version, manifest],
        "list of inputs": hashlib.sha256(files).hexdigest(),
        "--format": type(predictor.format).__name__,
        "--keep": arguments.keep or None,
    } | {flag_of(name): getattr(arguments, name) for name in names}
