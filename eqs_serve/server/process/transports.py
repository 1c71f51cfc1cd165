"""How a worker listens: HTTP by the tuned connection or by uvicorn, and perhaps gRPC beside it."""

import asyncio
import contextlib
import select
import socket
import time
from functools import partial
from typing import Any, Protocol

import uvicorn

from eqs_serve.server.access import tls_context
from eqs_serve.server.http import asgi
from eqs_serve.server.http.connection import IS_AVAILABLE, Connection
from eqs_serve.server.http.gateway import Gateway

_BACKLOG, _ACCEPT_SECONDS = 4096, 0.01
# A request may be in flight on a connection that looks idle, so that gets time to arrive.
_GRACE_SECONDS = 1.0


class Transport(Protocol):
    async def start(self) -> None:
        """Begin to listen."""

    async def stop(self) -> None:
        """End that, and return once every accepted request is answered."""


class UvicornTransport:
    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        settings = gateway.service.settings
        config = uvicorn.Config(
            partial(asgi.answer, gateway),
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            backlog=_BACKLOG,
            timeout_keep_alive=settings.keep_alive,
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
        )
        self._server, self._listener = uvicorn.Server(config), listener

    async def start(self) -> None:
        self._serving = asyncio.create_task(self._server.serve([self._listener]))
        while not self._server.started:
            for ended in (await asyncio.wait([self._serving], timeout=0.01))[0]:
                ended.result()

    async def stop(self) -> None:
        end_of_grace = time.monotonic() + _GRACE_SECONDS
        while select.select([self._listener], [], [], 0)[0] and time.monotonic() < end_of_grace:
            await asyncio.sleep(0)  # Closing resets the connections in the backlog.
        for server in self._server.servers:
            server.close()
        await asyncio.sleep(_GRACE_SECONDS)
        self._server.should_exit = True
        await self._serving


class TunedTransport:
    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        self._service, self._listener = gateway.service, listener
        self._connections: set[Connection] = set()
        self._adoptions: set[asyncio.Task[None]] = set()
        self._connect = partial(Connection, gateway, self._connections)
        context = tls_context(gateway.service.settings)
        self._tls: Any = {"ssl": context} if context else {}

    async def start(self) -> None:
        self._server = await asyncio.get_running_loop().create_server(
            self._connect, sock=self._listener, backlog=_BACKLOG, **self._tls
        )
        self._acceptor = asyncio.create_task(self._keep_accepting())
        self._closer = asyncio.create_task(self._keep_closing())

    async def stop(self) -> None:
        self._acceptor.cancel()
        with self._listener.dup() as last:  # Closing resets the connections in the backlog.
            self._server.close()
            self._listener.close()
            self._accept_backlog(last)
        await asyncio.gather(*self._adoptions, asyncio.sleep(0.1))
        end_of_grace = time.monotonic() + _GRACE_SECONDS
        while self._connections:
            await asyncio.sleep(0.1)
            for connection in list(self._connections) if time.monotonic() > end_of_grace else ():
                connection.close_if_idle()

    async def _keep_closing(self) -> None:
        """As of before the sleep: if the process was frozen since, requests may wait unread."""
        while True:
            before = time.monotonic()
            await asyncio.sleep(0.5)
            for connection in list(self._connections):
                connection.close_if_expired(before)

    async def _keep_accepting(self) -> None:
        """uvloop accepts one connection in each turn. In the long turns of a busy worker, new
        clients and health checks would wait in the backlog for seconds, unseen and never shed.
        """
        while True:
            await asyncio.sleep(_ACCEPT_SECONDS)
            if self._service.is_busy:
                self._accept_backlog(self._listener)

    def _accept_backlog(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):  # The backlog is empty, or no descriptor is left.
            listener.setblocking(False)
            for _ in range(_BACKLOG):
                task = asyncio.create_task(self._adopt(listener.accept()[0]))
                self._adoptions.add(task)
                task.add_done_callback(self._adoptions.discard)

    async def _adopt(self, client: socket.socket) -> None:
        tls = self._tls and self._tls | {"ssl_handshake_timeout": 5}
        try:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().connect_accepted_socket(self._connect, client, **tls)
        except OSError:
            client.close()


# "auto" is the tuned connection wherever the parser that it drives is installed.
TRANSPORTS: dict[str, type[TunedTransport | UvicornTransport]] = {
    "auto": TunedTransport if IS_AVAILABLE else UvicornTransport,
    "asgi": UvicornTransport,
}


def open_transports(
    gateway: Gateway, listener: socket.socket, grpc_address: str | None
) -> list[Transport]:
    """In the order to start them. HTTP is last, so that its probes speak for both."""
    http = TRANSPORTS[gateway.service.settings.transport](gateway, listener)
    if grpc_address is None:
        return [http]
    from eqs_serve.server.process.grpc_transport import GrpcTransport

    return [GrpcTransport(gateway.service, gateway.keys, grpc_address), http]
