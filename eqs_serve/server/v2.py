"""The Open Inference Protocol's `infer`, with Triton's extension for binary input."""

import math
from collections.abc import Sequence
from typing import Any

from eqs_serve.errors import InputError, count, quote
from eqs_serve.inference import Model, Prediction
from eqs_serve.limits import Limits
from eqs_serve.server.bodies import check_batch, parse_json
from eqs_serve.server.inquiry import NO_ENCODER, Inquiry, options_from

OUTPUTS = ("label", "scores")
_MAX_DIMENSIONS = 8


def decode(body: bytes, headers: dict[bytes, bytes], query: bytes, limits: Limits) -> Inquiry:
    length = headers.get(b"inference-header-content-length", b"%d" % len(body))
    if not (length.isdigit() and len(length) < 12 and int(length) <= len(body)):
        raise InputError(f"Inference-Header-Content-Length must be from 0 to {len(body)}")
    document = _expect(parse_json(body[: int(length)], limits), dict, "the body", "an object")
    inputs = _expect(document.get("inputs"), list, "inputs", "a list of tensors")
    if len(inputs) != 1:
        raise InputError(f"inputs must hold one tensor, qasm, not {len(inputs)}")
    tensor = _expect(inputs[0], dict, "inputs[0]", "an object")
    texts = _texts(tensor, memoryview(body)[int(length) :], limits)
    identifier = document.get("id")
    if identifier is not None:
        _expect(identifier, str, "id", "text")
    options = options_from(_parameters(document, "parameters"))
    outputs = _outputs(document.get("outputs"))
    return Inquiry(list(texts), options, all_or_nothing=True, id=identifier, outputs=outputs)


def encode(model: Model, inquiry: Inquiry, results: Sequence[Prediction | InputError]) -> Any:
    predictions = [result for result in results if isinstance(result, Prediction)]
    size = len(predictions)
    scores = [score for prediction in predictions for score in prediction.scores.values()]
    tensors = {
        "label": {"datatype": "BYTES", "shape": [size], "data": [p.label for p in predictions]},
        "scores": {"datatype": "FP64", "shape": [size, len(model.labels)], "data": scores},
    }
    answer: dict[str, Any] = {"model_name": model.name, "model_version": str(model.version)}
    if inquiry.id is not None:
        answer["id"] = inquiry.id
    return answer | {"outputs": [{"name": name, **tensors[name]} for name in inquiry.outputs]}


def _expect(value: Any, kind: type, place: str, wanted: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{place} must be {wanted}, not {quote(value)}")
    return value


def _parameters(owner: dict[str, Any], place: str) -> Any:
    parameters = owner.get("parameters")
    return {} if parameters is None else _expect(parameters, dict, place, "an object")


def _outputs(listed: Any) -> tuple[str, ...]:
    if listed is None:
        return OUTPUTS
    names = []
    for index, output in enumerate(_expect(listed, list, "outputs", "a list")):
        names.append(_expect(output, dict, f"outputs[{index}]", "an object").get("name"))
        if names[-1] not in OUTPUTS:
            raise InputError(f"outputs[{index}] is {quote(names[-1])}: ask for label or scores")
    return tuple(dict.fromkeys(names)) or OUTPUTS


def _texts(tensor: dict[str, Any], binary: memoryview, limits: Limits) -> list[bytes]:
    name, datatype, shape = tensor.get("name"), tensor.get("datatype"), tensor.get("shape")
    if name != "qasm":
        raise InputError(
            NO_ENCODER if name == "features" else f"the input is qasm, not {quote(name)}"
        )
    if datatype != "BYTES":
        raise InputError(f"qasm must have datatype BYTES, not {quote(datatype)}")
    if not (
        isinstance(shape, list)
        and len(shape) <= _MAX_DIMENSIONS
        and all(type(size) is int and size >= 0 for size in shape)
    ):
        raise InputError(f"qasm's shape must be a list of sizes, such as [1], not {quote(shape)}")
    size = math.prod(shape)
    check_batch(size, limits)
    declared = _parameters(tensor, "inputs[0].parameters").get("binary_data_size", 0)
    if declared != len(binary):
        follow = count(len(binary), "byte")
        raise InputError(
            f"binary_data_size is {quote(declared)}, and the JSON has {follow} after it"
        )
    texts = _split(binary, size) if binary else _flatten(tensor.get("data", []), _MAX_DIMENSIONS)
    if len(texts) != size:
        raise InputError(f"qasm has shape {shape}, and data for {count(len(texts), 'circuit')}")
    return texts


def _split(binary: memoryview, size: int) -> list[bytes]:
    """Each string stands behind its length, a little-endian uint32."""
    texts: list[bytes] = []
    while binary:
        end = 4 + int.from_bytes(binary[:4], "little")
        if len(texts) == size:
            raise InputError(f"the binary data goes on after the shape's {count(size, 'circuit')}")
        if end > len(binary):
            raise InputError(f"the binary data ends in the middle of qasm[{len(texts)}]")
        texts.append(bytes(binary[4:end]))
        binary = binary[end:]
    return texts


def _flatten(data: Any, depth: int) -> list[bytes]:
    if isinstance(data, str):
        return [data.encode()]
    if not isinstance(data, list) or depth == 0:
        raise InputError(f"qasm's data must be a list of texts, and holds {quote(data)}")
    return [text for item in data for text in _flatten(item, depth - 1)]
