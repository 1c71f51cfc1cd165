"""What has become of one submitted job."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from eqs_serve.batch.jobs.folder import Submission
from eqs_serve.errors import DeviceError, device_error
from eqs_serve.inference import Device
from eqs_serve.inference.backends.devices.device import find_job
from eqs_serve.inference.backends.devices.jobs import status_of
from eqs_serve.inference.backends.devices.results import is_a_back_ends, read_result

_AGAIN = ". The same eqs submit with --resubmit runs it again"
_UNPROCESSED = (
    ", but was found through the back end, without what its sampler may do to a result. Have "
    "--backend return a Device with retrieve=, which is backend.retrieve_job if that is nothing"
)


class Report(NamedTuple):
    """A job has failed if it has ended without a result that can be used."""

    state: Literal["pending", "done", "failed", "unreachable"]
    fault: str = ""  # why it has given no counts
    tallies: Sequence[Counter[int]] = ()


def ask(device: Device, submission: Submission, number: int, job_id: str) -> Report:
    """It raises nothing, since one job's trouble must not keep the others' answers back."""
    planned, title = submission.jobs[number - 1], f"job {job_id} on {submission.device}"
    has_ended = False
    try:
        status = status_of(job := find_job(device, job_id))
        if status == "CANCELLED":
            return Report("failed", f"{title} was cancelled{_AGAIN}")
        if status not in ("DONE", "ERROR"):
            return Report("pending")
        has_ended = status == "ERROR"  # Its result only says why.
        result, has_ended = job.result(), True
        if status == "DONE" and device.retrieval_skips_sampler and is_a_back_ends(result):
            return Report("unreachable", f"{title} is done{_UNPROCESSED}")
        tallies = read_result(result, submission.widths_of(planned), planned.shots)
        if status == "ERROR":
            raise DeviceError("its status says so")
    except Exception as error:
        if has_ended:
            return Report("failed", str(device_error(f"{title} failed", error, _AGAIN)))
        return Report("unreachable", str(device_error(f"{title} gave no counts", error)))
    return Report("done", tallies=tallies)
