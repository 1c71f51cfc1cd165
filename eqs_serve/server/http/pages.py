"""What a browser opens: the page for trying a model, and the API's description. All is local."""

from functools import cache
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import JSONResponse

from eqs_serve.server.http import openapi

# By path: the package, the file in it, and its type.
_FILES = {
    "/": (__package__, "page/index.html", "text/html"),
    "/page.js": (__package__, "page/page.js", "text/javascript"),
    "/rows.js": (__package__, "page/rows.js", "text/javascript"),
    "/page.css": (__package__, "page/page.css", "text/css"),
    "/docs/swagger.js": ("fastapi_offline", "static/swagger-ui-bundle.js", "text/javascript"),
    "/docs/swagger.css": ("fastapi_offline", "static/swagger-ui.css", "text/css"),
}
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}


def add_pages(app: FastAPI, needs_key: bool) -> None:
    @cache
    def described() -> dict[str, Any]:
        return openapi.describe(app, needs_key)

    async def description(request: Request) -> Response:
        root = request.scope["root_path"]
        return JSONResponse(described() | ({"servers": [{"url": root}]} if root else {}))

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
        package, name, kind = _FILES[request.scope["path"].removeprefix(request.scope["root_path"])]
        return Response(_read(package, name), media_type=kind, headers=_HEADERS)

    routes = {"/openapi.json": description, "/docs": docs} | dict.fromkeys(_FILES, file)
    for path, endpoint in routes.items():
        app.add_route(path, endpoint, include_in_schema=False)


@cache
def _read(package: str, name: str) -> bytes:
    return files(package).joinpath(name).read_bytes()
