"""Our own protocol: a circuit or a list of them, as JSON, msgpack or the bare file."""

import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import parse_qsl

from eqs_serve.errors import InputError, quote
from eqs_serve.inference import Model, Prediction
from eqs_serve.limits import Limits
from eqs_serve.qasm.source import to_utf8
from eqs_serve.server.bodies import check_batch, parse_json, parse_msgpack
from eqs_serve.server.inquiry import NO_ENCODER, OPTION_NAMES, Inquiry, options_from

_FIELDS = frozenset({"qasm", *OPTION_NAMES})
_QUERY_TYPES = {"shots": int, "seed": int, "confidence": float}
# No circuit starts as any of these do, so the content type, which curl gets wrong, is not needed.
_JSON_START = re.compile(rb'\s{0,4096}[{\["]')
_MSGPACK_STARTS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])


def decode(body: bytes, headers: dict[bytes, bytes], query: bytes, limits: Limits) -> Inquiry:
    if not body:
        raise InputError('the body is empty: send a circuit, or {"qasm": ...} as JSON or msgpack')
    values = _parse_query(query) if query else {}
    if body[0] in _MSGPACK_STARTS:
        document = parse_msgpack(body, limits)
    elif _JSON_START.match(body := to_utf8(body)):
        document = parse_json(body, limits)
    elif headers.get(b"content-type", b"").startswith(b"multipart/") and body.startswith(b"--"):
        raise InputError("the body is a form: send the file itself, as curl --data-binary @FILE")
    else:
        return Inquiry([body], options_from(values), is_batch=False)
    if not isinstance(document, dict):
        raise InputError(f'the body must be an object, {{"qasm": ...}}, not {quote(document)}')
    if not document.keys() <= _FIELDS:
        if "features" in document:
            raise InputError(NO_ENCODER)
        unknown = quote(next(key for key in document if key not in _FIELDS))
        raise InputError(f"{unknown} is not a field: use qasm, {', '.join(OPTION_NAMES)}")
    options, qasm = options_from(values | document), document.get("qasm")
    if isinstance(qasm, list):
        check_batch(len(qasm), limits)
        return Inquiry([_text(item) for item in qasm], options)
    if not isinstance(qasm, str | bytes):
        found = f"not {quote(qasm)}" if "qasm" in document else "and is missing"
        raise InputError(f"qasm must be a circuit's text or a list of them, {found}")
    return Inquiry([_text(qasm)], options, is_batch=False)


def encode(model: Model, inquiry: Inquiry, results: Sequence[Prediction | InputError]) -> Any:
    answers = [
        result.to_dict() if isinstance(result, Prediction) else {"error": str(result)}
        for result in results
    ]
    if inquiry.is_batch:
        return {"model": model.name, "version": model.version, "predictions": answers}
    return {"model": model.name, "version": model.version, **answers[0]}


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
