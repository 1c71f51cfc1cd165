"""The Open Inference Protocol's `infer` over HTTP, with Triton's extension for binary tensors."""

from typing import Any

import orjson

from eqs_serve.cancellation import checked
from eqs_serve.errors import InputError, count, quote
from eqs_serve.inference import Model
from eqs_serve.server.protocols import Headers, tensors
from eqs_serve.server.protocols.bodies import JSON, parse_json
from eqs_serve.server.protocols.tensors import Tensor
from eqs_serve.server.request import InferenceRequest, Results, options_from

_BINARY = b"content-type: application/octet-stream\r\ninference-header-content-length: %d\r\n"


def decode(body: bytes, headers: Headers, query: bytes, model: Model) -> InferenceRequest:
    length = headers.get(b"inference-header-content-length", b"%d" % len(body))
    if not (length.isdigit() and len(length) < 12 and int(length) <= len(body)):
        raise InputError(f"Inference-Header-Content-Length must be from 0 to {len(body)}")
    document = _expect(parse_json(body[: int(length)], model), dict, "the body", "an object")
    inputs = _inputs(document.get("inputs"), memoryview(body)[int(length) :])
    items, item_name = tensors.read_inputs(inputs, model)
    identifier = document.get("id")
    if identifier is not None:
        _expect(identifier, str, "id", "text")
    parameters = _parameters(document, "parameters")
    request = InferenceRequest(items, options_from(parameters), item_name=item_name, id=identifier)
    request.outputs, request.binary_outputs = _outputs(document.get("outputs"), parameters, model)
    return request


def encode(
    model: Model, request: InferenceRequest, results: Results, headers: Headers
) -> tuple[bytes, bytes]:
    answer: dict[str, Any] = {"model_name": model.name, "model_version": str(model.version)}
    if request.id is not None:
        answer["id"] = request.id
    if parameters := tensors.parameters_of(results):
        answer["parameters"] = parameters
    answer["outputs"], parts = [], []
    for output in tensors.write_outputs(model, request.outputs, results):
        entry = {"name": output.name, "datatype": output.datatype, "shape": output.shape}
        if output.name in request.binary_outputs:
            parts.append(tensors.pack(output))
            entry["parameters"] = {"binary_data_size": len(parts[-1])}
        else:
            entry["data"] = output.data
        answer["outputs"].append(entry)
    head = orjson.dumps(answer)
    return (_BINARY % len(head), b"".join([head, *parts])) if parts else (JSON, head)


def _inputs(listed: Any, binary: memoryview) -> list[Tensor]:
    """Each tensor that declares a size takes the next bytes of those after the JSON."""
    inputs, end = [], 0
    for index, entry in enumerate(checked(_expect(listed, list, "inputs", "a list of tensors"))):
        place = f"inputs[{index}]"
        _expect(entry, dict, place, "an object")
        size = _parameters(entry, f"{place}.parameters").get("binary_data_size", 0)
        if type(size) is not int or size < 0:
            raise InputError(f"{place}'s binary_data_size must be a size, not {quote(size)}")
        about = entry.get("name"), entry.get("datatype"), entry.get("shape")
        inputs.append(Tensor(*about, entry.get("data", []), binary[end : end + size]))
        end += size
    if end != len(binary):
        follow = count(len(binary), "byte")
        raise InputError(f"binary_data_size is {end:,} in all, and the JSON has {follow} after it")
    return inputs


def _outputs(
    listed: Any, parameters: dict[str, Any], model: Model
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The outputs that are asked for, and those that go in binary."""
    by_default = _flag(parameters, "binary_data_output", False)
    names, binary = [], []
    listed = [] if listed is None else _expect(listed, list, "outputs", "a list")
    for index, entry in enumerate(checked(listed)):
        names.append(_expect(entry, dict, f"outputs[{index}]", "an object").get("name"))
        if _flag(_parameters(entry, f"outputs[{index}].parameters"), "binary_data", by_default):
            binary.append(names[-1])
    chosen = tensors.choose_outputs(names, model)
    if by_default and not names:
        binary += chosen
    if binary and "warnings" not in chosen:  # Should any come, they go as the others do.
        binary.append("warnings")
    return chosen, tuple(binary)


def _expect(value: Any, kind: type, place: str, wanted: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{place} must be {wanted}, not {quote(value)}")
    return value


def _parameters(owner: dict[str, Any], place: str) -> Any:
    parameters = owner.get("parameters")
    return {} if parameters is None else _expect(parameters, dict, place, "an object")


def _flag(parameters: dict[str, Any], name: str, default: bool) -> bool:
    value = parameters.get(name)
    return default if value is None else bool(_expect(value, bool, name, "true or false"))
