"""One HTTP request and its answer, as a call of the inference service."""

import zlib
from collections.abc import Callable
from typing import Any

import orjson

from eqs_serve.errors import InputError, quote
from eqs_serve.inference import Model
from eqs_serve.qasm.source import GZIP_MAGIC, gunzip
from eqs_serve.server import errors
from eqs_serve.server.call import Call
from eqs_serve.server.http.routing import Route
from eqs_serve.server.protocols.bodies import JSON
from eqs_serve.server.request import InferenceRequest, Results, too_large


class PostOnly(errors.ServiceError):
    """A route that predicts was asked with another method."""


class UnknownEncoding(errors.ServiceError):
    """A body that is compressed in a way that the server does not know."""


CLOSE, _RETRY_AFTER = b"connection: close\r\n", b"retry-after: 1\r\n"
_STATUSES: dict[type[errors.ServiceError], tuple[int, bytes]] = {
    errors.ServiceError: (400, b""),
    errors.Unauthorized: (401, b"www-authenticate: Bearer\r\n"),
    errors.Forbidden: (403, b""),
    errors.NotFound: (404, b""),
    PostOnly: (405, b"allow: POST\r\n"),
    errors.SlowUpload: (408, b""),
    errors.TooLarge: (413, b""),
    UnknownEncoding: (415, b"accept-encoding: gzip, deflate\r\n"),
    errors.Abandoned: (499, b""),  # Nobody receives this status; logs show it, as nginx's do.
    errors.Internal: (500, b""),
    errors.DeviceFailed: (502, b""),
    errors.Overloaded: (503, _RETRY_AFTER),
    errors.PastDeadline: (503, _RETRY_AFTER),
    errors.DeviceLate: (504, b""),
}
_PLAIN = b"", b"identity"
Send = Callable[["Exchange", int, bytes, bytes], None]  # takes the status, header lines and body


class Exchange(Call):
    route: Route
    root_path = ""  # under which the application is mounted
    cors_lines = b""
    is_last = False  # on its connection

    def __init__(self, send: Send, verb: bytes, url: bytes, headers: dict[bytes, bytes]) -> None:
        Call.__init__(self, headers.get(b"x-request-id", b""))
        self._send, self.verb, self.url, self.headers = send, verb, url, headers
        self.awaits_continue = headers.get(b"expect", b"").lower() == b"100-continue"
        self._encoding = headers.get(b"content-encoding", b"").lower()
        self.chunks: list[bytes] = []

    def is_compressed(self) -> bool:
        """Whether it has a Content-Encoding, or is a gzipped file sent as it lay on disk."""
        return self._encoding not in _PLAIN or b"".join(self.chunks).startswith(GZIP_MAGIC)

    def unpack(self) -> int:
        assert self.loaded is not None
        limits, chunks, self.chunks = self.loaded.model.limits, self.chunks, []
        body = b"".join(chunks)
        while chunks:  # one by one, so that other threads get the GIL in between
            chunks.pop()
        if self._encoding == b"deflate":
            body = _inflate(body, limits.max_bytes)
        elif self._encoding not in (*_PLAIN, b"gzip", b"x-gzip"):
            named = quote(self._encoding.decode("latin-1"))
            raise UnknownEncoding(f"Content-Encoding {named} is not supported: use gzip or deflate")
        elif self._encoding not in _PLAIN or body.startswith(GZIP_MAGIC):
            body = gunzip(body, limits.max_bytes)
        if len(body) > limits.max_bytes:
            raise too_large(limits, " once decompressed")
        self.chunks = [body]
        return len(body)

    def decode(self, model: Model) -> InferenceRequest:
        route = self.route
        assert route.protocol is not None
        body, self.chunks = b"".join(self.chunks), []
        return route.protocol.decode(body, self.headers, route.query, model)

    def encode(self, model: Model, request: InferenceRequest, results: Results) -> Any:
        assert self.route.protocol is not None
        return 200, *self.route.protocol.encode(model, request, results, self.headers)

    def reply(self, answer: tuple[int, bytes, bytes]) -> int:
        status, header_lines, body = answer
        self.chunks = []
        lines = b"%b%bx-request-id: %b\r\n" % (header_lines, self.cors_lines, self.id)
        self._send(self, status, lines, body)
        return status

    def refuse(self, error: errors.ServiceError) -> int:
        status, header_lines = _STATUSES[type(error)]
        return self.reply((status, JSON + header_lines, orjson.dumps({"error": str(error)})))


def _inflate(body: bytes, max_bytes: int) -> bytes:
    stream = zlib.decompressobj()
    try:
        body = stream.decompress(body, max_bytes + 1)
    except zlib.error as error:
        raise InputError(f"the deflate data is damaged: {error}") from None
    if not stream.eof and len(body) <= max_bytes:
        raise InputError("the deflate data ends too soon")
    return body
