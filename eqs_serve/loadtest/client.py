"""A pool of HTTP/1.1 connections that does no more than a load test needs.

General clients spend about as long on a request as the server does, so that one of them could never
overload it. Here a request is one write of ready bytes, and llhttp parses the answer.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import httptools

from eqs_serve.loadtest.tally import Tally
from eqs_serve.loadtest.target import Request, Target

Call = tuple[int, float]  # which request, and when it was due


class Pool:
    """Sends each call on a free connection, or a new one. It never retries."""

    def __init__(
        self, target: Target, requests: Sequence[Request], size: int, timeout: float
    ) -> None:
        self.tally = Tally(requests)
        self.on_finish: Callable[[], None] = lambda: None
        self.num_unfinished = 0
        self._target, self._requests, self._size, self._timeout = target, requests, size, timeout
        self._connections: set[_Connection] = set()
        self._idle: dict[_Connection, None] = {}
        self._opening: set[asyncio.Task[None]] = set()
        self._num_opening = self._num_sent = 0
        self._backlog: deque[Call] = deque()

    async def connect(self, number: int) -> None:
        """Open connections ahead of the run, so that handshakes are not measured."""
        self._num_opening += number
        await asyncio.gather(*(self._open() for _ in range(number)))

    def send(self, due: float) -> None:
        call = self._num_sent % len(self._requests), due
        self._num_sent += 1
        self.num_unfinished += 1
        if self._idle:
            self._start(self._idle.popitem()[0], call)
        else:
            self._backlog.append(call)
            self.tally.starved += len(self._connections) + len(self._backlog) > self._size
            self._grow()

    def expire(self) -> None:
        too_early = perf_counter() - self._timeout
        while self._backlog and self._backlog[0][1] < too_early:
            self._backlog.popleft()
            self._fail("timeout")
        for connection in list(self._connections):
            if connection.call and connection.call[1] < too_early:
                connection.drop("timeout")

    async def close(self) -> None:
        self.on_finish = lambda: None
        self._backlog.clear()
        for task in self._opening:
            task.cancel()
        await asyncio.gather(*self._opening, return_exceptions=True)
        for connection in list(self._connections):
            connection.transport.abort()
        await asyncio.sleep(0)

    def _grow(self) -> None:
        if self._num_opening < min(len(self._backlog), self._size - len(self._connections)):
            self._num_opening += 1
            task = asyncio.create_task(self._open())
            self._opening.add(task)
            task.add_done_callback(self._opening.discard)

    async def _open(self) -> None:
        target, loop = self._target, asyncio.get_running_loop()
        try:
            async with asyncio.timeout(self._timeout):
                _, connection = await loop.create_connection(
                    lambda: _Connection(self), target.host, target.port, ssl=target.tls
                )
        except OSError as error:
            self._num_opening -= 1
            if self._backlog:
                self._backlog.popleft()
                self._fail("connection", str(error))
        else:
            self._num_opening -= 1
            if not connection.transport.is_closing():
                self._connections.add(connection)
                self._release(connection)
        self._grow()

    def _start(self, connection: "_Connection", call: Call) -> None:
        connection.call = call
        connection.transport.write(self._requests[call[0]].wire)

    def _release(self, connection: "_Connection") -> None:
        if self._backlog:
            self._start(connection, self._backlog.popleft())
        else:
            self._idle[connection] = None

    def _fail(self, kind: str, detail: str = "") -> None:
        self.tally.failed(kind, detail)
        self.num_unfinished -= 1
        self.on_finish()

    def answered(self, connection: "_Connection", status: int, body: bytes, reuse: bool) -> None:
        assert connection.call is not None
        (index, due), connection.call = connection.call, None
        self.tally.answered(index, perf_counter() - due, status, body)
        self.num_unfinished -= 1
        if reuse:
            self._release(connection)
        else:
            connection.drop("connection")
        self.on_finish()

    def lost(self, connection: "_Connection", kind: str) -> None:
        self._connections.discard(connection)
        self._idle.pop(connection, None)
        if connection.call:
            connection.call = None
            self._fail(kind, "no answer came")
        self._grow()


class _Connection(asyncio.Protocol):
    transport: Any

    def __init__(self, pool: Pool) -> None:
        self.call: Call | None = None
        self._pool, self._body = pool, b""
        self._parser: Any = httptools.HttpResponseParser(self)  # type: ignore[arg-type, unused-ignore]

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.drop("bad answer")

    def on_body(self, chunk: bytes) -> None:
        self._body += chunk

    def on_message_complete(self) -> None:
        body, self._body = self._body, b""
        if self.call:
            status, reuse = self._parser.get_status_code(), self._parser.should_keep_alive()
            self._pool.answered(self, status, body, reuse)

    def drop(self, kind: str) -> None:
        self.transport.abort()
        self._pool.lost(self, kind)

    def connection_lost(self, error: Exception | None) -> None:
        self._pool.lost(self, "connection")
