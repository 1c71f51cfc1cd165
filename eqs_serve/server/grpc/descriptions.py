"""Every gRPC method but the one that predicts. Each says what its HTTP route says."""

from collections.abc import Awaitable, Callable
from typing import Any

from eqs_serve.inference import Model
from eqs_serve.server.errors import NotFound
from eqs_serve.server.protocols import metadata
from eqs_serve.server.protocols.grpc import parse, target_of
from eqs_serve.server.protocols.stubs import messages
from eqs_serve.server.service import InferenceService

Describe = Callable[[InferenceService, bytes], Awaitable[Any]]  # from a request to its message


async def _server_live(service: InferenceService, body: bytes) -> Any:
    return messages.ServerLiveResponse(live=True)


async def _server_ready(service: InferenceService, body: bytes) -> Any:
    return messages.ServerReadyResponse(ready=service.is_ready)


async def _server_metadata(service: InferenceService, body: bytes) -> Any:
    return messages.ServerMetadataResponse(**metadata.server().model_dump())


async def _model_ready(service: InferenceService, body: bytes) -> Any:
    try:
        await _model(service, body)
    except NotFound:
        return messages.ModelReadyResponse(ready=False)
    return messages.ModelReadyResponse(ready=True)


async def _model_metadata(service: InferenceService, body: bytes) -> Any:
    described = metadata.tensors(await _model(service, body), service.registry)
    standard = described.model_dump(exclude={"labels", "feature_names"})
    return messages.ModelMetadataResponse(**standard)


async def _model_config(service: InferenceService, body: bytes) -> Any:
    config = metadata.config(await _model(service, body))
    return messages.ModelConfigResponse(config=config.model_dump())


async def _repository_index(service: InferenceService, body: bytes) -> Any:
    only_ready = parse(messages.RepositoryIndexRequest, body).ready
    entries = [e for e in metadata.index(service.registry) if e.state == "READY" or not only_ready]
    return messages.RepositoryIndexResponse(models=[entry.model_dump() for entry in entries])


async def _model(service: InferenceService, body: bytes) -> Model:
    return (await service.registry.find(*target_of(body))).model


PROBES: dict[str, Describe] = {"ServerLive": _server_live, "ServerReady": _server_ready}
DESCRIPTIONS: dict[str, Describe] = PROBES | {
    "ServerMetadata": _server_metadata,
    "ModelReady": _model_ready,
    "ModelMetadata": _model_metadata,
    "ModelConfig": _model_config,
    "RepositoryIndex": _repository_index,
}
