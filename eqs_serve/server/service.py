"""The one thing that predicts, with no transport.

A transport wraps each request in a `Call`, and takes it through `admit`, `calls.reserve` and
`submit`. None of them raises: a failure, like an answer, comes back through the call.
"""

import asyncio
import time
from functools import partial

from eqs_serve.inference import Device
from eqs_serve.inference.backends.names import Opened
from eqs_serve.limits import Limits
from eqs_serve.server.call import Call
from eqs_serve.server.errors import ServiceError
from eqs_serve.server.open_calls import OpenCalls
from eqs_serve.server.registry import Registry
from eqs_serve.server.request import too_large
from eqs_serve.server.scheduling.scheduler import Scheduler
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.telemetry.counters import CounterTable


class InferenceService:
    """One worker's models, queues and calls. Use it from one event loop."""

    def __init__(
        self, settings: ServerSettings, limits: Limits, backend: Opened, table: CounterTable
    ) -> None:
        self.settings, self.limits, self.table = settings, limits, table
        self.registry = Registry(settings, backend, limits, table)
        self.calls = OpenCalls(settings, limits, table)
        self._scheduler = Scheduler(settings, self.calls)
        self.has_device, self.is_draining = isinstance(backend, Device), False

    @property
    def is_ready(self) -> bool:
        return bool(self.registry.listings) and not self.is_draining

    @property
    def is_busy(self) -> bool:
        """Whether small requests wait, so that the event loop's turns are long."""
        return self._scheduler.inline.is_busy

    async def start(self) -> None:
        """Load the models, and from then on follow their folder."""
        await self.registry.refresh()
        self._watcher = asyncio.create_task(self.registry.watch())
        self._ticker = asyncio.create_task(self._tick())

    def drain(self) -> None:
        """Report not ready, and go on answering with the models that are loaded."""
        self.is_draining = True
        self._watcher.cancel()

    def close(self) -> None:
        self.drain()
        self._ticker.cancel()
        self._scheduler.close()
        self.registry.close()

    def admit(self, call: Call, declared_bytes: int = 0, *, predicts: bool = True) -> None:
        """Start a call's deadline, or refuse it before its body is read."""
        try:
            if predicts:
                call.loaded = self.registry.find_loaded(*call.target)
            if declared_bytes > self.limits.max_bytes:
                raise too_large(self.limits)
        except ServiceError as error:
            self.calls.fail(call, error)
            return
        if predicts and not self._scheduler.has_room(call, declared_bytes):
            self.calls.shed(call)
        else:
            self.calls.add(call)

    def submit(self, call: Call) -> None:
        """Have a call answered, once all of it has arrived."""
        if call.is_shed:
            return
        if call.loaded:
            self._scheduler.submit(call)
        else:
            self.calls.wait(call, self._load_for(call), partial(self._scheduler.submit, call))

    async def _load_for(self, call: Call) -> None:
        call.loaded = await self.registry.find(*call.target)

    async def _tick(self) -> None:
        while True:
            self.table.general.set("heartbeat", time.time())
            self.table.general.set("queued_requests", self._scheduler.tidy())
            self.calls.fail_late()
            await asyncio.sleep(min(self.settings.timeout / 10, 0.1))
