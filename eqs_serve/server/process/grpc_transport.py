"""gRPC's server, as one more transport of a worker.

It has a thread and an event loop of its own, because it takes in one call for every two turns of
its loop. In the long turns of a busy worker, calls would pile up in gRPC, unseen and never shed.
"""

import asyncio
from concurrent.futures import Future
from time import perf_counter
from typing import Any

from eqs_serve.errors import EqsError
from eqs_serve.server.access import ApiKeys
from eqs_serve.server.grpc.health import Health
from eqs_serve.server.grpc.servicer import Servicer
from eqs_serve.server.process.event_loop import new_event_loop
from eqs_serve.server.protocols.stubs import SERVICE, grpc, health_pb2_grpc, reflection
from eqs_serve.server.service import InferenceService

_GRACE_SECONDS, _QUIET_SECONDS = 0.8, 0.1
_LARGEST = 2**31 - 1  # of gRPC's options


class GrpcTransport:
    def __init__(self, service: InferenceService, keys: ApiKeys, address: str) -> None:
        self._settings, self._limits, self._address = service.settings, service.limits, address
        self._servicer, self._health = Servicer(service, keys), Health(service)
        self._started, self._stopping, self._cut_short = (Future[None]() for _ in range(3))

    async def start(self) -> None:
        self._serving = asyncio.create_task(self._run_thread())
        if (await _first(self._serving, asyncio.wrap_future(self._started))) is self._serving:
            self._serving.result()

    async def stop(self) -> None:
        self._stopping.set_result(None)
        await self._serving

    async def _run_thread(self) -> None:
        def run() -> None:
            with asyncio.Runner(loop_factory=new_event_loop) as runner:
                runner.run(self._serve())

        try:
            await asyncio.to_thread(run)
        finally:
            self._cut_short.set_result(None)

    async def _serve(self) -> None:
        server, cut_short = self._bind(), asyncio.wrap_future(self._cut_short)
        await server.start()
        self._started.set_result(None)
        if await _first(cut_short, asyncio.wrap_future(self._stopping)) is not cut_short:
            await _first(cut_short, asyncio.create_task(self._drain(server)))
        await server.stop(None)

    async def _drain(self, server: Any) -> None:
        """gRPC cancels a call that crosses its notice to go away. So answers are held back until
        that notice is out, as a client that waits for one sends nothing.
        """
        servicer, end_of_grace = self._servicer, perf_counter() + _GRACE_SECONDS
        servicer.may_answer.clear()
        await asyncio.sleep(_QUIET_SECONDS)
        while perf_counter() < min(servicer.last_arrival + _QUIET_SECONDS, end_of_grace):
            await asyncio.sleep(_QUIET_SECONDS / 4)
        asyncio.get_running_loop().call_later(_QUIET_SECONDS, servicer.may_answer.set)
        await server.stop(self._settings.timeout + _GRACE_SECONDS)

    def _bind(self) -> Any:
        settings = self._settings
        options = {
            "grpc.so_reuseport": int(settings.workers > 1),
            # Up to here it is the service that refuses a message, counts it and names the flag.
            "grpc.max_receive_message_length": 2 * self._limits.max_bytes,
            # In a flood, gRPC would cancel calls that it has not yet passed on, with no reason.
            # Instead, a client with enough under way to fill every queue waits or gets UNAVAILABLE.
            "grpc.max_concurrent_streams": max(4 * settings.max_queue, 256),
            "grpc.server.max_pending_requests": _LARGEST,
            "grpc.server.max_pending_requests_hard_limit": _LARGEST,
            # Clients ping to keep a line open through a proxy, as while a device's job waits.
            "grpc.http2.max_ping_strikes": 0,
        }
        bounded = [(name, min(value, _LARGEST)) for name, value in options.items()]
        server = grpc.aio.server(handlers=[self._servicer.handlers()], options=bounded)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        names = SERVICE, "grpc.health.v1.Health", reflection.SERVICE_NAME
        reflection.enable_server_reflection(names, server)
        try:
            if settings.tls_cert is None:
                server.add_insecure_port(self._address)
            else:
                key, chain = settings.tls_key or settings.tls_cert, settings.tls_cert
                pair = key.read_bytes(), chain.read_bytes()
                server.add_secure_port(self._address, grpc.ssl_server_credentials([pair]))
        except RuntimeError:
            cause = "the port is in use"
            if settings.tls_cert:
                cause += ", or gRPC cannot use the key"
            raise EqsError(f"cannot serve gRPC on {self._address}: {cause}") from None
        return server


async def _first(*futures: asyncio.Future[None]) -> asyncio.Future[None]:
    """Wait for one of them. If several have ended, the earliest in the list."""
    await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
    return next(future for future in futures if future.done())
