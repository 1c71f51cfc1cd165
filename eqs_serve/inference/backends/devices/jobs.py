"""One job, with a deadline. A sampler's calls have no time-out of their own, so a thread waits.

A job runs on, and is paid for, until it is cancelled. So every way out but its result cancels it.
"""

import atexit
import contextlib
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from eqs_serve.errors import DeviceError, DeviceTimeout, count, summarize
from eqs_serve.inference.backends.devices.provider_jobs import ProviderJobs

Tally = Counter[int]  # outcome to shots
_LOOK_SECONDS = 0.05
_CANCEL_SECONDS, _EXIT_SECONDS = 5.0, 30.0  # that a caller, and an ending process, wait for it
_PAUSES = (0.0, 0.25, 0.75, 2.0)  # before each try: what broke a poll may break a cancellation
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# What became of a job, as the end of a message.
_CANCELLED, _OVER = ", and was cancelled", ""
_UNKNOWN = ", and could not be cancelled: it may still run"
_under_way: set["_Job"] = set()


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
    """The counts of each circuit."""
    check_wanted(cancel, device)
    job, deadline = _Job(sampler, circuits, shots), time.monotonic() + timeout
    with _deferring_stop_signals() as signals:
        try:
            job.start()
            while not job.ended.wait(min(_LOOK_SECONDS, timeout)):
                if signals or (cancel is not None and cancel.is_set()):
                    raise DeviceError(f"{job.title} on {device} was called off{job.abandon()}")
                if time.monotonic() > deadline:
                    raise DeviceTimeout(
                        f"{job.title} on {device} did not finish in {timeout:g} s "
                        f"(--job-timeout){job.abandon()}"
                    )
            if job.error is not None:
                cause = f"{summarize(job.error)}{job.abandon()}"
                raise DeviceError(f"{job.title} on {device} failed: {cause}") from job.error
        except BaseException:
            job.abandon()
            raise
    return job.tallies


@contextlib.contextmanager
def _deferring_stop_signals() -> Iterator[list[int]]:
    """Note each signal that would end the process at once, and let it do so after the block."""
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [n for n in _STOP_SIGNALS if is_main and signal.getsignal(n) is signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, lambda number, _: received.append(number))
        yield received
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            _cancel_all()
            signal.raise_signal(received[0])


@atexit.register
def _cancel_all() -> None:
    """Those of daemon threads, and those that a slow provider has not yet confirmed."""
    jobs, deadline = list(_under_way), time.monotonic() + _EXIT_SECONDS
    for job in jobs:
        job.unwanted.set()
    for job in jobs:
        job.settled.wait(max(deadline - time.monotonic(), 0))


class _Job:
    """One thread waits for the result. Another stands by to cancel, as none can start at exit."""

    def __init__(self, sampler: Any, circuits: Sequence[Any], shots: Sequence[int]) -> None:
        self._provider, self._circuits, self._shots = ProviderJobs(sampler), list(circuits), shots
        self._submitted: Any = None
        self._answered = threading.Event()  # the sampler has taken the job, or refused it
        self._has_result = self._is_abandoned = False
        self._fate = _UNKNOWN
        self.ended, self.unwanted, self.settled = (threading.Event() for _ in range(3))
        self.title = "a job"
        self.tallies: list[Tally] = []
        self.error: BaseException | None = None

    def start(self) -> None:
        threading.Thread(target=self._cancel, name="cancelling a job", daemon=True).start()
        threading.Thread(target=self._run, name="device job", daemon=True).start()

    def abandon(self) -> str:
        """Cancel the job, even one that is still being submitted. Says how that went."""
        if not self._is_abandoned:
            self._is_abandoned = True
            self.unwanted.set()
            self.settled.wait(_CANCEL_SECONDS)
        return self._fate

    def _run(self) -> None:
        try:
            _under_way.add(self)
            pubs, shots = self._circuits, self._shots
            if len(set(shots)) > 1:  # A circuit's own number goes before the job's.
                pubs = [(circuit, None, own) for circuit, own in zip(pubs, shots, strict=True)]
            self._submitted = self._provider.sampler.run(pubs, shots=max(shots))
            self._answered.set()
            self.title = f"job {self._submitted.job_id()}"
            results, self._has_result = self._submitted.result(), True
            self.tallies = _tallies(results, self._circuits)
        except BaseException as error:  # Even a panic in Qiskit's Rust must reach the caller.
            self.error = error
        finally:
            for event in (self._answered, self.ended, self.unwanted):
                event.set()

    def _cancel(self) -> None:
        self.unwanted.wait()
        self._answered.wait()
        jobs = [] if self._has_result else self._provider.close(self._submitted)
        fates = {_cancel_one(job) for job in jobs}
        self._fate = next((fate for fate in (_UNKNOWN, _CANCELLED) if fate in fates), _OVER)
        _under_way.discard(self)
        self.settled.set()


def _cancel_one(job: Any) -> str:
    for pause in _PAUSES:
        time.sleep(pause)
        is_refused = False
        with contextlib.suppress(Exception):
            # Qiskit's own jobs return whether it worked. IBM's return nothing, or raise.
            if not (is_refused := job.cancel() is False):
                return _CANCELLED
        with contextlib.suppress(Exception):
            if job.in_final_state():
                return _OVER
        if is_refused:
            break
    return _UNKNOWN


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
