"""Which requests predict, and in which protocol."""

import re
from functools import lru_cache
from importlib.resources import files
from typing import NamedTuple
from urllib.parse import unquote

from eqs_serve.errors import InputError
from eqs_serve.server.protocols import RestProtocol, v1, v2

PAGE_FILES = [file.name for file in files(__package__).joinpath("page").iterdir()]
# Probes cannot carry a key, and neither the page nor the API's description holds a secret.
OPEN_PATHS = frozenset(
    {"/healthz", "/readyz", "/v2/health/live", "/v2/health/ready"}
    | {"/", "/openapi.json", *(f"/{name}" for name in PAGE_FILES)}
    | {"/docs", "/docs/swagger.js", "/docs/swagger.css"}
)
_FIRST_PARTS = {path.split("/")[1] for path in OPEN_PATHS} | {"v1", "predict", "metrics"}
_URL = re.compile(rb"(?:https?://[^/?#]*)?([^?#]*)\??([^#]*)", re.IGNORECASE)
_MODEL = r"/models/([^/]+)(?:/versions/([^/]+))?"
_PROTOCOLS: dict[str, RestProtocol] = {rf"(?:/v1{_MODEL})?/predict": v1, rf"/v2{_MODEL}/infer": v2}


class Route(NamedTuple):
    path: str
    query: bytes
    protocol: RestProtocol | None = None  # None for a route of FastAPI's
    target: tuple[str | None, str | None] = None, None  # the model's name and version


@lru_cache(64)
def route_of(url: bytes, root_path: str) -> Route:
    """A proxy may have stripped `root_path` from the URL, or not."""
    if not (parts := _URL.match(url)) or not parts[1].isascii():
        raise InputError("the request's URL is not valid")
    path, query = unquote(parts[1] or b"/"), parts[2]
    rest = path.removeprefix(root_path)
    if rest.startswith("/") and rest.split("/")[1] in _FIRST_PARTS:
        path = rest
    for pattern, protocol in _PROTOCOLS.items():
        if match := re.fullmatch(pattern, path):
            return Route(path, query, protocol, (match[1], match[2]))
    return Route(path, query)
