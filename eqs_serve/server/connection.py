"""uvicorn's HTTP connection, with the bounds and the care in closing that it lacks."""

import asyncio
import time

import orjson
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

_MAX_HEAD_BYTES = 1 << 16
_GRACE_SECONDS = 1.0


class Connection(HttpToolsProtocol):
    receiving_since: float | None = None  # while a request is on its way in, or the first is due
    _head_bytes: int | None = None  # while a request's head is on its way in

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.receiving_since = time.monotonic()

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
            if self._head_bytes - len(data) > _MAX_HEAD_BYTES:
                self._refuse(431, f"the request's headers are over {_MAX_HEAD_BYTES:,} bytes")
                return
        super().data_received(data)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self.receiving_since, self._head_bytes = time.monotonic(), 0

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self.receiving_since = None
        super().on_message_complete()
        if self.cycle.response_complete and self.timeout_keep_alive_task is None:
            # Refused before its body was in, whose arrival then stopped the idle timer.
            self.timeout_keep_alive_task = self.loop.call_later(
                self.timeout_keep_alive, self.timeout_keep_alive_handler
            )

    def shutdown(self) -> None:
        """A request may be in flight on a connection that looks idle: give it time to arrive."""
        self.retire(within=_GRACE_SECONDS)
        self.loop.call_later(_GRACE_SECONDS, super().shutdown)

    def send_400_response(self, msg: str) -> None:
        self._refuse(400, "the request is not valid HTTP/1.1")

    def _refuse(self, status: int, message: str) -> None:
        body = orjson.dumps({"error": message})
        head = b"content-type: application/json\r\ncontent-length: %d\r\nconnection: close\r\n\r\n"
        self.transport.write(STATUS_LINE[status] + head % len(body) + body)
        self.transport.close()
