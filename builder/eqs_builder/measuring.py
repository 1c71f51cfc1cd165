"""A data set's inputs, measured on a device in the three bases. Nothing is simulated."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eqs_builder.circuits.bases import BASES, weighed_bases
from eqs_builder.runtime.measurements import Measurements, Record, digest_of
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import MEASURING_SHOTS, BuildSettings
from eqs_builder.states.measured import MeasuredStates
from eqs_serve.batch.bill import SECONDS_A_JOB, seconds_a_shot
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.contents import VALUE
from eqs_serve.engine.contract import bits_of
from eqs_serve.errors import DeviceError, InputError, count, quote
from eqs_serve.inference import Device, DeviceSettings, Model, Options, open_backend
from eqs_serve.inference.backends.devices.backend import DeviceBackend
from eqs_serve.inference.backends.devices.device import find_job, jobs_for, wait_for
from eqs_serve.inference.backends.devices.jobs import run_job, status_of
from eqs_serve.inference.backends.devices.planning import Job, seeds_from
from eqs_serve.inference.backends.names import is_device_name
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit
from eqs_serve.sources import Dataset


def open_device(settings: BuildSettings) -> Device:
    device = open_backend(
        settings.backend, DeviceSettings(max_total_shots=settings.max_total_shots)
    )
    if not isinstance(device, Device):
        raise InputError(f"a build's --backend must be a device, and {quote(device)} is none")
    return device


def measure_each(
    dataset: Dataset,
    device: Device,
    settings: BuildSettings,
    folder: Path,
    workers: Workers,
    limits: Limits,
) -> list[MeasuredStates]:
    """The state of each sample. Only what `folder` lacks is sent, and equal inputs only once."""
    shots, model = settings.shots or MEASURING_SHOTS, _reader(dataset, device, settings, limits)
    backend, inputs, digests = model.backend, dict[str, Circuit](), []
    assert isinstance(backend, DeviceBackend)
    model.check(options := Options(shots))
    for sample in dataset.samples:
        try:
            model.check(options, circuit := model.circuit_of(sample.parsed))
        except InputError as error:
            raise InputError(f"{sample.name}: {error}") from None
        digests.append(digest_of(circuit))
        inputs.setdefault(digests[-1], circuit)
    device, circuits = backend.device, list(inputs.values())
    keys = [f"{digest}-{basis}" for digest in inputs for basis in range(len(BASES))]
    compiled = lru_cache(1)(lambda row: backend.compile(circuits[row]))

    def routed(place: int) -> Any:
        return compiled(place // len(BASES))[place % len(BASES)]

    # A simulator costs nothing, and one that no flag could name might be taken for another.
    is_kept = not device.is_simulator or is_device_name(device.opened_as)
    kept = Measurements(folder if is_kept else None, device.name)
    with kept.opened(set(keys)) as unfinished:
        for record in unfinished:
            _collect(device, kept, record, dataset.num_qubits, workers)
        wanted = [max(shots - kept.shots.get(key, 0), 0) for key in keys]
        jobs = list(jobs_for(device, wanted, seeds_from(np.random.default_rng(settings.seed))))
        workers.say(_bill(device, jobs, routed, wanted.count(0), kept.folder))
        device.check_total(sum(wanted))
        for job in workers.bar("measuring", len(jobs), jobs):
            record = Record.new([keys[place] for place in job.places], job.shots)
            _run(device, kept, record, job, list(map(routed, job.places)))
    means = np.array([1 - 2 * kept.ones[key] / kept.shots[key] for key in keys])
    variances = (1 - means**2).sum(axis=1) / [max(kept.shots[key] - 1, 1) for key in keys]
    about = {"name": device.name, "shots": shots, "is_simulator": device.is_simulator}
    how = {"measurements": about}, float(variances.sum()) / len(inputs)
    rows = dict(zip(inputs, means.reshape(len(inputs), 1, -1), strict=True))
    return [MeasuredStates(rows[digest], *how) for digest in digests]


def _reader(dataset: Dataset, device: Device, settings: BuildSettings, limits: Limits) -> Model:
    """A model with no weights, which reads and routes the inputs as the finished one will."""
    width = dataset.num_qubits
    circuits = weighed_bases(np.zeros((len(BASES) * width, 1)))
    blank = Bundle(
        *((VALUE,), width, 1, circuits, np.zeros(1), (np.empty(0),), 0),
        encoder=dataset.encoder,
        register=dataset.register,
        task="regress",
        simulator=settings.simulator,
    )
    return Model(blank, backend=device, limits=limits)


def _bill(
    device: Device, jobs: list[Job], routed: Callable[[int], Any], known: int, folder: Path | None
) -> str:
    reused = f"{count(known, 'circuit')} that {device.name} has measured, from {folder}"
    if not jobs:
        return f"no job is needed: using {reused}"
    first, shots = routed(jobs[0].places[0]), sum(job.total_shots for job in jobs)
    seconds = SECONDS_A_JOB * len(jobs) + shots * seconds_a_shot(device, first)
    bill = (
        f"measuring on {device.name}: {count(sum(len(job.places) for job in jobs), 'circuit')} in "
        f"{count(len(jobs), 'job')}, {shots:,} total shots, about {seconds:,.0f} s of a chip's "
        f"time. The first has {count(first.num_nonlocal_gates(), 'two-qubit gate')}"
    )
    if known:
        return f"{bill}. Also using {reused}"
    return f"{bill}. The counts are kept in {folder}" if folder else bill


def _run(device: Device, kept: Measurements, record: Record, job: Job, circuits: list[Any]) -> None:
    """Its id is noted as soon as it has one, so that a killed build finds the job again."""

    def submit(circuits: list[Any], shots: int) -> Any:
        submitted = device.provider.submit(circuits, shots)
        kept.keep(record._replace(job_id=str(submitted.job_id())))
        return submitted

    noting = copy(device)
    noting.provider = replace(device.provider, submit=submit)
    _keep(kept, record, circuits[0].num_clbits, *wait_for(noting, circuits, job))


def _collect(
    device: Device, kept: Measurements, record: Record, width: int, workers: Workers
) -> None:
    """The counts of a job that an earlier build left behind, unless they are lost."""
    if device.retrieve is None or device.retrieval_skips_sampler:
        workers.say(f"job {record.job_id} was left unfinished, and cannot be found again")
        return kept.forget(record)
    try:
        job = find_job(device, record.job_id)
    except DeviceError as error:
        where = f"{kept.folder}/{record.name}"
        raise DeviceError(f"{error}. To pay for its circuits again, delete {where}") from None
    if status_of(job) in ("CANCELLED", "ERROR"):
        return kept.forget(record)
    from qiskit import QuantumCircuit

    workers.say(f"waiting for job {record.job_id}, which an earlier build has submitted")
    found = replace(device.provider, submit=lambda *_: job)
    shapes, timeout = [QuantumCircuit(0, width)] * len(record.keys), device.settings.job_timeout
    answer = run_job(found, shapes, record.shots, device.name, timeout, None)
    return _keep(kept, record, width, *answer)


def _keep(
    kept: Measurements, record: Record, width: int, job_id: str, tallies: Sequence[Any]
) -> None:
    """A provider may give another number of shots than was asked for, so shares are what count."""
    shares = [np.average(bits_of(tally, width), 0, list(tally.values())) for tally in tallies]
    kept.keep(record._replace(job_id=job_id, ones=record.shots * np.array(shares)))
