"""The server's parts put together, and the whole as an ASGI application."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

from starlette.routing import Router
from starlette.types import Receive, Scope, Send

from eqs_serve.bundle import list_models
from eqs_serve.bundle.pointers import split_alias
from eqs_serve.engine import ENGINES
from eqs_serve.errors import InputError
from eqs_serve.inference import Device, DeviceSettings, open_backend
from eqs_serve.inference.backends.devices.allowance import Allowance
from eqs_serve.inference.backends.devices.device import DEFAULT_DEVICE_SETTINGS
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.server.access import ApiKeys
from eqs_serve.server.http import asgi
from eqs_serve.server.http.gateway import Gateway
from eqs_serve.server.service import InferenceService
from eqs_serve.server.settings import DEFAULT_SERVER_SETTINGS, ServerSettings
from eqs_serve.server.telemetry import logs
from eqs_serve.server.telemetry.counters import CounterTable, allocate


class Deployment:
    """What is to be served, checked once. It can be handed to a process as that process starts."""

    grpc_address: str | None = None  # HOST:PORT, once that port is known to be free

    def __init__(
        self, settings: ServerSettings, limits: Limits, device: Any, device_settings: DeviceSettings
    ) -> None:
        list_models(split_alias(settings.models)[0])
        self.settings, self._limits, self._keys = settings, limits, ApiKeys(settings)
        self._backend = settings.backend if device is None else device, device_settings
        has_sharers = settings.workers > 1 and settings.backend not in ENGINES
        self._allowance = Allowance(is_shared=True) if has_sharers else None

    async def start(self, table: CounterTable) -> Gateway:
        """Load the models. The caller closes the gateway's service in the end."""
        backend = open_backend(*self._backend, noise=self.settings.noise)
        if self._allowance and isinstance(backend, Device):
            backend.allowance = self._allowance
        service = InferenceService(self.settings, self._limits, backend, table)
        gateway = Gateway(service, self._keys)
        await service.start()
        return gateway


class Application:
    """An ASGI application. Without lifespan events, as in a mount, its first request starts it."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._gateway: Gateway | None = None
        self._starting, self._cleanup = asyncio.Lock(), contextlib.ExitStack()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            await asgi.answer(self._gateway or await self._start(), scope, receive, send)
        else:  # Starlette speaks the lifespan protocol, and turns WebSockets away.
            await Router(lifespan=self.lifespan)(scope, receive, send)

    @contextlib.asynccontextmanager
    async def lifespan(self, app: object = None) -> AsyncIterator[None]:
        """Keep the models loaded for a block. A FastAPI or Starlette host takes it as its own."""
        with self._cleanup:
            await self._start()
            yield

    async def _start(self) -> Gateway:
        async with self._starting:
            if self._gateway is None:
                self._gateway = await self._deployment.start(CounterTable(allocate(1), 0))
                self._cleanup.enter_context(logs.writing(with_libraries=False))
                self._cleanup.callback(self._gateway.service.close)
                self._cleanup.callback(setattr, self, "_gateway", None)
            return self._gateway


def create_app(
    settings: ServerSettings = DEFAULT_SERVER_SETTINGS,
    limits: Limits = DEFAULT_LIMITS,
    *,
    device: Any = None,
    device_settings: DeviceSettings = DEFAULT_DEVICE_SETTINGS,
) -> Application:
    """The server as an ASGI application, for `uvicorn --factory` or for a mount in another one.

    Args:
        settings: What to serve, and how. Those about the process and its socket (`host`, `port`,
            `workers`, `keep_alive`, `drain`, `transport` and TLS) are left to the ASGI server.
        limits: The bounds on each request.
        device: A live `Device`, `SamplerV2` or `BackendV2`, in place of `settings.backend`.
        device_settings: How jobs are sent to a device.

    Returns:
        The application. It loads the models when its lifespan starts, or else at its first request.

    Raises:
        EqsError: If the folder of models is missing, a source of API keys holds none, or
            `grpc_port` is set.

    >>> import asyncio, httpx
    >>> from fastapi import FastAPI
    >>> eqs = create_app(ServerSettings("models", only="digits"))
    >>> app = FastAPI(lifespan=eqs.lifespan)
    >>> app.mount("/eqs", eqs)
    >>> async def get(url):
    ...     async with eqs.lifespan(), httpx.AsyncClient(transport=httpx.ASGITransport(app)) as web:
    ...         return (await web.get(url)).json()
    >>> asyncio.run(get("http://localhost/eqs/readyz"))
    {'ready': True}
    """
    if settings.grpc_port is not None:
        raise InputError("an ASGI application cannot speak gRPC: for grpc_port, use serve()")
    return Application(Deployment(settings, limits, device, device_settings))
