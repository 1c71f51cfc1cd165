"""The Open Inference Protocol's tensors, whether they came over HTTP or gRPC."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from eqs_serve.cancellation import checked, checkpoint
from eqs_serve.encoders import Column, FeatureEncoder
from eqs_serve.errors import InputError, count, quote
from eqs_serve.inference import Model, Prediction
from eqs_serve.inference.prediction import job_ids_of
from eqs_serve.server.request import Input, Results, check_batch, check_rows, encoder_of

NUMBER_TYPES = {
    **{f"FP{8 * size}": np.dtype(f"<f{size}") for size in (8, 4, 2)},
    **{f"INT{8 * size}": np.dtype(f"<i{size}") for size in (8, 4, 2, 1)},
    **{f"UINT{8 * size}": np.dtype(f"<u{size}") for size in (8, 4, 2, 1)},
}
FEATURE_TYPES = (*NUMBER_TYPES, "BYTES")
COLUMN_TYPES = (*FEATURE_TYPES, "BOOL")
_MAX_DIMENSIONS = 8
_WARNINGS: dict[str, tuple[str, list[int]]] = {"warnings": ("BYTES", [])}  # one line for each
_FAMILIARITY: dict[str, tuple[str, list[int]]] = {"familiarity": ("FP64", [])}
_MISSING = frozenset({"None", "<NA>", "NaT"})  # as Python and pandas print a missing cell
_NUMBERS = Column(typical=0.0)
_NO_BYTES = memoryview(b"")


@dataclass(slots=True)
class Tensor:
    """An input's fields are as the client sent them, and are checked when it is read."""

    name: Any
    datatype: Any
    shape: Any
    data: Any  # a list, flat or nested
    binary: memoryview = _NO_BYTES  # in place of `data`


def read_inputs(tensors: Sequence[Tensor], model: Model) -> tuple[list[Input | InputError], str]:
    """A request's circuits or rows, and what a message calls one of them."""
    if not tensors:
        raise InputError("inputs must hold one tensor, qasm or features, or one for each column")
    if len(tensors) == 1 and tensors[0].name == "qasm":
        return _texts(tensors[0], model), "qasm[{}]"
    is_table = len(tensors) == 1 and tensors[0].name == "features"
    rows = _rows(tensors[0], model) if is_table else _rows_of_columns(tensors, model)
    return check_rows(rows, encoder_of(model)), "row {}"


def outputs_of(model: Model) -> dict[str, tuple[str, list[int]]]:
    """The fields of a `Prediction` that are tensors, with the datatype and the shape of one."""
    kinds = {"label": ("BYTES", []), "scores": ("FP64", [len(model.labels)])}
    outputs = {name: kinds.get(name, ("FP64", [])) for name in model.task.outputs}
    encoder = model.bundle.encoder
    outputs |= _FAMILIARITY if model.bundle.familiarity else {}
    return outputs | _WARNINGS if encoder and encoder.columns else outputs


def choose_outputs(names: Sequence[Any], model: Model) -> tuple[str, ...]:
    """Those that a request names, or else those of the task."""
    known = tuple(outputs_of(model))
    for index, name in enumerate(checked(names)):
        if name not in known:
            raise InputError(f"outputs[{index}] is {quote(name)}: ask for {' or '.join(known)}")
    return tuple(dict.fromkeys(names) or model.task.outputs)


def write_outputs(model: Model, names: tuple[str, ...], results: Results) -> Iterator[Tensor]:
    """Those named, with flat data. Any warnings follow, whether asked for or not."""
    outputs = outputs_of(model) | _WARNINGS
    if "warnings" not in names and any(isinstance(r, Prediction) and r.warnings for r in results):
        names += ("warnings",)
    for name in names:
        (datatype, shape), data = outputs[name], [getattr(result, name) for result in results]
        if name == "warnings":
            data = ["\n".join(texts) for texts in data]
        elif name == "familiarity":
            data = [math.nan if share is None else share for share in data]
        elif shape:
            data = [value for by_label in data for value in by_label.values()]
        yield Tensor(name, datatype, [len(results), *shape], data)


