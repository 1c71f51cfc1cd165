"""One job, with a deadline. A sampler's calls have no time-out of their own, so a thread waits."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from eqs_serve.errors import DeviceError, DeviceTimeout, count, summarize

Tally = Counter[int]  # outcome to shots
_LOOK_SECONDS = 0.05
_CANCEL_SECONDS = 5.0


def check_wanted(cancel: threading.Event | None, device: str) -> None:
    if cancel is not None and cancel.is_set():
        raise DeviceError(f"the work for {device} was called off")


def run_job(
    sampler: Any,
    circuits: Sequence[Any],
    shots: Sequence[int],
    device: str,
    timeout: float,
    cancel: threading.Event | None,
) -> list[Tally]:
    """The counts of each circuit. A job that is no longer waited for is cancelled."""
    check_wanted(cancel, device)
    job, deadline = _Job(sampler, circuits, shots), time.monotonic() + timeout
    try:
        job.start()
        while not job.ended.wait(min(_LOOK_SECONDS, timeout)):
            if cancel is not None and cancel.is_set():
                raise DeviceError(f"{job.title} on {device} was called off, and {job.abandon()}")
            if time.monotonic() > deadline:
                raise DeviceTimeout(
                    f"{job.title} on {device} did not finish in {timeout:g} s (--job-timeout), "
                    f"and {job.abandon()}"
                )
    except (KeyboardInterrupt, SystemExit):
        job.abandon()
        raise
    if job.error is not None:
        raise DeviceError(f"{job.title} on {device} failed: {summarize(job.error)}") from job.error
    return job.tallies


class _Job(threading.Thread):
    def __init__(self, sampler: Any, circuits: Sequence[Any], shots: Sequence[int]) -> None:
        super().__init__(name="device job", daemon=True)
        self._sampler, self._circuits, self._shots = sampler, list(circuits), shots
        self._submitted: Any = None
        self._answered = threading.Event()  # the sampler has taken the job, or refused it
        self._is_cancelled = False
        self.ended = threading.Event()
        self.title = "a job"
        self.tallies: list[Tally] = []
        self.error: BaseException | None = None

    def run(self) -> None:
        try:
            pubs, shots = self._circuits, self._shots
            if len(set(shots)) > 1:  # A circuit's own number goes before the job's.
                pubs = [(circuit, None, own) for circuit, own in zip(pubs, shots, strict=True)]
            self._submitted = self._sampler.run(pubs, shots=max(shots))
            self._answered.set()
            self.title = f"job {self._submitted.job_id()}"
            self.tallies = _tallies(self._submitted.result(), self._circuits)
        except BaseException as error:  # Even a panic in Qiskit's Rust must reach the caller.
            self.error = error
        finally:
            self._answered.set()
            self.ended.set()

    def abandon(self) -> str:
        """Cancel the job, even one that is still being submitted. Says how that went."""
        cancelling = threading.Thread(target=self._cancel, name="cancelling a job", daemon=True)
        cancelling.start()
        cancelling.join(_CANCEL_SECONDS)
        return "was cancelled" if self._is_cancelled else "could not be cancelled: it may still run"

    def _cancel(self) -> None:
        self._answered.wait()
        try:  # Qiskit's own jobs return whether it worked. IBM's return nothing, or raise.
            self._is_cancelled = self._submitted is None or self._submitted.cancel() is not False
        except Exception:
            self._is_cancelled = False


def _tallies(results: Any, circuits: list[Any]) -> list[Tally]:
    if len(results) != len(circuits):
        raise ValueError(
            f"{count(len(results), 'result')} came for {count(len(circuits), 'circuit')}"
        )
    tallies = []
    for result, circuit in zip(results, circuits, strict=True):
        bits = result.data[circuit.cregs[0].name]
        if not bits.num_shots:
            raise ValueError("a result holds no shots")
        tallies.append(Tally(bits.get_int_counts()))
    return tallies
