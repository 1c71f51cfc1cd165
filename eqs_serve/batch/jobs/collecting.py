"""Asking after a folder's jobs. Nothing here submits one, and only `cancel` cancels any."""

import functools
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from eqs_serve.batch.answer_key import InputCounts
from eqs_serve.batch.jobs.asking import ask
from eqs_serve.batch.jobs.folder import JobFolder, Submission, in_doubt
from eqs_serve.errors import DeviceError, InputError, quote
from eqs_serve.inference import Device, open_backend
from eqs_serve.inference.backends.devices.device import find_job
from eqs_serve.inference.backends.devices.jobs import (
    OVER,
    UNKNOWN,
    cancel_job,
    status_of,
)
from eqs_serve.inference.backends.names import look_for_modules_in

_PATIENCE = 20  # looks that may fail in a row for a job that was pending, as when a laptop wakes


@dataclass(slots=True)
class Progress:
    """A job that is in neither has its counts in the folder."""

    pending: list[int] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)  # why a job has given no counts


class Collector:
    def __init__(self, folder: JobFolder, submission: Submission) -> None:
        self._folder, self._submission = folder, submission
        self._open = list(range(1, len(submission.jobs) + 1))
        self._patience = Counter[int]()  # by job

    @functools.cached_property
    def _device(self) -> Device:
        """Opened only when needed, so that saved counts need no account."""
        look_for_modules_in(self._submission.directory)
        if not isinstance(device := open_backend(self._submission.backend), Device):
            raise InputError(f"{quote(self._submission.backend)} takes no jobs")
        return device

    def look(self) -> Progress:
        """Save the counts of each job that has ended since the last look."""
        progress, folder = Progress(), self._folder
        self._open = [number for number in self._open if not folder.result(number)]
        is_submitting = bool(self._open) and folder.is_locked()
        for number in self._open:
            if (attempt := folder.attempt(number)) and attempt.id is not None:
                self._ask(number, attempt.id, progress)
            elif is_submitting:
                progress.pending.append(number)
            elif attempt:
                progress.faults[number] = in_doubt(self._submission, number, attempt)
            else:
                progress.faults[number] = (
                    f"job {number} of {len(self._submission.jobs)} was never submitted: "
                    "run the same eqs submit again"
                )
        return progress

    def _ask(self, number: int, job_id: str, progress: Progress) -> None:
        report = ask(self._device, self._submission, number, job_id)
        if report.state == "done":
            widths = self._submission.widths_of(self._submission.jobs[number - 1])
            self._folder.note_result(number, job_id, report.tallies, widths)
        elif report.state == "pending":
            self._patience[number] = _PATIENCE
            progress.pending.append(number)
        elif report.state == "unreachable" and self._patience[number]:
            self._patience[number] -= 1
            progress.pending.append(number)
        else:
            progress.faults[number] = report.fault

    def cancel(self) -> tuple[dict[str, str], list[str]]:
        """What became of each job without counts, by its id, and what to look up by hand.

        The caller holds the folder's lock.
        """
        fates, doubts = {}, []
        for number in self._open:
            if self._folder.result(number) or not (attempt := self._folder.attempt(number)):
                continue
            if attempt.id is None:
                doubts.append(in_doubt(self._submission, number, attempt))
            else:
                fates[attempt.id] = self._cancel(attempt.id)
        return fates, doubts

    def _cancel(self, job_id: str) -> str:
        device = self._device
        try:
            job = find_job(device, job_id)
        except DeviceError:
            return UNKNOWN
        with suppress(Exception):
            if status_of(job) in ("DONE", "ERROR", "CANCELLED"):
                return OVER
        return cancel_job(job)

    def measured(self, faults: dict[int, str]) -> list[InputCounts | str]:
        """For each input that runs, its counts over all jobs, or the fault of one of those."""
        submission, width = self._submission, len(self._submission.widths)
        inputs = max(job.places[-1] for job in submission.jobs) // width + 1
        tables = [[Counter[str]() for _ in range(width)] for _ in range(inputs)]
        ids: list[dict[str, None]] = [{} for _ in range(inputs)]
        lacking: dict[int, str] = {}
        for number, job in enumerate(submission.jobs, 1):
            result = self._folder.result(number)
            for index, (row, column) in enumerate(divmod(place, width) for place in job.places):
                if result is None:
                    lacking.setdefault(row, faults[number])
                else:
                    tables[row][column].update(result.counts[index])
                    ids[row][result.id] = None
        return [
            lacking.get(row) or InputCounts(tables[row], (), submission.device, tuple(ids[row]))
            for row in range(inputs)
        ]
