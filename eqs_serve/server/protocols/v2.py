"""The Open Inference Protocol's `infer`, with Triton's extension for binary input."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import orjson

from eqs_serve.cancellation import checked, checkpoint
from eqs_serve.encoders import Column, FeatureEncoder
from eqs_serve.errors import InputError, count, quote
from eqs_serve.inference import Model, Prediction
from eqs_serve.server import request as requests
from eqs_serve.server.protocols import Headers
from eqs_serve.server.protocols.bodies import JSON, parse_json
from eqs_serve.server.request import InferenceRequest, Input, Results, check_batch, check_rows

NUMBER_TYPES = {
    **{f"FP{8 * size}": np.dtype(f"<f{size}") for size in (8, 4, 2)},
    **{f"INT{8 * size}": np.dtype(f"<i{size}") for size in (8, 4, 2, 1)},
    **{f"UINT{8 * size}": np.dtype(f"<u{size}") for size in (8, 4, 2, 1)},
}
FEATURE_TYPES = (*NUMBER_TYPES, "BYTES")
_MAX_DIMENSIONS = 8
_WARNINGS: dict[str, tuple[str, list[int]]] = {"warnings": ("BYTES", [])}  # one line for each
_MISSING = frozenset({"None", "<NA>", "NaT"})  # as Python and pandas print a missing cell
_NUMBERS = Column(typical=0.0)


def outputs_of(model: Model) -> dict[str, tuple[str, list[int]]]:
    """The fields of a `Prediction` that are tensors, with the datatype and the shape of one."""
    kinds = {"label": ("BYTES", []), "scores": ("FP64", [len(model.labels)])}
    outputs = {name: kinds.get(name, ("FP64", [])) for name in model.task.outputs}
    encoder = model.bundle.encoder
    return outputs | _WARNINGS if encoder and encoder.columns else outputs


def decode(body: bytes, headers: Headers, query: bytes, model: Model) -> InferenceRequest:
    length = headers.get(b"inference-header-content-length", b"%d" % len(body))
    if not (length.isdigit() and len(length) < 12 and int(length) <= len(body)):
        raise InputError(f"Inference-Header-Content-Length must be from 0 to {len(body)}")
    document = _expect(parse_json(body[: int(length)], model), dict, "the body", "an object")
    inputs = _expect(document.get("inputs"), list, "inputs", "a list of tensors")
    if len(inputs) != 1:
        raise InputError(f"inputs must hold one tensor, qasm or features, not {len(inputs)}")
    tensor = _expect(inputs[0], dict, "inputs[0]", "an object")
    name, binary = tensor.get("name"), memoryview(body)[int(length) :]
    if name not in ("qasm", "features"):
        raise InputError(f"the input is qasm or features, not {quote(name)}")
    declared = _parameters(tensor, "inputs[0].parameters").get("binary_data_size", 0)
    if declared != len(binary):
        follow = count(len(binary), "byte")
        raise InputError(
            f"binary_data_size is {quote(declared)}, and the JSON has {follow} after it"
        )
    read, item_name = (_texts, "qasm[{}]") if name == "qasm" else (_rows, "row {}")
    items = read(tensor, binary, model)
    identifier = document.get("id")
    if identifier is not None:
        _expect(identifier, str, "id", "text")
    options = requests.options_from(_parameters(document, "parameters"))
    outputs = _requested(document.get("outputs"), outputs_of(model))
    return InferenceRequest(items, options, item_name=item_name, id=identifier, outputs=outputs)


def encode(
    model: Model, request: InferenceRequest, results: Results, headers: Headers
) -> tuple[bytes, bytes]:
    answer: dict[str, Any] = {"model_name": model.name, "model_version": str(model.version)}
    if request.id is not None:
        answer["id"] = request.id
    answer["outputs"], outputs, names = [], outputs_of(model) | _WARNINGS, request.outputs
    if "warnings" not in names and any(isinstance(r, Prediction) and r.warnings for r in results):
        names += ("warnings",)  # whether asked for or not
    for name in names:
        (datatype, shape), data = outputs[name], [getattr(result, name) for result in results]
        if name == "warnings":
            data = ["\n".join(texts) for texts in data]
        elif shape:
            data = [value for by_label in data for value in by_label.values()]
        tensor = {"name": name, "datatype": datatype, "shape": [len(results), *shape], "data": data}
        answer["outputs"].append(tensor)
    return JSON, orjson.dumps(answer)


def _expect(value: Any, kind: type, place: str, wanted: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{place} must be {wanted}, not {quote(value)}")
    return value


def _parameters(owner: dict[str, Any], place: str) -> Any:
    parameters = owner.get("parameters")
    return {} if parameters is None else _expect(parameters, dict, place, "an object")


def _requested(listed: Any, known: Collection[str]) -> tuple[str, ...]:
    names, listed = dict[str, None](), [] if listed is None else listed
    for index, output in enumerate(_expect(listed, list, "outputs", "a list")):
        name = _expect(output, dict, f"outputs[{index}]", "an object").get("name")
        if name not in tuple(known):
            raise InputError(f"outputs[{index}] is {quote(name)}: ask for {' or '.join(known)}")
        names[name] = None
    return tuple(names or (name for name in known if name != "warnings"))


def _shape(tensor: dict[str, Any]) -> list[int]:
    name, shape = tensor["name"], tensor.get("shape")
    if not (
        isinstance(shape, list)
        and len(shape) <= _MAX_DIMENSIONS
        and all(type(size) is int and size >= 0 for size in shape)
    ):
        raise InputError(f"{name}'s shape must be a list of sizes, such as [1], not {quote(shape)}")
    return shape


def _rows(tensor: dict[str, Any], binary: memoryview, model: Model) -> list[Input | InputError]:
    encoder, datatype, shape = requests.encoder_of(model), tensor.get("datatype"), _shape(tensor)
    if datatype not in FEATURE_TYPES:
        wanted = ", ".join(FEATURE_TYPES)
        raise InputError(f"features must have a datatype among {wanted}, not {quote(datatype)}")
    columns = _columns(encoder, shape)
    width = len(columns)
    if len(shape) > 2 or shape[-1:] != [width]:
        raise InputError(f"features must have shape [{width}] or [rows, {width}], not {shape}")
    num_rows = math.prod(shape[:-1])
    check_batch(num_rows, model.limits)
    rows: list[Any]
    if not binary:
        rows = _listed_rows(tensor, num_rows, width)
    elif datatype == "BYTES":
        cells = (cell.decode(errors="replace") for cell in _split(binary, tensor, "cell"))
        rows = list(iter(lambda: list(islice(cells, width)), []))
    else:
        kind = NUMBER_TYPES[datatype]
        if len(binary) != (size := num_rows * width * kind.itemsize):
            raise InputError(f"{shape} of {datatype} takes {size:,} bytes, not {len(binary):,}")
        rows = list(np.frombuffer(binary, kind).reshape(-1, width))
    for row in checked(rows) if datatype == "BYTES" else ():
        if isinstance(row, list) and len(row) == width:
            row[:] = map(_cell, row, columns)
    return check_rows(rows, encoder)


def _columns(encoder: FeatureEncoder, shape: list[int]) -> Sequence[Column]:
    """Those of a tensor's rows, which may leave out all that are not used."""
    if encoder.columns is None:
        return [_NUMBERS] * encoder.num_features
    used = [column for column in encoder.columns if column.is_used]
    return used if shape[-1:] == [len(used)] else encoder.columns


