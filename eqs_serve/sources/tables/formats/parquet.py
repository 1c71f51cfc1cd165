"""Parquet, through pyarrow, a batch of rows at a time."""

import re
from collections.abc import Iterator
from typing import Any

from eqs_serve.errors import needing_extra
from eqs_serve.sources.tables.formats.contract import Sheet, Source, blaming
from eqs_serve.sources.text import Line

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
_INTERVAL = re.compile(r"interval\[.*, (left|right|both|neither)]")
_BRACKETS = {"left": ("[", ")"), "right": ("(", "]"), "both": ("[", "]"), "neither": ("(", ")")}
_BATCH_CELLS = 1 << 18


def recognizes(start: bytes, head: str) -> bool:
    return start.startswith(b"PAR1") and not start[4:5].decode("latin-1").isprintable()


def read(source: Source) -> Sheet:
    with needing_extra("tables", f"{source.name}, a Parquet file,"):
        import pyarrow.parquet

    with blaming(source.name, "Parquet"):
        file = pyarrow.parquet.ParquetFile(source.seekable())
        schema = file.schema_arrow
        # pandas stores its index last, and writes it first in any other format.
        of_pandas = schema.pandas_metadata or {}
        index = of_pandas.get("index_columns", [])
        order = sorted(range(len(schema)), key=lambda column: schema[column].name not in index)
        order = [column for column in order if not _UNNAMED_INDEX.fullmatch(schema[column].name)]
        names, types = [schema[c].name for c in order], [schema[c].type for c in order]
        by_name = {about.get("field_name"): about for about in of_pandas.get("columns", ())}
        kinds = [by_name.get(name, {}) for name in names]
    decimal = "point" if any(map(pyarrow.types.is_floating, types)) else None
    coded = {
        column
        for column, (kind, about) in enumerate(zip(types, kinds, strict=True))
        if pyarrow.types.is_dictionary(kind) or about.get("pandas_type") == "categorical"
    }
    rows = _rows(
        source, file, dict(zip(order, (k.get("numpy_type", "") for k in kinds), strict=True))
    )
    return Sheet(rows, names, decimal, categorical=coded, marks_missing=True)


def _rows(source: Source, file: Any, order: dict[int, str]) -> Iterator[Line]:
    """`order` has the columns to read, each with its type in pandas."""
    done = 0
    with blaming(source.name, "Parquet"):
        for batch in file.iter_batches(
            max(_BATCH_CELLS // max(len(order), 1), 1), use_threads=False
        ):
            columns = [[*map(source.spell, _values(batch.column(c), order[c]))] for c in order]
            for number, cells in enumerate(zip(*columns, strict=True), done + 1):
                yield Line(number, list(cells))
            done += len(batch)


def _values(column: Any, in_pandas: str) -> list[Any]:
    kind = str(column.type)
    if interval := _INTERVAL.fullmatch(in_pandas):  # as pandas writes one in any other format
        opening, closing = _BRACKETS[interval[1]]
        return [
            cell and f"{opening}{cell['left']}, {cell['right']}{closing}"
            for cell in column.to_pylist()
        ]
    if kind == "float":  # of 32 bits: the decimal that was meant, 5.1 and not 5.099999904632568
        column = column.cast("string").cast("double")
    elif kind.startswith("timestamp[ns"):  # Only pandas has a type for it.
        column = column.cast("timestamp[us]", safe=False)
    return list(column.to_pylist())
