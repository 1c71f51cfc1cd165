"""The provider's own job, behind a sampler that is built on Qiskit's `BackendSamplerV2`.

Such a sampler calls its back end on a thread, and returns a job that stands for that thread: its
id is made up, and its `cancel` reaches nobody. It also reads a failed job, or one without per-shot
memory in hexadecimal, as shots of all zeros. A vendor's sampler may do more before and after, so it
still runs, but we call the back end for it, and hand it a result that has been checked.
"""

import copy
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from eqs_serve.inference.backends.devices.results import read_result


def submit_through(sampler: Any, circuits: list[Any], shots: int) -> Any:
    """A `RelayedJob`, or the sampler's own job if that has ended without calling the back end."""
    call, reply, ended = Future[Any](), Future[Any](), Future[Any]()

    def run(run_input: Any, **options: Any) -> Future[Any]:
        call.set_result((run_input, options))
        return reply  # The sampler asks a job only for its `result()`.

    def sample() -> None:
        try:
            job = twin.run(circuits, shots=shots)
            job.result()
            ended.set_result(job)
        except BaseException as error:
            ended.set_exception(error)

    backend, twin = sampler.backend, copy.copy(sampler)
    stand_in = copy.copy(backend)
    stand_in.run = run
    vars(twin).update({name: stand_in for name, held in vars(twin).items() if held is backend})
    threading.Thread(target=sample, name="sampler", daemon=True).start()
    try:
        wait([call, ended], return_when=FIRST_COMPLETED)
        if not call.done():
            return ended.result()
        sent, options = call.result()
        options = {k: value for k, value in options.items() if k != "memory" and value is not None}
        return RelayedJob(backend.run(sent, **options), sent, options["shots"], reply, ended)
    except BaseException:
        reply.cancel()
        raise


class RelayedJob:
    """The sampler's thread waits, and keeps the process alive, until `result` or `release`."""

    def __init__(
        self, job: Any, circuits: list[Any], shots: int, reply: Future[Any], ended: Future[Any]
    ) -> None:
        self._job, self._reply, self._ended = job, reply, ended
        self._widths, self._shots = [circuit.num_clbits for circuit in circuits], shots
        self._is_over = False
        self.job_id: Callable[[], str] = job.job_id

    def result(self) -> Any:
        result, self._is_over = self._job.result(), True
        tallies = read_result(result, self._widths, self._shots)
        for experiment, tally in zip(result.results, tallies, strict=True):
            experiment.data.memory = list(map(hex, tally.elements()))
        self._reply.set_result(result)
        return self._ended.result().result()

    def release(self) -> Any:
        """Let the sampler go, and give the provider's job."""
        self._reply.cancel()
        return self._job

    def cancel(self) -> Any:
        job = self.release()
        return False if self._is_over else job.cancel()

    def in_final_state(self) -> bool:
        return self._is_over or self._job.in_final_state()
