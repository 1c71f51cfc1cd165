"""One job, with a deadline. A provider's calls have no time-out of their own, so a thread waits.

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

from eqs_serve.errors import DeviceError, DeviceTimeout, device_error
from eqs_serve.inference.backends.devices.providers import Provider
from eqs_serve.inference.backends.devices.results import read_result

_LOOK_SECONDS = 0.05
_CANCEL_SECONDS, _EXIT_SECONDS = 5.0, 30.0  # that a caller, and an ending process, wait for it
_PAUSES = (0.0, 0.25, 0.75, 2.0)  # before each try: what broke a poll may break a cancellation
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# What became of a job, as the end of a message.
CANCELLED, OVER = ", and was cancelled", ""
UNKNOWN = ", and could not be cancelled: it may still run"
_under_way: set["_Job"] = set()


def check_wanted(cancel: threading.Event | None, device: str) -> None:
    if cancel is not None and cancel.is_set():
        raise DeviceError(f"the work for {device} was called off")


def run_job(
    provider: Provider,
    circuits: Sequence[Any],
    shots: int,
    device: str,
    timeout: float,
    cancel: threading.Event | None,
) -> tuple[str, list[Counter[int]]]:
    """The provider's id of the job, and the counts of each circuit."""
    check_wanted(cancel, device)
    job, deadline = _Job(provider, circuits, shots), time.monotonic() + timeout
    with deferring_stop_signals() as signals:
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
                event = f"{job.title} on {device} failed"
                raise device_error(event, job.error, job.abandon()) from job.error
        except BaseException:
            job.abandon()
            raise
    return job.id, job.tallies


@contextlib.contextmanager
def deferring_stop_signals(ctrl_c: bool = False) -> Iterator[list[int]]:
    """Note each signal that would end the process at once, and let it do so after the block."""
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [*_STOP_SIGNALS, signal.SIGINT] if ctrl_c else _STOP_SIGNALS
    handlers = {n: signal.getsignal(n) for n in numbers if is_main}
    fatal = [
        n for n, how in handlers.items() if how in (signal.SIG_DFL, signal.default_int_handler)
    ]

    def note(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:  # A second Ctrl-C acts at once.
            raise KeyboardInterrupt
        received.append(number)

    try:
        for number in fatal:
            signal.signal(number, note)
        yield received
    finally:
        for number in fatal:
            signal.signal(number, handlers[number])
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

    def __init__(self, provider: Provider, circuits: Sequence[Any], shots: int) -> None:
        self._provider, self._circuits, self._shots = provider, list(circuits), shots
        self._submitted: Any = None
        self._answered = threading.Event()  # the provider has taken the job, or refused it
        self._has_result = self._is_abandoned = False
        self._fate = UNKNOWN
        self.ended, self.unwanted, self.settled = (threading.Event() for _ in range(3))
        self.id = ""
        self.tallies: list[Counter[int]] = []
        self.error: BaseException | None = None

    @property
    def title(self) -> str:
        return f"job {self.id}" if self.id else "a job"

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
            self._submitted = self._provider.submit(self._circuits, self._shots)
            self._answered.set()
            self.id = str(self._submitted.job_id())
            result, self._has_result = self._submitted.result(), True
            self.tallies = read_result(result, [c.num_clbits for c in self._circuits], self._shots)
        except BaseException as error:  # Even a panic in Qiskit's Rust must reach the caller.
            self.error = error
        finally:
            for event in (self._answered, self.ended, self.unwanted):
                event.set()

    def _cancel(self) -> None:
        self.unwanted.wait()
        self._answered.wait()
        is_open = self._submitted is not None and not self._has_result
        self._fate = cancel_job(self._submitted) if is_open else OVER
        _under_way.discard(self)
        self.settled.set()


def cancel_job(job: Any) -> str:
    """What became of it: `CANCELLED`, `OVER` or `UNKNOWN`."""
    for pause in _PAUSES:
        time.sleep(pause)
        is_refused = False
        with contextlib.suppress(Exception):
            # Qiskit's own jobs return whether it worked. IBM's return nothing, or raise.
            if not (is_refused := job.cancel() is False):
                return CANCELLED
        with contextlib.suppress(Exception):
            if job.in_final_state():
                return OVER
        if is_refused:
            break
    return UNKNOWN


def status_of(job: Any) -> str:
    """The name of a Qiskit `JobStatus`. IBM's jobs give it as text."""
    status = job.status()
    return str(getattr(status, "name", status)).upper()
