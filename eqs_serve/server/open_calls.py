"""The calls that await their answers: their bytes, their deadlines, and how each one ends."""

import asyncio
from collections.abc import Awaitable, Callable
from time import perf_counter
from typing import Any

from eqs_serve.errors import DeviceError, DeviceTimeout, InputError, for_clients
from eqs_serve.limits import Limits
from eqs_serve.server import errors
from eqs_serve.server.call import Call
from eqs_serve.server.request import INLINE_BYTES, too_large
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.telemetry.counters import CounterTable
from eqs_serve.server.telemetry.logs import describe_bug, log

_SHED = errors.Overloaded(errors.OVERLOADED)  # never raised, as a flood makes many of these


class OpenCalls:
    def __init__(self, settings: ServerSettings, limits: Limits, table: CounterTable) -> None:
        self._settings, self._limits, self._table = settings, limits, table
        self._calls: set[Call] = set()
        self._num_bytes = 0  # of all of them

    def add(self, call: Call) -> None:
        """Start a call's deadline."""
        self._calls.add(call)

    def reserve(self, call: Call, num_bytes: int) -> bool:
        """Count more of a call's bytes against the limits. False if that ended it.

        Small requests are never refused for the memory that large ones take.
        """
        call.num_bytes += num_bytes
        self._num_bytes += num_bytes
        if call.num_bytes > self._limits.max_bytes:
            self.fail(call, too_large(self._limits))
        elif call.num_bytes > INLINE_BYTES and self._num_bytes > max(
            self._settings.max_buffered, call.num_bytes
        ):
            message = "the server holds too many large requests: try again shortly"
            self.fail(call, errors.Overloaded(message))
        return not call.is_answered

    def wait(
        self, call: Call, work: Awaitable[Any], then: Callable[[], None] | None = None
    ) -> None:
        """Go on with a call once `work` is done. If either of them fails, that ends the other."""

        def finish(future: asyncio.Future[Any]) -> None:
            call.work = None
            try:
                if not future.cancelled():
                    future.result()
                    if then and not call.is_answered:
                        then()
            except Exception as error:
                self.fail(call, error)

        call.work = asyncio.ensure_future(work)
        call.work.add_done_callback(finish)

    def release(self, call: Call) -> None:
        """End a call's deadline and give back its bytes, as it is about to be answered."""
        call.is_answered = True
        self._calls.discard(call)
        self._num_bytes -= call.num_bytes

    def reply(self, call: Call, answer: Any) -> None:
        """Send a call's predictions."""
        assert call.loaded is not None
        self.release(call)
        status = call.reply(answer)
        call.loaded.counters.observe(call.method, "request", perf_counter() - call.start)
        if self._settings.access_log:
            _log_request(call, status)

    def shed(self, call: Call) -> None:
        """Refuse a call for which there is no room. It is counted, and not logged.

        The refusal goes out once the loop has read all its sockets. Otherwise clients that try
        again at once would keep it reading, and the calls that were taken would never run.
        """

        def refuse() -> None:
            if not call.is_answered:
                self._refuse(call, _SHED)

        call.is_shed = True
        asyncio.get_running_loop().call_soon(refuse)

    def fail(self, call: Call, cause: BaseException) -> None:
        """Refuse a call and cancel its work, unless it is answered."""
        if call.is_answered:
            return
        if call.work:
            call.work.cancel()
        error = _explain(cause, call)
        _log_request(call, self._refuse(call, error), reason=error.reason)
        cause.__traceback__ = None  # Its frames hold the body, in a reference cycle.

    def fail_late(self) -> None:
        """End the calls that are past their deadline. A timer for each would cost more."""
        timeout = self._settings.timeout
        too_early = perf_counter() - timeout
        for call in [call for call in self._calls if call.start < too_early]:
            self.fail(call, _lateness(call, f"within {timeout:g} s (--timeout)"))

    def _refuse(self, call: Call, error: errors.ServiceError) -> int:
        counters = call.loaded.counters if call.loaded else self._table.general
        counters.count_error(call.method, error.reason)
        self.release(call)
        return call.refuse(error)


def _is_for_device(call: Call) -> bool:
    """Such a call may have started a job, so its client must not be told to repeat it."""
    return call.loaded is not None and call.method in call.loaded.device_methods


def _lateness(call: Call, within: str) -> errors.ServiceError:
    if not call.is_complete:
        return errors.SlowUpload(f"the body did not arrive {within}")
    if _is_for_device(call):
        return errors.DeviceLate(f"the device did not answer {within}")
    return errors.PastDeadline(f"the request was not done {within}")


def _explain(error: BaseException, call: Call) -> errors.ServiceError:
    request_id = call.id.decode()
    if isinstance(error, errors.ServiceError):
        return error
    if isinstance(error, InputError):
        return errors.ServiceError(str(error))
    if isinstance(error, DeviceError):
        log("device_failed", "error", request_id=request_id, cause=str(error))
        kind = errors.DeviceLate if isinstance(error, DeviceTimeout) else errors.DeviceFailed
        return kind(f"{for_clients(error)}: see request {request_id} in the server's log")
    if isinstance(error, MemoryError) and not _is_for_device(call):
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