def _listed_rows(tensor: dict[str, Any], num_rows: int, width: int) -> list[Any]:
    data: list[Any] = _expect(
        tensor.get("data", []), list, "the features' data", "a list of numbers or texts"
    )
    is_nested = bool(data) and isinstance(data[0], list)
    if len(data) != (num_rows if is_nested else num_rows * width):
        cell = "cell" if tensor["datatype"] == "BYTES" else "number"
        found = count(len(data), "row" if is_nested else cell)
        raise InputError(f"features has shape {tensor['shape']}, and data of {found}")
    if is_nested:
        return data
    rows = [data[start : start + width] for start in range(0, len(data), width)]
    data.clear()
    return rows


def _cell(text: Any, column: Column) -> Any:
    """Undo `str`, which a client applies to every cell of a BYTES tensor."""
    if not isinstance(text, str) or (column.categories and text in column.categories):
        return text
    try:
        number = float(text)
    except ValueError:
        return None if text in _MISSING else text
    # Among categories, 3.0 is the code 3 from a column of floats, and 03 is a name of its own.
    return number if column.categories is None or repr(number) == text else text


def _texts(tensor: dict[str, Any], binary: memoryview, model: Model) -> list[Input | InputError]:
    if (datatype := tensor.get("datatype")) != "BYTES":
        raise InputError(f"qasm must have datatype BYTES, not {quote(datatype)}")
    shape = _shape(tensor)
    size = math.prod(shape)
    check_batch(size, model.limits)
    if binary:
        return [*_split(binary, tensor, "circuit")]
    texts = _flatten(tensor.get("data", []), _MAX_DIMENSIONS)
    if len(texts) != size:
        raise InputError(f"qasm has shape {shape}, and data for {count(len(texts), 'circuit')}")
    return [*texts]


def _split(binary: memoryview, tensor: dict[str, Any], noun: str) -> Iterator[bytes]:
    """A BYTES tensor's items. Each stands behind its length, a little-endian uint32."""
    size = math.prod(tensor["shape"])
    for index in checked(range(size)):
        end = 4 + int.from_bytes(binary[:4], "little")
        if end > len(binary):
            where = "in the middle of" if binary else "before"
            raise InputError(f"the binary data ends {where} {tensor['name']}[{index}]")
        yield bytes(binary[4:end])
        binary = binary[end:]
    if binary:
        raise InputError(f"the binary data goes on after the shape's {count(size, noun)}")


def _flatten(data: Any, depth: int) -> list[bytes]:
    if isinstance(data, str):
        return [data.encode()]
    if not isinstance(data, list) or depth == 0:
        raise InputError(f"qasm's data must be a list of texts, and holds {quote(data)}")
    checkpoint()
    return [text for item in data for text in _flatten(item, depth - 1)]
