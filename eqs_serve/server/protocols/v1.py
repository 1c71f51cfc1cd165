"""Our own protocol: a circuit, a row or a list of either, as JSON, msgpack or the bare file."""

import re
from typing import Any
from urllib.parse import parse_qsl

import msgpack
import orjson

from eqs_serve.cancellation import checked
from eqs_serve.errors import InputError, QasmError, quote
from eqs_serve.inference import Model, Prediction
from eqs_serve.qasm.source import to_utf8
from eqs_serve.server import request as requests
from eqs_serve.server.protocols import Headers, bodies
from eqs_serve.server.request import (
    OPTION_NAMES,
    InferenceRequest,
    Results,
    check_batch,
    options_from,
)

_FIELDS = ("qasm", "features", "row", *OPTION_NAMES)
_QUERY_TYPES = {"shots": int, "seed": int, "confidence": float, "standard_error": float}
# No circuit starts as any of these do, so the content type, which curl gets wrong, is not needed.
_JSON_START = re.compile(rb'\s{0,4096}[{\["]')
_MSGPACK_STARTS = bodies.MSGPACK_MAPS | bodies.MSGPACK_LISTS


def decode(body: bytes, headers: Headers, query: bytes, model: Model) -> InferenceRequest:
    if not body:
        raise InputError('the body is empty: send a circuit, or {"qasm": ...} as JSON or msgpack')
    values = _parse_query(query) if query else {}
    if body[0] in _MSGPACK_STARTS:
        document = bodies.parse_msgpack(body, model)
    elif _JSON_START.match(body := to_utf8(body)):
        document = bodies.parse_json(body, model)
    elif headers.get(b"content-type", b"").startswith(b"multipart/") and body.startswith(b"--"):
        raise InputError("the body is a form: send the file itself, as curl --data-binary @FILE")
    else:
        return InferenceRequest([body], options_from(values), is_batch=False)
    if not isinstance(document, dict):
        raise InputError(f'the body must be an object, {{"qasm": ...}}, not {quote(document)}')
    for key in document:
        if key not in _FIELDS:
            raise InputError(f"{quote(key)} is not a field: use {', '.join(_FIELDS)}")
    options, qasm = options_from(values | document), document.get("qasm")
    if (text := document.get("row")) is not None:
        if qasm is not None or document.get("features") is not None:
            raise InputError("send a row's text without qasm or features")
        return InferenceRequest([requests.pasted_row(text, model)], options, is_batch=False)
    if (features := document.get("features")) is not None:
        if qasm is not None:
            raise InputError("send either qasm or features, not both")
        encoder = requests.encoder_of(model)
        if not _is_table(features):
            return InferenceRequest([encoder.check(features)], options, is_batch=False)
        check_batch(len(features), model.limits)
        return InferenceRequest(requests.check_rows(features, encoder), options)
    if isinstance(qasm, list):
        check_batch(len(qasm), model.limits)
        return InferenceRequest([_text(item) for item in checked(qasm)], options)
    if qasm is None and model.bundle.encoder:
        raise InputError("the request needs features, a row of a table, or a circuit as qasm")
    if not isinstance(qasm, str | bytes):
        found = f"not {quote(qasm)}" if "qasm" in document else "and is missing"
        raise InputError(f"qasm must be a circuit's text or a list of them, {found}")
    return InferenceRequest([_text(qasm)], options, is_batch=False)


def encode(
    model: Model, request: InferenceRequest, results: Results, headers: Headers
) -> tuple[bytes, bytes]:
    answer: dict[str, Any] = {"model": model.name, "version": model.version}
    if request.is_batch:
        answer["predictions"] = [_fields(result) for result in checked(results)]
    else:
        answer |= _fields(results[0])
    if b"msgpack" in headers.get(b"accept", b""):
        return bodies.MSGPACK, msgpack.packb(answer)
    return bodies.JSON, orjson.dumps(answer)


def _fields(result: Prediction | InputError) -> dict[str, Any]:
    if isinstance(result, Prediction):
        return result.to_dict()
    if isinstance(result, QasmError):
        return {"error": str(result), "qasm": {"reason": result.reason, "line": result.line}}
    return {"error": str(result)}


def _is_table(features: object) -> bool:
    """Told by the first item that is a number or a row. A list with neither is one row."""
    if not isinstance(features, list):
        return False
    telling = (item for item in features if isinstance(item, float | int | list | dict))
    return isinstance(next(telling, None), list | dict)


def _text(item: object) -> bytes | InputError:
    if isinstance(item, str):
        return item.encode()
    if isinstance(item, bytes):
        return item
    return InputError(f"a circuit must be text, not {quote(item)}")


def _parse_query(query: bytes) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, text in parse_qsl(query.decode("latin-1"), keep_blank_values=True):
        if name not in OPTION_NAMES:
            raise InputError(f"{quote(name)} is not an option: use {', '.join(OPTION_NAMES)}")
        try:
            values[name] = _QUERY_TYPES.get(name, str)(text)
        except ValueError:
            values[name] = text  # `Options` says what is wrong with it.
    return values
