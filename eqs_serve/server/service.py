"""The one thing that predicts: admission, scheduling, deadlines and metrics, with no transport.

A transport wraps each request in a `Call`, and takes it through `admit`, `reserve` and `submit`.
None of them raises: a failure, like an answer, comes back through the call. A small request is
answered in one turn of the inline queue, and only one that has to wait for something gets a task.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine
from functools import partial
from time import perf_counter
from typing import Any

from eqs_serve.errors import DeviceError, DeviceTimeout, InputError, for_clients
from eqs_serve.inference import Device
from eqs_serve.jit.head_start import is_compiling
from eqs_serve.limits import Limits
from eqs_serve.server import errors
from eqs_serve.server.call import Call
from eqs_serve.server.loaded import LoadedModel
from eqs_serve.server.registry import Registry
from eqs_serve.server.request import INLINE_BYTES, InferenceRequest, too_large
from eqs_serve.server.scheduling.batch import Batch
from eqs_serve.server.scheduling.queues import OVERLOADED, Cancellable, Result, Stages
from eqs_serve.server.scheduling.scheduler import Scheduler
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.telemetry.counters import CounterTable
from eqs_serve.server.telemetry.logs import describe_bug, log

_SHED = errors.Overloaded(OVERLOADED)  # never raised or logged, as a flood makes many of these
_INLINE_RESULTS = 64  # A longer answer is put together on a thread.


class InferenceService:
    """One worker's models, queues and calls. Use it from one event loop."""

    def __init__(
        self, settings: ServerSettings, limits: Limits, backend: str | Device, table: CounterTable
    ) -> None:
        self.settings, self.limits, self.table = settings, limits, table
        self.registry = Registry(settings, backend, limits, table)
        self.scheduler = Scheduler(settings)
        self.has_device, self.is_draining = isinstance(backend, Device), False
        self._inline = self.scheduler.inline
        self._calls: set[Call] = set()
        self._num_bytes = 0  # of all of them

    @property
    def is_ready(self) -> bool:
        return bool(self.registry.listings) and not self.is_draining

    async def start(self) -> None:
        """Load the models, and from then on follow their folder."""
        await self.registry.refresh()
        self._watcher = asyncio.create_task(self.registry.watch())
        self._ticker = asyncio.create_task(self._tick())

    def drain(self) -> None:
        """Report not ready, and go on answering with the models that are loaded."""
        self.is_draining = True
        self._watcher.cancel()

    def close(self) -> None:
        self.drain()
        self._ticker.cancel()
        self.scheduler.close()
        self.registry.close()

    def admit(self, call: Call, declared_bytes: int = 0, *, predicts: bool = True) -> None:
        """Start a call's deadline, or refuse it before its body is read."""
        try:
            if predicts:
                call.loaded = self.registry.find_loaded(*call.target)
                if self._inline.is_full():
                    self._refuse(call, _SHED)
                    return
            if declared_bytes > self.limits.max_bytes:
                raise too_large(self.limits)
            self._calls.add(call)
        except errors.ServiceError as error:
            self.fail(call, error)

    def reserve(self, call: Call, num_bytes: int) -> bool:
        """Count more of a call's bytes against the limits. False if that ended it.

        Small requests are never refused for the memory that large ones take.
        """
        call.num_bytes += num_bytes
        self._num_bytes += num_bytes
        if call.num_bytes > self.limits.max_bytes:
            self.fail(call, too_large(self.limits))
        elif call.num_bytes > INLINE_BYTES and self._num_bytes > max(
            self.settings.max_buffered, call.num_bytes
        ):
            message = "the server holds too many large requests: try again shortly"
            self.fail(call, errors.Overloaded(message))
        return not call.is_answered

    def submit(self, call: Call) -> None:
        """Queue a call for its predictions, once all of it has arrived."""
        call.submitted = perf_counter()
        if self._inline.is_full():
            self._refuse(call, _SHED)
        else:
            self._inline.submit(self._answer_inline(call))

    def spawn(self, call: Call, coroutine: Coroutine[Any, Any, None]) -> None:
        """Go on with a call in a task. If either of them fails, that ends the other."""

        def finish(task: asyncio.Task[None]) -> None:
            call.task = None
            if not task.cancelled() and (error := task.exception()):
                self.fail(call, error)

        call.task = asyncio.create_task(coroutine)
        call.task.add_done_callback(finish)

    def release(self, call: Call) -> None:
        """End a call's deadline and give back its bytes, as it is about to be answered."""
        call.is_answered = True
        self._calls.discard(call)
        self._num_bytes -= call.num_bytes

    def fail(self, call: Call, cause: BaseException) -> None:
        """Refuse a call and cancel its work, unless it is answered."""
        if call.is_answered:
            return
        if call.task:
            call.task.cancel()
        error = _explain(cause, call.id.decode())
        _log_request(call, self._refuse(call, error), reason=error.reason)
        cause.__traceback__ = None  # Its frames hold the body, in a reference cycle.

    def _refuse(self, call: Call, error: errors.ServiceError) -> int:
        counters = call.loaded.counters if call.loaded else self.table.general
        counters.count_error(call.method, error.reason)
        self.release(call)
        return call.refuse(error)

    def _answer_inline(self, call: Call) -> Stages:
        if call.is_answered:
            return
        try:
            is_slow = call.num_bytes > INLINE_BYTES or call.is_compressed() or is_compiling()
            if call.loaded is None or is_slow:
                self.spawn(call, self._decode_and_answer(call))
                return
            start, model = perf_counter(), call.loaded.model
            batch = _begin(call, call.loaded, call.decode(model), start)
            yield
            yield from self.scheduler.advance(batch, partial(self._after_turn, call, batch))
        except Exception as error:
            self.fail(call, error)

    def _after_turn(self, call: Call, batch: Batch, failure: Exception | None) -> Stages:
        if call.is_answered:
            return
        try:
            if failure:
                self.fail(call, failure)
            elif self.scheduler.collect(batch):
                yield
                answer = call.encode(batch.loaded.model, batch.request, batch.results)
                yield
                status = self._reply(call, answer)
                yield
                self._count(call, batch, status)
            else:
                self.spawn(call, self._answer(call, batch))
        except Exception as error:
            self.fail(call, error)

    async def _decode_and_answer(self, call: Call) -> None:
        loaded = call.loaded = call.loaded or await self.registry.find(*call.target)
        start = perf_counter()
        size = await self.scheduler.short.admit().run(call.unpack)
        if self.reserve(call, max(size - call.num_bytes, 0)):
            request = await self._run(partial(call.decode, loaded.model), size > INLINE_BYTES)
            await self._answer(call, _begin(call, loaded, request, start))

    async def _answer(self, call: Call, batch: Batch) -> None:
        await self.scheduler.complete(batch)
        encode = partial(call.encode, batch.loaded.model, batch.request, batch.results)
        answer = await self._run(encode, len(batch.results) > _INLINE_RESULTS)
        self._count(call, batch, self._reply(call, answer))

    async def _run(self, function: Callable[[], Result], is_long: bool) -> Result:
        queue = self.scheduler.short
        return await queue.run(Cancellable(function, self._inline)) if is_long else function()

    def _reply(self, call: Call, answer: Any) -> int:
        self.release(call)
        return call.reply(answer)

    def _count(self, call: Call, batch: Batch, status: int) -> None:
        batch.loaded.counters.observe(call.method, "request", perf_counter() - call.start)
        if self.settings.access_log:
            _log_request(call, status)

    async def _tick(self) -> None:
        """Report on the queues, and end calls that are late. A timer for each would cost more."""
        timeout = self.settings.timeout
        while True:
            self.table.general.set("heartbeat", time.time())
            self.table.general.set("queued_requests", self.scheduler.tidy())
            too_early = perf_counter() - timeout
            for call in [call for call in self._calls if call.start < too_early]:
                self.fail(call, _lateness(call, f"within {timeout:g} s (--timeout)"))
            await asyncio.sleep(min(timeout / 10, 0.1))


