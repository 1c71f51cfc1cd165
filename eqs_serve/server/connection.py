"""uvicorn's HTTP connection, with bounds, cheap refusals, and more care in closing."""

import math
from collections.abc import Callable
from time import monotonic
from typing import Any

import orjson
from uvicorn.protocols.http.httptools_impl import (
    STATUS_LINE,
    HttpToolsProtocol,
    RequestResponseCycle,
)

REPLY = "eqs.reply"  # the key of a request's `Reply` in its ASGI scope
_MAX_HEAD_BYTES = 1 << 16
_GRACE_SECONDS = 1.0
_JSON = b"content-type: application/json\r\n"
_CLOSE = b"connection: close\r\n"
# From a request's URL and headers to the header lines and body of a 503, if it is to be shed.
Shed = Callable[[bytes, list[tuple[bytes, bytes]]], tuple[bytes, bytes] | None]


class Reply:
    """Sends a whole answer in one write. Through ASGI it takes two, and twice the time."""

    __slots__ = ("_connection", "_cycle", "_is_head")

    def __init__(self, connection: "Connection", cycle: RequestResponseCycle) -> None:
        self._connection, self._cycle = connection, cycle
        self._is_head = cycle.scope["method"] == "HEAD"

    def is_unwanted(self) -> bool:
        return self._cycle.disconnected

    async def send(self, status: int, header_lines: bytes, body: bytes) -> None:
        connection, cycle = self._connection, self._cycle
        if cycle.flow.write_paused and not cycle.disconnected:
            await cycle.flow.drain()
        cycle.response_started = cycle.response_complete = True
        if connection.transport.is_closing():
            return
        is_last = not cycle.keep_alive or _CLOSE in header_lines or cycle.waiting_for_100_continue
        if is_last and _CLOSE not in header_lines:
            header_lines += _CLOSE
        head = connection.head(status, header_lines, len(body))
        connection.transport.write(head if self._is_head else head + body)
        if is_last:
            connection.transport.close()
        connection.on_response_complete()


class Connection(HttpToolsProtocol):
    """Sets no timers, which cost too much: its owner closes it once `expires` has passed."""

    def __init__(self, *arguments: Any, shed: Shed, patience: float, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._shed, self._patience = shed, patience
        self.expires = monotonic() + patience
        self._is_receiving = False
        self._head_bytes: int | None = None  # while a request's head is on its way in

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            if self._head_bytes > _MAX_HEAD_BYTES:
                self._refuse(431, f"the request's headers are over {_MAX_HEAD_BYTES:,} bytes")
                return
            self._head_bytes += len(data)
        super().data_received(data)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._is_receiving, self._head_bytes, self.expires = True, 0, monotonic() + self._patience

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        # A refusal with no task and no copy of the body leaves the core to what was admitted.
        # The last request's finished cycle stays in place, so uvicorn discards this body.
        if self._is_between_requests() and (refusal := self._shed(self.url, self.headers)):
            header_lines, body = refusal
            self.transport.write(self.head(503, header_lines, len(body)) + body)
            return
        super().on_headers_complete()
        self.scope[REPLY] = Reply(self, self.cycle)  # type: ignore[literal-required]

    def _is_between_requests(self) -> bool:
        return (
            self.cycle is not None
            and self.cycle.response_complete
            and self.parser.get_method() == b"POST"
            and self.parser.should_keep_alive()
            and not (self.expect_100_continue or self.flow.write_paused)
            and self.deadline == math.inf
        )

    def on_message_complete(self) -> None:
        super().on_message_complete()
        if not self.pipeline:
            self.flow.resume_reading()  # A large body paused it, which would hide a disconnect.
        self._is_receiving = False
        is_answered = self.cycle.response_complete
        self.expires = monotonic() + self.timeout_keep_alive if is_answered else math.inf

    def on_response_complete(self) -> None:
        if self.pipeline:
            super().on_response_complete()
        elif not self.transport.is_closing():
            self.flow.resume_reading()
            if not self._is_receiving:
                self.expires = monotonic() + self.timeout_keep_alive

    def shutdown(self) -> None:
        """A request may be in flight on a connection that looks idle: give it time to arrive."""
        self.retire(within=_GRACE_SECONDS)
        self.loop.call_later(_GRACE_SECONDS, super().shutdown)

    def head(self, status: int, header_lines: bytes, length: int) -> bytes:
        lines = [
            STATUS_LINE[status],
            *[b"%b: %b\r\n" % h for h in self.server_state.default_headers],
        ]
        return b"%b%bcontent-length: %d\r\n\r\n" % (b"".join(lines), header_lines, length)

    def send_400_response(self, msg: str) -> None:
        self._refuse(400, "the request is not valid HTTP/1.1")

    def _refuse(self, status: int, message: str) -> None:
        body = orjson.dumps({"error": message})
        self.transport.write(self.head(status, _JSON + _CLOSE, len(body)) + body)
        self.transport.close()
