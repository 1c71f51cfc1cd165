"""``eqs submit``"""

import argparse
import hashlib
import secrets
import shlex
from pathlib import Path

from eqs_serve.batch.answer_key import AnswerKey
from eqs_serve.batch.chunks import checksum
from eqs_serve.batch.jobs.folder import JobFolder, Submission
from eqs_serve.batch.jobs.submitting import Submitter, plan
from eqs_serve.bundle.files import to_files
from eqs_serve.cli import flags
from eqs_serve.cli.answers import add_keep
from eqs_serve.cli.datasets import add_inputs, inputs_from
from eqs_serve.cli.output import note, print_json, print_lines, warn, writing_to
from eqs_serve.errors import InputError, count
from eqs_serve.inference import Model, Options, load_bundle
from eqs_serve.inference.backends import DeviceBackend
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_bundle(parser)
    add_inputs(parser, "+")
    about = "a new or empty folder; the same command goes on after a kill"
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help=about)
    flags.add_shots(parser)
    add_keep(parser)
    again = parser.add_mutually_exclusive_group()
    about = "the id of the job that a killed or failed submission left in doubt"
    again.add_argument("--found", metavar="ID", help=about)
    about = "pay again for the job in doubt, and for those that failed or were cancelled"
    again.add_argument("--resubmit", action="store_true", help=about)
    flags.add_json(parser)
    flags.add_backend(parser)


def run(arguments: argparse.Namespace) -> None:
    """All inputs are read, and the plan is on disk, before the first job."""
    folder = JobFolder(arguments.output)
    folder.check_usable()
    limits = flags.settings_from(arguments, Limits)
    model = load_bundle(arguments.bundle, backend=flags.backend_from(arguments), limits=limits)
    backend, options = _backend_of(model, arguments.backend), _options_from(arguments, model)
    key, inputs, checksums = _read(arguments, model, options)
    jobs = plan(backend, inputs, len(model.bundle.circuits), options)
    backend.device.check_total(shots := sum(job.total_shots for job in jobs))
    # Once jobs are paid for, a new calibration must not strand them.
    if folder.submission() is None:
        backend.check_noise(inputs, options.shots or 0)
    purpose = {
        "model or version": (model.name, model.version, sorted(to_files(key.bundle).items())),
        "list of inputs": (checksums, [entry.error is None for entry in key.entries]),
        "--backend": arguments.backend,
        "--shots, --seed or size of jobs": jobs,
    }
    submission = Submission(
        arguments.backend,
        str(Path.cwd()),
        backend.device.name,
        f"eqs-{secrets.token_hex(4)}",
        {
            name: hashlib.sha256(ascii(value).encode()).hexdigest()
            for name, value in purpose.items()
        },
        [len(circuit.qubits(model.num_qubits)) for circuit in model.bundle.circuits],
        jobs,
    )
    folder.path.mkdir(parents=True, exist_ok=True)
    with writing_to(folder.path), folder.locked():
        submitter = Submitter(folder, _begin(folder, key, submission), backend, inputs)
        if arguments.found is not None:
            submitter.adopt(arguments.found)
        new = []
        for number in range(1, len(jobs) + 1):
            if submitter.is_due(number, arguments.resubmit):
                new.append(submitter.submit(number))
                note(f"job {number} of {len(jobs)}: {new[-1]}")
    _report(arguments, submission, len(inputs), shots, new)


def _backend_of(model: Model, name: str) -> DeviceBackend:
    if not isinstance(backend := model.backend, DeviceBackend):
        raise InputError(
            f"{name} answers at once: name a device with --backend, or use eqs predict"
        )
    if backend.device.retrieve is None and not backend.device.is_simulator:
        raise InputError(
            f"{backend.device.name} has no known way to find a job again, so its results would be "
            "lost: have --backend return a Device with retrieve=, or use eqs predict"
        )
    return backend


def _options_from(arguments: argparse.Namespace, model: Model) -> Options:
    options = flags.options_from(arguments)
    if options.confidence is not None or options.standard_error is not None:
        raise InputError(
            "--confidence and --standard-error choose each round's shots by the last round's "
            "counts, which eqs submit does not wait for: give --shots, or use eqs predict"
        )
    model.check(options)
    return Options(options.shots or model.bundle.default_shots, options.seed)


def _read(
    arguments: argparse.Namespace, model: Model, options: Options
) -> tuple[AnswerKey, list[Circuit], list[int]]:
    """The key, the circuits of the inputs that can run, and a checksum of each input."""
    key, circuits, checksums = AnswerKey.of(model, arguments.keep), [], []
    for item in inputs_from(arguments, model.bundle):
        circuit = model.try_circuit_of(item.given)
        if isinstance(circuit, Circuit):
            try:
                model.check(options, circuit)
                circuits.append(circuit)
            except InputError as error:
                circuit = error
        key.add(model, item, circuit)
        checksums.append(checksum(item))
    if errors := [entry.error for entry in key.entries if entry.error]:
        if not circuits:
            raise InputError(errors[0])
        warn(f"{count(len(errors), 'input')} cannot run, the first as {errors[0]}")
    return key, circuits, checksums


def _begin(folder: JobFolder, key: AnswerKey, submission: Submission) -> Submission:
    """The folder's own submission, which has to be for the same work."""
    if (before := folder.submission()) is None:
        folder.start(key.to_bytes(), submission)
        return submission
    for name, digest in submission.purpose.items():
        if before.purpose.get(name) != digest:
            raise InputError(
                f"{folder.path} was started with another {name}: run the same command, or choose "
                "another --output"
            )
    return before


def _report(
    arguments: argparse.Namespace, submission: Submission, inputs: int, shots: int, new: list[str]
) -> None:
    jobs = submission.jobs
    if arguments.json:
        about = {"path": str(arguments.output), "backend": submission.device, "inputs": inputs}
        print_json(about | {"jobs": len(jobs), "total_shots": shots, "new_job_ids": new})
        return
    earlier = f", {len(jobs) - len(new):,} of them earlier" if len(new) < len(jobs) else ""
    print_lines(
        f"{count(inputs, 'input')} went to {submission.device} in {count(len(jobs), 'job')}"
        f"{earlier}, for {count(shots, 'total shot')}",
        f"for the answers: eqs collect {shlex.quote(str(arguments.output))}",
    )