def _begin(call: Call, loaded: LoadedModel, request: InferenceRequest, start: float) -> Batch:
    """`start` is when the request's decoding began."""
    call.method, call.num_inputs = request.options.method, len(request.inputs)
    seconds = perf_counter() - start
    loaded.counters.observe(call.method, "decode", seconds)
    return Batch(loaded, request, call.submitted + seconds)


def _lateness(call: Call, within: str) -> errors.ServiceError:
    if not call.is_complete:
        return errors.SlowUpload(f"the body did not arrive {within}")
    if call.loaded and call.method in call.loaded.device_methods:
        return errors.DeviceLate(f"the device did not answer {within}")
    why = ": the simulator is still being compiled, so try again soon" * is_compiling()
    return errors.PastDeadline(f"the request was not done {within}{why}")


def _explain(error: BaseException, request_id: str) -> errors.ServiceError:
    if isinstance(error, errors.ServiceError):
        return error
    if isinstance(error, InputError):
        return errors.ServiceError(str(error))
    if isinstance(error, DeviceError):
        log("device_failed", "error", request_id=request_id, cause=str(error))
        kind = errors.DeviceLate if isinstance(error, DeviceTimeout) else errors.DeviceFailed
        return kind(f"{for_clients(error)}: see request {request_id} in the server's log")
    if isinstance(error, MemoryError):
        return errors.Overloaded("the server is out of memory")
    log("bug", "error", request_id=request_id, **describe_bug(error))
    return errors.Internal(f"internal error: see request {request_id} in the server's log")


def _log_request(call: Call, status: int, **details: str) -> None:
    model = call.loaded.model if call.loaded else None
    log(
        "request",
        "info" if status < 500 else "warning",
        request_id=call.id.decode(),
        protocol=call.protocol,
        status=status,
        model=model and model.name,
        version=model and model.version,
        method=call.method,
        circuits=call.num_inputs,
        ms=int(1e6 * (perf_counter() - call.start)) / 1000,
        **details,
    )
