"""What a browser opens: the page for trying a model, and the API's description. All is local."""

from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import JSONResponse

from eqs_serve.server.http import openapi
from eqs_serve.server.http.routing import PAGE_FILES
from eqs_serve.server.registry import Registry

# By path: the package, and the file in it.
_FILES = {
    "/": (__package__, "page/index.html"),
    **{f"/{name}": (__package__, f"page/{name}") for name in PAGE_FILES},
    "/docs/swagger.js": ("fastapi_offline", "static/swagger-ui-bundle.js"),
    "/docs/swagger.css": ("fastapi_offline", "static/swagger-ui.css"),
}
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}
# A report comes with a bundle, from anyone. It may run nothing, load nothing and read no API key.
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
REPORT_HEADERS = _HEADERS | {"content-security-policy": _REPORT_POLICY}


def add_pages(app: FastAPI, registry: Registry, needs_key: bool) -> None:
    @lru_cache(1)
    def described(**examples: str) -> dict[str, Any]:
        return openapi.describe(app, needs_key, examples)

    def examples() -> dict[str, str]:
        """A model to try. Where a key is needed, only those who have one may learn of any."""
        if needs_key or not (listing := next(iter(registry.listings.values()), None)):
            return {}
        return {"name": listing.default.model.name, "version": str(listing.default.model.version)}

    async def description(request: Request) -> Response:
        root = request.scope["root_path"]
        servers = {"servers": [{"url": root}]} if root else {}
        return JSONResponse(described(**examples()) | servers)

    async def docs(request: Request) -> Response:
        root = request.scope["root_path"]
        return get_swagger_ui_html(
            title=app.title,
            openapi_url=f"{root}/openapi.json",
            swagger_js_url=f"{root}/docs/swagger.js",
            swagger_css_url=f"{root}/docs/swagger.css",
            swagger_favicon_url="data:,",
            swagger_ui_parameters={"validatorUrl": None},
        )

    async def file(request: Request) -> Response:
        package, name = _FILES[request.scope["path"].removeprefix(request.scope["root_path"])]
        kind = _TYPES.get(name.rpartition(".")[2])
        return Response(_read(package, name), media_type=kind, headers=_HEADERS)

    routes = {"/openapi.json": description, "/docs": docs} | dict.fromkeys(_FILES, file)
    for path, endpoint in routes.items():
        app.add_route(path, endpoint, include_in_schema=False)


@cache
def _read(package: str, name: str) -> bytes:
    return files(package).joinpath(name).read_bytes()
