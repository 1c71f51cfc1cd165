"""One HTTP/1.1 connection. llhttp parses, and the gateway answers each request in turn.

uvicorn's own connection makes a task, an event, a scope and two writes for every request. That is
a third of what a small prediction costs, and most of what a refusal does.
"""

import asyncio
import math
import time
from collections import deque
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from typing import Any

import orjson

from eqs_serve.server.http.exchange import CLOSE, Exchange
from eqs_serve.server.http.gateway import Gateway
from eqs_serve.server.protocols.bodies import JSON

try:
    import httptools

    IS_AVAILABLE = hasattr(httptools.HttpRequestParser, "set_dangerous_leniencies")
except ImportError:
    IS_AVAILABLE = False

_MAX_HEAD_BYTES = 1 << 16
_LARGE_READ_BYTES = 1 << 17
_TIMED_OUT = HTTPStatus.REQUEST_TIMEOUT.value
_PHRASES = {status.value: status.phrase.encode() for status in HTTPStatus}


class Connection(asyncio.Protocol):
    """Sets no timers, which cost too much: its owner calls `close_if_expired`."""

    transport: Any

    def __init__(self, gateway: Gateway, connections: set["Connection"]) -> None:
        self._gateway, self._connections, self._service = gateway, connections, gateway.service
        self._timeout = gateway.service.settings.timeout
        self._expires = time.monotonic() + self._timeout
        self._parser = self._new_parser()
        self._url, self._headers = b"", dict[bytes, bytes]()
        self._overhead = 0  # bytes since the last that belonged to a body
        self._incoming: Exchange | None = None  # whose body is on its way
        self._current: Exchange | None = None  # whose turn it is
        self._pipeline: deque[Exchange] = deque()
        self._can_write, self._is_ending = True, False

    def _new_parser(self) -> Any:
        parser = httptools.HttpRequestParser(self)  # type: ignore[arg-type, unused-ignore]
        parser.set_dangerous_leniencies(lenient_data_after_close=True)  # It is ignored.
        return parser

    # The transport's calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport
        self._connections.add(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.discard(self)
        self._pipeline.clear()
        self._parser = self._incoming = None
        if self._current:
            self._gateway.abandon(self._current)

    def data_received(self, data: bytes) -> None:
        if self._overhead > _MAX_HEAD_BYTES:
            self._refuse(431, f"the request's headers are over {_MAX_HEAD_BYTES:,} bytes")
            return
        self._overhead += len(data)
        if len(data) > _LARGE_READ_BYTES:  # Else the loop would read megabytes of it in one turn.
            self.transport.pause_reading()
            asyncio.get_running_loop().call_soon(self._go_on)
        while True:
            try:
                self._parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                data = self._decline_upgrade() + data[upgrade.args[0] :]
            except httptools.HttpParserError:
                self._refuse(400, "the request is not valid HTTP/1.1")
                return

    def pause_writing(self) -> None:
        self._can_write = False

    def resume_writing(self) -> None:
        self._can_write = True
        asyncio.get_running_loop().call_soon(self._go_on)

    # The parser's calls.

    def on_message_begin(self) -> None:
        self._url, self._headers = b"", {}
        self._expires = time.monotonic() + self._timeout

    def on_url(self, url: bytes) -> None:
        self._url += url

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._incoming is None:  # Trailers are ignored.
            self._headers[name.lower()] = value.rstrip(b" \t")

    def on_headers_complete(self) -> None:
        parser, self._overhead = self._parser, 0
        if parser.should_upgrade():
            if parser.get_method() == b"CONNECT":
                raise ValueError
            return
        exchange = Exchange(self._send, parser.get_method(), self._url, self._headers)
        exchange.is_last = not parser.should_keep_alive() or parser.get_http_version() == "1.0"
        self._incoming = exchange
        if self._current or self._pipeline or not self._can_write or self._is_ending:
            self._pipeline.append(exchange)
            self.transport.pause_reading()
        else:
            self._open(exchange)

    def on_body(self, chunk: bytes) -> None:
        exchange, self._overhead = self._incoming, 0
        assert exchange is not None
        if exchange is self._current:
            self._gateway.take(exchange, chunk)
        elif not exchange.is_answered:
            exchange.chunks.append(chunk)

    def on_message_complete(self) -> None:
        exchange, self._incoming, self._overhead = self._incoming, None, 0
        if exchange is None:
            return
        exchange.is_complete = True
        if exchange is self._current:
            self._gateway.start(exchange)
        elif exchange.is_answered:
            self._finish()

    def _decline_upgrade(self) -> bytes:
        """The head again, without its offer of another protocol, at which llhttp skips the body.

        Java's client and `curl --http2` offer HTTP/2 in this way.
        """
        parser, self._parser = self._parser, self._new_parser()
        verb, version = parser.get_method(), parser.get_http_version().encode()
        lines = [b"%b: %b\r\n" % item for item in self._headers.items() if item[0] != b"upgrade"]
        return b"%b %b HTTP/%b\r\n%b\r\n" % (verb, self._url, version, b"".join(lines))

    # Taking turns.

    def _open(self, exchange: Exchange) -> None:
        self._current = exchange
        self._gateway.open(exchange)
        if exchange.awaits_continue and not exchange.is_answered:
            exchange.awaits_continue = False
            self.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")

    def _go_on(self) -> None:
        """Give the next pipelined request its turn, and read on once none is waiting."""
        if self.transport.is_closing():
            return
        if self._pipeline and self._can_write and not (self._current or self._is_ending):
            exchange = self._pipeline.popleft()
            early, exchange.chunks = b"".join(exchange.chunks), []
            self._open(exchange)
            if not exchange.is_answered:
                self._gateway.take(exchange, early)
            if exchange.is_complete and not exchange.is_answered:
                self._gateway.start(exchange)
        if not self._pipeline:
            self.transport.resume_reading()

    def _send(self, exchange: Exchange, status: int, header_lines: bytes, body: bytes) -> None:
        """Send a whole answer in one write. What is left of the request's body is thrown away."""
        self._current = None
        if self.transport.is_closing():
            return
        # Either client may never send the rest of its body.
        is_cut = exchange.awaits_continue or status == _TIMED_OUT
        if is_cut or exchange.is_last or self._service.is_draining:
            header_lines += CLOSE
            self._is_ending = True
        head = _head(status, header_lines, len(body))
        self.transport.write(head if exchange.verb == b"HEAD" else head + body)
        # Closing with unread data would reset the connection, and lose the answer.
        if exchange.is_complete or is_cut:
            self._finish()

    def _finish(self) -> None:
        self._expires = time.monotonic() + self._service.settings.keep_alive
        if self._is_ending:
            self.transport.close()
        elif self._pipeline:
            asyncio.get_running_loop().call_soon(self._go_on)

    def _refuse(self, status: int, message: str) -> None:
        body = orjson.dumps({"error": message})
        self.transport.write(_head(status, JSON + CLOSE, len(body)) + body)
        self.transport.close()

    # The server's calls.

    def close_if_expired(self, now: float) -> None:
        """A request that has its turn is under the service's deadline instead."""
        if self._current is None:
            is_sending = self.transport.get_write_buffer_size() > 0
            if now > self._expires + (self._timeout if is_sending else 0):
                (self.transport.abort if is_sending else self.transport.close)()

    def close_if_idle(self) -> None:
        if not (self._current or self._incoming or self._pipeline):
            self.transport.close()


def _head(status: int, header_lines: bytes, length: int) -> bytes:
    start = _first_lines(status, math.floor(time.time()))
    return b"%b%bcontent-length: %d\r\n\r\n" % (start, header_lines, length)


@lru_cache(16)
def _first_lines(status: int, second: int) -> bytes:
    date = formatdate(second, usegmt=True).encode()
    return b"HTTP/1.1 %d %b\r\ndate: %b\r\n" % (status, _PHRASES.get(status, b""), date)