def parameters_of(results: Results) -> dict[str, str]:
    """An answer's device and its jobs. A parameter holds no list, so spaces separate the ids."""
    first = results[0] if results else None
    if not isinstance(first, Prediction) or first.backend is None:
        return {}
    ids = job_ids_of(result for result in results if isinstance(result, Prediction))
    return {"backend": first.backend, "job_ids": " ".join(ids)}


def pack(output: Tensor) -> bytes:
    """The binary form: little-endian numbers, or each text behind its length as a uint32."""
    if output.datatype != "BYTES":
        return np.array(output.data, NUMBER_TYPES[output.datatype]).tobytes()
    texts = (text.encode() for text in output.data)
    return b"".join(len(text).to_bytes(4, "little") + text for text in texts)


def _shape(tensor: Tensor, title: str) -> list[int]:
    shape = tensor.shape
    if not (
        isinstance(shape, list)
        and len(shape) <= _MAX_DIMENSIONS
        and all(type(size) is int and size >= 0 for size in shape)
    ):
        raise InputError(
            f"{title}'s shape must be a list of sizes, such as [1], not {quote(shape)}"
        )
    return shape


def _texts(tensor: Tensor, model: Model) -> list[Input | InputError]:
    if tensor.datatype != "BYTES":
        raise InputError(f"qasm must have datatype BYTES, not {quote(tensor.datatype)}")
    size = math.prod(_shape(tensor, "qasm"))
    check_batch(size, model.limits)
    if tensor.binary:
        return [*_split(tensor, "qasm", "circuit")]
    texts = _flatten(tensor.data, _MAX_DIMENSIONS)
    if len(texts) != size:
        found = count(len(texts), "circuit")
        raise InputError(f"qasm has shape {tensor.shape}, and data for {found}")
    return [*texts]


def _rows(tensor: Tensor, model: Model) -> list[Any]:
    encoder, shape = encoder_of(model), _shape(tensor, "features")
    _check_datatype(tensor, "features", FEATURE_TYPES)
    columns = _columns(encoder)
    if shape[-1:] == [len(used := [column for column in columns if column.is_used])]:
        columns = used
    width = len(columns)
    if len(shape) > 2 or shape[-1:] != [width]:
        raise InputError(f"features must have shape [{width}] or [rows, {width}], not {shape}")
    check_batch(math.prod(shape[:-1]), model.limits)
    return _table(tensor, "features", columns)


def _rows_of_columns(tensors: Sequence[Tensor], model: Model) -> list[Any]:
    """As in a row that is sent as an object, names that the model does not use are ignored."""
    by_name: dict[str, Tensor] = {}
    for index, tensor in enumerate(checked(tensors)):
        if not isinstance(tensor.name, str):
            raise InputError(f"inputs[{index}].name must be text, not {quote(tensor.name)}")
        if by_name.setdefault(tensor.name, tensor) is not tensor:
            raise InputError(f"inputs[{index}] is a second tensor named {quote(tensor.name)}")
    encoder = model.bundle.encoder
    numbers = range(1, encoder.num_features + 1) if encoder else ()
    names = (encoder and encoder.names) or [*map(str, numbers)]
    if encoder is None or by_name.keys().isdisjoint(names):
        wanted = "one tensor, qasm"
        wanted += (
            f" or features, or one for each column, such as {quote(names[0])}" if names else ""
        )
        raise InputError(f"inputs must hold {wanted}, not {', '.join(map(quote, [*by_name][:3]))}")
    cells: dict[int, list[Any]] = {}
    for index, (name, column) in enumerate(checked(zip(names, _columns(encoder), strict=True))):
        if not column.is_used:
            continue
        if name not in by_name:
            raise InputError(f"inputs has no tensor for {encoder.title(index)}")
        cells[index] = _cells(by_name[name], encoder.title(index), column, model)
        if len(cells[index]) != len(cells[first := next(iter(cells))]):
            raise InputError(
                f"{encoder.title(index)} has {count(len(cells[index]), 'row')}, "
                f"and {encoder.title(first)} has {len(cells[first]):,}"
            )
    return [list(row) for row in checked(zip(*cells.values(), strict=True))]


