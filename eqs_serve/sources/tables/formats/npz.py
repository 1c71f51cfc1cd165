"""NumPy's ``.npz``, as a matrix beside its labels or as an array a column, and ``.npy``."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.errors import InputError, quote
from eqs_serve.sources.tables.formats.contract import Sheet, Source, blaming
from eqs_serve.sources.text import Line

_FEATURES = ("x", "data", "features", "inputs", "images")
_LABELS = ("y", "label", "labels", "target", "targets", "class")
_HEADINGS = ("feature_names", "columns", "column_names")
_PART = re.compile(r"_?(train|test|validation|valid|val)$|^(train|test|validation|valid|val)_")
_BLOCK_CELLS = 1 << 16
Array = NDArray[Any]


def recognizes(start: bytes, head: str) -> bool:
    first_member = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    return start.startswith(b"\x93NUMPY") or (start[:2] == b"PK" and first_member[-4:] == b".npy")


def read(source: Source) -> Sheet:
    with blaming(source.name, "NumPy arrays"):
        try:
            stored = np.load(source.seekable(), allow_pickle=False)
            if isinstance(stored, np.ndarray):
                arrays, headings, target = {"": stored}, None, None
            else:
                with stored:
                    arrays, headings, target = _choose(source, stored)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InputError(
                f"{source.name} holds Python objects, which only pickle could read: save numbers "
                "as floats, and text with .astype(str)"
            ) from None
        blocks = dict(block for key in arrays for block in _blocks(key, arrays[key]))
    if len({len(block) for block in blocks.values()}) != 1:
        lengths = ", ".join(f"{quote(key)} has {len(block):,}" for key, block in blocks.items())
        raise InputError(f"{source.name} needs arrays with one number of rows: {lengths}")
    names = []
    for key, block in blocks.items():
        is_named = headings is not None and len(headings) == block.shape[1] and key != target
        is_column = block.shape[1] == 1 and (key == target or key.lower() not in _FEATURES)
        names += headings if is_named and headings else [key * is_column] * block.shape[1]
    if target in blocks and blocks[target].shape[1] != 1:
        raise InputError(f"{source.name}: {quote(target)} must hold one label a row")
    names = ["" if re.fullmatch(r"arr_\d+", name) else name for name in names]
    column = names.index(target) if target and target in names else len(names) - 1
    return Sheet(
        _rows(source, list(blocks.values())), names, "point", None if target is None else column
    )


def _choose(
    source: Source, stored: Mapping[str, Array]
) -> tuple[dict[str, Array], list[str] | None, str | None]:
    """The arrays of the table, the headings of its matrix, and which array holds the labels."""
    keys = _of_one_part(source, list(stored))

    def find(names: tuple[str, ...]) -> str | None:
        return next((key for name in names for key in keys if key.lower() == name), None)

    matrix, target, named = find(_FEATURES), find(_LABELS), find(_HEADINGS)
    headings = (
        [source.spell(name) for name in stored[keys.pop(named)].ravel().tolist()] if named else None
    )
    if matrix and (features := stored[keys[matrix]]).ndim > 1:
        target = source.schema.target if source.schema.target in keys else target
        rest = [key for key in keys if key != matrix]
        target = target or (rest[0] if len(rest) == 1 else None)
        if unused := [key for key in rest if key != target]:
            source.notify(f"{source.name}: passed over {', '.join(map(quote, unused))}")
        return (
            {matrix: features} | ({target: stored[keys[target]]} if target else {}),
            headings,
            target,
        )
    arrays = {key: stored[stored_key] for key, stored_key in keys.items()}
    if [np.ndim(array) > 1 for array in arrays.values()] == [True, False]:
        target = list(arrays)[1]
    elif matrix and target == "y":  # coordinates, it seems
        target = find(_LABELS[1:]) or (target if len(arrays) == 2 else None)
    return arrays, headings, target


def _of_one_part(source: Source, stored: list[str]) -> dict[str, str]:
    """The keys of the wanted part and those of no part, under their names less the part's."""
    parts: dict[str, dict[str, str]] = {}
    for key in stored:
        match = _PART.search(key.lower())
        rest = key[: match.start()] + key[match.end() :] if match else key
        is_part = match and rest.lower() in (*_FEATURES, *_LABELS)
        parts.setdefault(match[0].strip("_") if match and is_part else "", {})[
            rest if is_part else key
        ] = key
    common, asked = parts.pop("", {}), source.spelling.sheet
    if not parts and asked is None:
        return common
    part = asked or (source.part if len(parts) > 1 else next(iter(parts)))
    if part not in parts:
        has = f"pass --sheet with one of {', '.join(parts)}" if parts else "it has no parts"
        raise InputError(f"{source.name} has no {quote(part)} part: {has}")
    source.notify(f"using the {part} part of {source.name}")
    return common | parts[part]


def _blocks(key: str, array: Array) -> Iterator[tuple[str, Array]]:
    """Arrays of shape (rows, columns). An image is flattened, and a record has one a field."""
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _blocks(field, array[field])
    elif array.dtype.kind not in "biufSUMm" or not (array.ndim and array.size and array.itemsize):
        raise ValueError(f"{quote(key)}, of {array.dtype} and shape {array.shape}, holds no rows")
    else:
        yield key, array.reshape(len(array), -1)


def _rows(source: Source, blocks: list[Array]) -> Iterator[Line]:
    step = max(_BLOCK_CELLS // sum(block.shape[1] for block in blocks), 1)
    for start in range(0, len(blocks[0]), step):
        pieces = [_plain(block[start : start + step]).tolist() for block in blocks]
        for number, row in enumerate(zip(*pieces, strict=True), start + 1):
            yield Line(number, [source.spell(cell) for piece in row for cell in piece])


def _plain(block: Array) -> Array:
    """A short float is the decimal that was meant: 5.1, and not 5.099999904632568."""
    is_short = block.dtype.kind == "f" and block.itemsize < 8
    return block.astype(str).astype(np.float64) if is_short else block
