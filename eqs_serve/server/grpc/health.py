"""gRPC's standard health service, which Kubernetes' probes and load balancers ask."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from eqs_serve.server.protocols.stubs import SERVICE, grpc, health_pb2, health_pb2_grpc
from eqs_serve.server.service import InferenceService

_Response = health_pb2.HealthCheckResponse


class Health(health_pb2_grpc.HealthServicer):  # type: ignore[misc]
    """The server as a whole, whose name is empty, and its one service are SERVING when ready."""

    def __init__(self, service: InferenceService) -> None:
        self._service = service

    async def Check(self, request: Any, context: Any) -> Any:
        if (status := self._status(request.service)) == _Response.SERVICE_UNKNOWN:
            await context.abort(grpc.StatusCode.NOT_FOUND, f"the only service is {SERVICE}")
        return _Response(status=status)

    async def Watch(self, request: Any, context: Any) -> AsyncIterator[Any]:
        """It ends when the server begins to stop, which would otherwise wait for it."""
        told = None
        while True:
            is_last = self._service.is_draining
            if (status := self._status(request.service)) != told:
                yield _Response(status=(told := status))
            if is_last:
                return
            await asyncio.sleep(0.1)

    def _status(self, name: str) -> Any:
        if name not in ("", SERVICE):
            return _Response.SERVICE_UNKNOWN
        return _Response.SERVING if self._service.is_ready else _Response.NOT_SERVING
