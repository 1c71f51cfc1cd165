"""Every route but those that predict: what is loaded, health, metrics and the page."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse
from prometheus_client import generate_latest
from starlette.exceptions import HTTPException

from eqs_serve import __version__
from eqs_serve.bundle.files import REPORT
from eqs_serve.errors import quote
from eqs_serve.server.errors import NotFound
from eqs_serve.server.http.pages import REPORT_HEADERS, add_pages
from eqs_serve.server.loaded import LoadedModel
from eqs_serve.server.protocols import metadata, schemas
from eqs_serve.server.service import InferenceService
from eqs_serve.server.telemetry.metrics import Metrics


def create_routes(service: InferenceService, needs_key: bool) -> FastAPI:
    app = FastAPI(
        title="eqs-serve",
        version=__version__,
        summary="Classifies quantum circuits and rows of tables with explicit quantum surrogates.",
        openapi_url=None,
        redirect_slashes=False,
        exception_handlers={HTTPException: _explain},
    )
    app.include_router(_operations(service), tags=["operations"])
    app.include_router(_models(service))
    add_pages(app, service.registry, needs_key)
    return app


async def _explain(request: Request, error: HTTPException) -> Response:
    route = f"{request.method} {quote(request.scope['path'], 100)}"
    message = f"{route}: {error.detail.lower()}; /docs lists the routes"
    return JSONResponse({"error": message}, error.status_code, error.headers)


def _operations(service: InferenceService) -> APIRouter:
    router = APIRouter()
    readiness: Any = {503: {"model": schemas.Ready}}

    @router.get("/healthz")
    @router.get("/v2/health/live")
    async def live() -> schemas.Live:
        return schemas.Live(live=True)

    @router.get("/readyz", responses=readiness, response_model_exclude_none=True)
    @router.get("/v2/health/ready", responses=readiness, response_model_exclude_none=True)
    async def ready(response: Response) -> schemas.Ready:
        """Ready while a model is loaded and the server is not shutting down."""
        if service.is_ready:
            return schemas.Ready(ready=True)
        response.status_code = 503
        why = "the server is shutting down" if service.is_draining else "no model is loaded"
        return schemas.Ready(ready=False, error=why)

    @router.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        """Prometheus's text format, summed over all workers."""
        text = generate_latest(Metrics(service.table))
        return Response(text, media_type="text/plain; version=0.0.4")

    return router


def _models(service: InferenceService) -> APIRouter:
    router, registry = APIRouter(), service.registry

    async def find(request: Request) -> LoadedModel:
        return await registry.find(request.path_params["name"], request.path_params.get("version"))

    Found = Annotated[LoadedModel, Depends(find)]

    @router.get("/v1/models")
    async def list_models() -> schemas.ModelList:
        defaults = [listing.default for listing in registry.listings.values()]
        return schemas.ModelList(models=metadata.describe(defaults, registry, service.table))

    @router.get("/v1/models/{name}")
    @router.get("/v1/models/{name}/versions/{version}")
    async def describe_model(loaded: Found) -> schemas.ModelDescription:
        return metadata.describe([loaded], registry, service.table)[0]

    @router.get("/v1/models/{name}/report", response_class=HTMLResponse)
    @router.get("/v1/models/{name}/versions/{version}/report", response_class=HTMLResponse)
    async def report(loaded: Found) -> Response:
        """The report of the version's build."""
        model = loaded.model
        if REPORT not in model.bundle.attachments:
            raise NotFound(f"version {model.version} of {quote(model.name)} has no report")
        return HTMLResponse(model.bundle.attachments[REPORT], headers=REPORT_HEADERS)

    @router.get("/v2")
    async def server_metadata() -> schemas.ServerMetadata:
        return metadata.server()

    @router.get("/v2/models/{name}")
    @router.get("/v2/models/{name}/versions/{version}")
    async def model_metadata(loaded: Found) -> schemas.ModelMetadata:
        return metadata.tensors(loaded.model, registry)

    @router.get("/v2/models/{name}/config")
    @router.get("/v2/models/{name}/versions/{version}/config")
    async def model_config(loaded: Found) -> schemas.ModelConfig:
        """The tensors again, in the form of Triton's model configuration."""
        return metadata.config(loaded.model)

    @router.get("/v2/models/{name}/ready")
    @router.get("/v2/models/{name}/versions/{version}/ready")
    async def model_ready(loaded: Found) -> schemas.ModelReady:
        return schemas.ModelReady(name=loaded.model.name, ready=True)

    @router.post("/v2/repository/index")
    async def repository_index() -> list[schemas.IndexEntry]:
        """Every version of every model that is served, and why any is not loaded."""
        return list(metadata.index(registry))

    return router
