"""One gRPC request and its answer, as a call of the inference service."""

from collections.abc import Callable
from typing import Any

from eqs_serve.inference import Model
from eqs_serve.server import errors
from eqs_serve.server.call import Call
from eqs_serve.server.protocols import Headers
from eqs_serve.server.protocols import grpc as protocol
from eqs_serve.server.protocols.stubs import grpc
from eqs_serve.server.request import InferenceRequest, Results

_Code = grpc.StatusCode
# With the status that HTTP gives the same error, which is what the log shows for both.
_STATUSES: dict[type[errors.ServiceError], tuple[Any, int]] = {
    errors.ServiceError: (_Code.INVALID_ARGUMENT, 400),
    errors.Unauthorized: (_Code.UNAUTHENTICATED, 401),
    errors.NotFound: (_Code.NOT_FOUND, 404),
    errors.SlowUpload: (_Code.DEADLINE_EXCEEDED, 408),
    errors.TooLarge: (_Code.RESOURCE_EXHAUSTED, 413),
    errors.Abandoned: (_Code.CANCELLED, 499),
    errors.Internal: (_Code.INTERNAL, 500),
    errors.DeviceFailed: (_Code.ABORTED, 502),  # Clients repeat UNAVAILABLE, and each job is paid.
    errors.Overloaded: (_Code.UNAVAILABLE, 503),
    errors.PastDeadline: (_Code.DEADLINE_EXCEEDED, 503),
    errors.DeviceLate: (_Code.DEADLINE_EXCEEDED, 504),
}
_MAX_DETAIL_BYTES = 2000  # They may triple when escaped, and clients refuse metadata over 8 KB.
Send = Callable[[Any, str, bytes], None]  # takes the status code, its details and the message


class RemoteCall(Call):
    protocol = "grpc"
    body = b""

    def __init__(self, send: Send, headers: Headers) -> None:
        super().__init__(headers.get(b"x-request-id", b""))
        self._send = send

    def decode(self, model: Model) -> InferenceRequest:
        return protocol.decode(self.body, model)

    def encode(self, model: Model, request: InferenceRequest, results: Results) -> bytes:
        return protocol.encode(model, request, results)

    def reply(self, answer: bytes) -> int:
        self.body = b""
        self._send(_Code.OK, "", answer)
        return 200

    def refuse(self, error: errors.ServiceError) -> int:
        (code, status), self.body = _STATUSES[type(error)], b""
        details = str(error).encode(errors="replace")[:_MAX_DETAIL_BYTES]
        self._send(code, details.decode(errors="ignore"), b"")
        return status
