"""Submitting each job of a plan once, however often the command is killed and run again."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from eqs_serve.batch.jobs.asking import ask
from eqs_serve.batch.jobs.folder import Attempt, JobFolder, Submission, in_doubt
from eqs_serve.errors import DeviceError, InputError, device_error, quote
from eqs_serve.inference import Options
from eqs_serve.inference.backends.devices.backend import DeviceBackend, job_shares
from eqs_serve.inference.backends.devices.device import find_job, jobs_for, spend, wait_for
from eqs_serve.inference.backends.devices.jobs import deferring_stop_signals
from eqs_serve.inference.backends.devices.planning import Job
from eqs_serve.inference.backends.devices.relay import RelayedJob
from eqs_serve.inference.groups import Group
from eqs_serve.qasm import Circuit


def plan(
    backend: DeviceBackend, inputs: Sequence[Circuit], width: int, options: Options
) -> list[Job]:
    """The jobs that ``eqs predict`` would run, for a model of `width` circuits."""
    jobs, size, device = [], backend.batch_size, backend.device
    for start in range(0, len(inputs), size):
        batch = inputs[start : start + size]
        streams = Group(range(len(batch)), batch, batch).streams(options.seed)
        for rows, seeds in job_shares(device, len(batch), streams):
            first = (start + rows.start) * width
            for job in jobs_for(device, [options.shots or 0] * (len(rows) * width), seeds):
                jobs.append(job._replace(places=[first + place for place in job.places]))
    return jobs


class Submitter:
    """The caller holds the folder's lock."""

    def __init__(
        self,
        folder: JobFolder,
        submission: Submission,
        backend: DeviceBackend,
        inputs: Sequence[Circuit],
    ) -> None:
        self._folder, self._submission, self._device = folder, submission, backend.device
        # An input's circuits may be spread over several jobs.
        self._compiled = functools.lru_cache(backend.batch_size)(
            lambda i: backend.compile(inputs[i])
        )

    def adopt(self, job_id: str) -> None:
        """Give the job that is in doubt the id that a person has looked up."""
        numbers = range(1, len(self._submission.jobs) + 1)
        attempts = {n: attempt for n in numbers if (attempt := self._folder.attempt(n))}
        for number, attempt in attempts.items():
            if attempt.id == job_id:
                raise InputError(f"--found names {quote(job_id)}, which is job {number} already")
        for number, attempt in attempts.items():
            if attempt.id is None:
                find_job(self._device, job_id)
                self._folder.note_attempt(number, replace(attempt, id=job_id))
                return
        raise InputError(
            f"--found is for a job whose id is not known, and {self._folder.path} has none"
        )

    def is_due(self, number: int, resubmit: bool) -> bool:
        """With `resubmit`, so is a job that is in doubt, has failed or was cancelled."""
        if self._folder.result(number):
            return False
        if (attempt := self._folder.attempt(number)) is None:
            return True
        if attempt.id is not None:
            return resubmit and self._has_failed(number, attempt.id)
        if not resubmit:
            raise InputError(in_doubt(self._submission, number, attempt))
        return True

    def _has_failed(self, number: int, job_id: str) -> bool:
        report = ask(self._device, self._submission, number, job_id)
        if report.state == "unreachable":
            raise DeviceError(report.fault)
        return report.state == "failed"

    def submit(self, number: int) -> str:
        """Gives the job's id. A simulator's job ends with this process, so it is waited for."""
        submission, job = self._submission, self._submission.jobs[number - 1]
        places = (divmod(place, len(submission.widths)) for place in job.places)
        circuits = [
            self._compiled(row)[column].copy(f"{submission.tag}-{number}-{index}")
            for index, (row, column) in enumerate(places)
        ]
        if self._device.retrieve is not None:
            spend(self._device, job)
            return self._leave_running(number, circuits, job.shots)
        job_id, tallies = wait_for(self._device, circuits, job)
        self._folder.note_result(number, job_id, tallies, submission.widths_of(job))
        return job_id

    def _leave_running(self, number: int, circuits: list[Any], shots: int) -> str:
        with deferring_stop_signals(ctrl_c=True):
            self._folder.note_attempt(number, attempt := Attempt.now())
            try:
                job = self._device.provider.submit(circuits, shots)
                job = job.release() if isinstance(job, RelayedJob) else job
                job_id = str(job.job_id())
            except Exception as error:  # It may be only the provider's answer that was lost.
                doubt = f". So {in_doubt(self._submission, number, attempt)}"
                raise device_error("submitting failed", error, doubt) from error
            try:
                self._folder.note_attempt(number, replace(attempt, id=job_id))
                if hasattr(job, "persist"):  # AQT finds only the jobs that it has saved.
                    job.persist()
            except Exception as error:
                raise device_error(f"job {job_id} runs, but was not saved", error) from error
        return job_id
