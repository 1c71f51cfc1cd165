"""The record of a submission. Each file is replaced whole, so a kill leaves none half written.

The folder counts once `SUBMISSION`, the plan of jobs, is there. A job's `Attempt` is written just
before it is submitted, and again with its id. Its `JobResult` follows once that has been checked.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from eqs_serve.batch.answer_key import ANSWER_KEY
from eqs_serve.bundle.store import replace_file
from eqs_serve.disk import lock
from eqs_serve.errors import InputError, count
from eqs_serve.inference.backends.devices.planning import Job

SUBMISSION, _LOCK = "submission.json", ".lock"


@dataclass(frozen=True, slots=True)
class Submission:
    backend: str  # as --backend took it
    directory: str  # where a function's module was looked for
    device: str  # its name in answers
    tag: str  # starts the name of each circuit, so that a person can find a job at the provider
    purpose: dict[str, str]  # a digest of each thing that a rerun must not change
    widths: list[int]  # the bits of each circuit of the model
    jobs: list[Job]  # Their places count the circuits of all inputs that run, input by input.

    def widths_of(self, job: Job) -> list[int]:
        return [self.widths[place % len(self.widths)] for place in job.places]


@dataclass(frozen=True, slots=True)
class Attempt:
    """A job that was about to be submitted. Without an `id`, nobody knows whether it was."""

    time: str
    id: str | None = None

    @classmethod
    def now(cls) -> "Attempt":
        return cls(datetime.now(UTC).isoformat(timespec="seconds"))


@dataclass(frozen=True, slots=True)
class JobResult:
    id: str
    counts: list[dict[str, int]]  # for each circuit, with bit 0 on the right


class JobFolder:
    """Jobs are numbered from 1."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def check_usable(self) -> None:
        """Refuse a folder that holds anything but a submission, or the start of one."""
        if not self.path.exists() or (self.path / SUBMISSION).exists():
            return
        is_started = (self.path / _LOCK).exists()
        own = {self.path / ANSWER_KEY, *self.path.glob(".*")} if is_started else set()
        if not self.path.is_dir() or set(self.path.iterdir()) - own:
            raise InputError(f"{self.path} exists, and is not an empty folder: name another")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """For whoever submits or cancels. Fetching results needs no lock."""
        with (self.path / _LOCK).open("ab") as file:
            if not lock(file):
                raise InputError(f"eqs submit is still at work in {self.path}: stop it, or wait")
            yield

    def is_locked(self) -> bool:
        with (self.path / _LOCK).open("ab") as file:
            return not lock(file)

    def start(self, key: bytes, submission: Submission) -> None:
        replace_file(self.path / ANSWER_KEY, key)
        self._write(SUBMISSION, submission)

    def submission(self) -> Submission | None:
        def make(jobs: list[Any], **rest: Any) -> Submission:
            return Submission(jobs=[Job(*job) for job in jobs], **rest)

        found: Submission | None = self._read(SUBMISSION, make)
        return found

    def attempt(self, number: int) -> Attempt | None:
        found: Attempt | None = self._read(f"job-{number:06}.json", Attempt)
        return found

    def result(self, number: int) -> JobResult | None:
        found: JobResult | None = self._read(f"counts-{number:06}.json", JobResult)
        return found

    def note_attempt(self, number: int, attempt: Attempt) -> None:
        self._write(f"job-{number:06}.json", attempt)

    def note_result(
        self, number: int, job_id: str, tallies: Sequence[Any], widths: list[int]
    ) -> None:
        counts = [
            {format(outcome, f"0{width}b"): shots for outcome, shots in sorted(tally.items())}
            for tally, width in zip(tallies, widths, strict=True)
        ]
        self._write(f"counts-{number:06}.json", JobResult(job_id, counts))

    def _read(self, name: str, make: Any) -> Any:
        try:
            return make(**json.loads((self.path / name).read_bytes()))
        except FileNotFoundError:
            return None
        except (TypeError, ValueError):
            raise InputError(f"{self.path / name} is damaged") from None

    def _write(self, name: str, value: Any) -> None:
        replace_file(self.path / name, json.dumps(asdict(value)) + "\n")


def in_doubt(submission: Submission, number: int, attempt: Attempt) -> str:
    """What to look up, for a job whose id never came back."""
    job = submission.jobs[number - 1]
    return (
        f"job {number} of {len(submission.jobs)} may have reached {submission.device}, but its id "
        f"is not known. Look there for a job from {attempt.time} with "
        f"{count(len(job.places), 'circuit')} of {count(job.shots, 'shot')}, named "
        f"{submission.tag}-{number}-…. Then run the same eqs submit with --found ID or, if there "
        "is no such job, with --resubmit"
    )