def _cells(tensor: Tensor, title: str, column: Column, model: Model) -> list[Any]:
    shape = _shape(tensor, title)
    _check_datatype(tensor, title, COLUMN_TYPES)
    if not shape or shape[1:] not in ([], [1]):
        raise InputError(f"{title} must have shape [rows] or [rows, 1], not {shape}")
    check_batch(shape[0], model.limits)
    if tensor.binary and tensor.datatype != "BYTES":
        return list(_numbers(tensor).tolist())
    rows = _table(tensor, title, [column])
    if not all(isinstance(row, list) and len(row) == 1 for row in rows):
        raise InputError(f"{title} must hold one cell for each row")
    return [row[0] for row in rows]


def _columns(encoder: FeatureEncoder) -> Sequence[Column]:
    return encoder.columns or [_NUMBERS] * encoder.num_features


def _check_datatype(tensor: Tensor, title: str, known: tuple[str, ...]) -> None:
    if tensor.datatype not in known:
        wanted, found = ", ".join(known), quote(tensor.datatype)
        raise InputError(f"{title} must have a datatype among {wanted}, not {found}")


def _table(tensor: Tensor, title: str, columns: Sequence[Column]) -> list[Any]:
    """The rows of a tensor whose shape has been checked."""
    width = len(columns)
    rows: list[Any]
    if not tensor.binary:
        rows = _listed_rows(tensor, title, width)
    elif tensor.datatype == "BYTES":
        cells = _split(tensor, title, "cell")
        rows = list(iter(lambda: list(islice(cells, width)), []))
    else:
        rows = list(_numbers(tensor).reshape(-1, width))
    for row in checked(rows) if tensor.datatype == "BYTES" else ():
        if isinstance(row, list) and len(row) == width:
            row[:] = map(_cell, row, columns)
    return rows


def _numbers(tensor: Tensor) -> Any:
    kind = NUMBER_TYPES.get(tensor.datatype, np.dtype(bool))
    if len(tensor.binary) != (size := math.prod(tensor.shape) * kind.itemsize):
        raise InputError(
            f"{quote(tensor.name)}: {tensor.shape} of {tensor.datatype} takes {size:,} bytes, "
            f"not {len(tensor.binary):,}"
        )
    return np.frombuffer(tensor.binary, kind)


def _listed_rows(tensor: Tensor, title: str, width: int) -> list[Any]:
    data, size = tensor.data, math.prod(tensor.shape)
    if not isinstance(data, list):
        raise InputError(
            f"the data of {title} must be a list of numbers or texts, not {quote(data)}"
        )
    is_nested = bool(data) and isinstance(data[0], list)
    if len(data) != (size // width if is_nested else size):
        cell = "cell" if tensor.datatype == "BYTES" else "number"
        found = count(len(data), "row" if is_nested else cell)
        raise InputError(f"{title} has shape {tensor.shape}, and data of {found}")
    if is_nested:
        return data
    rows = [data[start : start + width] for start in range(0, len(data), width)]
    data.clear()
    return rows


def _cell(text: Any, column: Column) -> Any:
    """Undo `str`, which a client applies to every cell of a BYTES tensor."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    if not isinstance(text, str) or (column.categories and text in column.categories):
        return text
    try:
        number = float(text)
    except ValueError:
        return None if text in _MISSING else text
    # Among categories, 3.0 is the code 3 from a column of floats, and 03 is a name of its own.
    return number if column.categories is None or repr(number) == text else text


def _split(tensor: Tensor, title: str, noun: str) -> Iterator[bytes]:
    """A BYTES tensor's items. Each stands behind its length, a little-endian uint32."""
    size, binary = math.prod(tensor.shape), tensor.binary
    for index in checked(range(size)):
        end = 4 + int.from_bytes(binary[:4], "little")
        if end > len(binary):
            where = "in the middle of" if binary else "before"
            raise InputError(f"the binary data ends {where} {title}[{index}]")
        yield bytes(binary[4:end])
        binary = binary[end:]
    if binary:
        raise InputError(
            f"the binary data of {title} goes on after the shape's {count(size, noun)}"
        )


def _flatten(data: Any, depth: int) -> list[bytes]:
    if isinstance(data, str | bytes):
        return [data.encode() if isinstance(data, str) else data]
    if not isinstance(data, list) or depth == 0:
        raise InputError(f"qasm's data must be a list of texts, and holds {quote(data)}")
    checkpoint()
    return [text for item in data for text in _flatten(item, depth - 1)]
