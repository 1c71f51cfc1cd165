"""The OpenAPI description: FastAPI's own routes, and those that the gateway answers."""

import re
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query
from fastapi.openapi.utils import get_openapi

from eqs_serve.server.http.routing import OPEN_PATHS
from eqs_serve.server.protocols import schemas

_FAILURES = {
    400: "The request, its circuit or its row is invalid.",
    403: "A page of another origin sent the request.",
    404: "No such model or version.",
    408: "The body did not arrive in time.",
    413: "The body or the batch is over a limit.",
    415: "The Content-Encoding is not gzip or deflate.",
    502: "A job on the device failed, or was not sent because of its noise or the cap on shots.",
    503: "Overloaded, or past the deadline. Retry-After says when to try again.",
    504: "The device did not answer in time.",
}
# It names a physical qubit and declares no register, so it fits a model of any width.
_CIRCUIT = "OPENQASM 3; h $0;"


def predict(body: schemas.PredictRequest, _: Annotated[schemas.PredictOptions, Query()]) -> None:
    """Send a circuit, a row or a list of either. The answer is msgpack if Accept asks for that."""


def infer(body: schemas.InferRequest) -> None:
    """Send one tensor of circuits or of rows, or one for each column. Categories go as BYTES."""


def describe(app: FastAPI, needs_key: bool, examples: dict[str, str]) -> dict[str, Any]:
    """FastAPI never calls `predict` and `infer`: it only describes them.

    `examples` has values for the parameters in paths.
    """
    router, answer = APIRouter(), schemas.Answer | schemas.BatchAnswer
    router.post("/predict", response_model=answer)(predict)
    for model in ("models/{name}", "models/{name}/versions/{version}"):
        router.post(f"/v1/{model}/predict", response_model=answer)(predict)
        router.post(f"/v2/{model}/infer", response_model=schemas.InferAnswer)(infer)
    routes = [*router.routes, *app.routes]
    about = get_openapi(title=app.title, version=app.version, summary=app.summary, routes=routes)
    for path, operations in about["paths"].items():
        _complete(path, operations, examples, needs_key and path not in OPEN_PATHS)
    shapes = about["components"]["schemas"]
    del shapes["HTTPValidationError"], shapes["ValidationError"]
    if needs_key:
        about["components"]["securitySchemes"] = {
            "bearer": {"type": "http", "scheme": "bearer"},
            "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
        }
    return about


def _complete(
    path: str, operations: dict[str, Any], examples: dict[str, str], needs_key: bool
) -> None:
    """Add what a function's signature does not tell: the gateway's failures and other formats."""
    (operation,) = operations.values()
    responses = operation["responses"]
    failures = dict(_FAILURES) if responses.pop("422", None) else {}  # Only predicting has it.
    operation.setdefault("tags", ["v2" if path.startswith("/v2") else "v1"])
    for name in re.findall(r"{(\w+)}", path):
        parameter = {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        parameter |= {"example": examples[name]} if name in examples else {}
        operation.setdefault("parameters", []).append(parameter)
        failures[404] = _FAILURES[404]
    if needs_key:
        operation["security"], failures[401] = [{"bearer": []}, {"header": []}], "No valid API key."
    content = {"application/json": {"schema": {"$ref": "#/components/schemas/Failure"}}}
    responses |= {str(k): {"description": text, "content": content} for k, text in failures.items()}
    if path.endswith("/infer"):
        binary = {"type": "string", "description": "The JSON, and then the tensors in binary."}
        responses["200"]["content"]["application/octet-stream"] = {"schema": binary}
        tensor = {"name": "qasm", "datatype": "BYTES", "shape": [1], "data": [_CIRCUIT]}
        operation["requestBody"]["content"]["application/json"]["example"] = {"inputs": [tensor]}
    if path.endswith("/predict"):
        operation["requestBody"]["content"]["application/json"]["example"] = {"qasm": _CIRCUIT}
        for formats in (responses["200"]["content"], operation["requestBody"]["content"]):
            formats["application/msgpack"] = formats["application/json"]
        file = {"type": "string", "description": "An OpenQASM file."}
        formats["text/plain"] = {"schema": file, "example": _CIRCUIT}
