"""From gRPC's calls, on gRPC's own event loop, to the inference service on the worker's."""

import asyncio
import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

from eqs_serve.server.access import ApiKeys
from eqs_serve.server.errors import Abandoned, ServiceError, SlowUpload
from eqs_serve.server.grpc.descriptions import DESCRIPTIONS, PROBES
from eqs_serve.server.grpc.remote_call import RemoteCall
from eqs_serve.server.protocols.grpc import target_of
from eqs_serve.server.protocols.stubs import SERVICE, grpc
from eqs_serve.server.service import InferenceService

_INFER = "ModelInfer"


class Servicer:
    """Make it on the service's event loop."""

    def __init__(self, service: InferenceService, keys: ApiKeys) -> None:
        self._service, self._keys = service, keys
        self._hand_over = partial(_call_soon, asyncio.get_running_loop())
        # These two belong to gRPC's loop.
        self.may_answer, self.last_arrival = asyncio.Event(), 0.0
        self.may_answer.set()

    def handlers(self) -> Any:
        """Each method takes a stream of one message, so that a key is checked before it is read."""
        methods = {
            name: grpc.stream_unary_rpc_method_handler(partial(self._answer, name))
            for name in (_INFER, *DESCRIPTIONS)
        }
        return grpc.method_handlers_generic_handler(SERVICE, methods)

    # On gRPC's loop.

    async def _answer(self, method: str, _: Any, context: Any) -> bytes:
        answers: asyncio.Queue[tuple[Any, str, bytes]] = asyncio.Queue()
        send = partial(_call_soon, asyncio.get_running_loop(), answers.put_nowait)
        listed = context.invocation_metadata()
        headers = {key.encode(): text.encode() for key, text in listed if isinstance(text, str)}
        call = RemoteCall(lambda *parts: send(parts), headers)
        self.last_arrival = call.start
        try:
            try:
                if self._keys.required and method not in PROBES:
                    self._keys.check(headers)
                call.body, call.is_complete = await self._read(context), True
                self._hand_over(self._start, method, call)
            except ServiceError as error:
                self._hand_over(self._service.calls.fail, call, error)
            code, details, message = await answers.get()
            await self.may_answer.wait()
        except asyncio.CancelledError:  # The client has left, or its own deadline has passed.
            self._hand_over(self._service.calls.fail, call, Abandoned())
            raise
        context.set_trailing_metadata([("x-request-id", call.id.decode())])
        context.set_code(code)
        context.set_details(details)
        return message

    async def _read(self, context: Any) -> bytes:
        timeout = self._service.settings.timeout
        try:
            async with asyncio.timeout(timeout):
                body = await context.read()
        except TimeoutError:
            late = f"the message did not arrive within {timeout:g} s (--timeout)"
            raise SlowUpload(late) from None
        if not isinstance(body, bytes):
            raise ServiceError("the call ended without a message")
        return body

    # On the service's loop.

    def _start(self, method: str, call: RemoteCall) -> None:
        service, size, predicts = self._service, len(call.body), method == _INFER
        try:
            if predicts:
                call.target = target_of(call.body)
            service.admit(call, size, predicts=predicts)
            if call.is_answered or not service.calls.reserve(call, size):
                return
            if predicts:
                service.submit(call)
            else:
                service.calls.wait(call, self._describe(method, call))
        except Exception as error:
            service.calls.fail(call, error)

    async def _describe(self, method: str, call: RemoteCall) -> None:
        answer = (await DESCRIPTIONS[method](self._service, call.body)).SerializeToString()
        self._service.calls.release(call)
        call.reply(answer)


def _call_soon(loop: asyncio.AbstractEventLoop, function: Callable[..., None], *given: Any) -> None:
    with contextlib.suppress(RuntimeError):  # The loop has closed, as a stop was cut short.
        loop.call_soon_threadsafe(function, *given)
