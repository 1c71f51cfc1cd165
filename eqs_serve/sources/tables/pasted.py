"""One row as a person pastes it: from a spreadsheet, a CSV file or Python."""

import io
import re
from typing import Any

from numpy.typing import NDArray

from eqs_serve.errors import InputError, quote
from eqs_serve.sources.samples import Fault
from eqs_serve.sources.tables.columns import OpenTable
from eqs_serve.sources.tables.formats import delimited
from eqs_serve.sources.tables.formats.contract import Source
from eqs_serve.sources.tables.rows import rows_of
from eqs_serve.sources.tables.schema import Schema, TableFormat

_MAX_PASTED = 1 << 17  # characters
_NAME = "the pasted text"
_PYTHON_NONE = re.compile(r"(?<![^\s,])None(?![^\s,])")
_THOUSANDS = re.compile(r"(?<![\d.])\d{1,3},\d{3}(?!\d)")


def read_pasted(text: str, schema: Schema) -> NDArray[Any]:
    """The cells of the one row in `text`, which may have a header above it."""
    if len(text) > _MAX_PASTED:
        raise InputError(f"{_NAME} is over {_MAX_PASTED:,} characters: send the cells as features")
    if (bare := text.strip()).startswith("[") and bare.endswith("]"):  # a list, or an array
        text = " ".join(_PYTHON_NONE.sub("NaN", bare.strip("[]")).split())
    has_header = len(text.strip("\r\n").splitlines()) > 1
    stream: Any = io.BufferedReader(io.BytesIO(text.encode(errors="replace")))
    spelling = TableFormat("utf-8", header="auto" if has_header else "no")
    source = Source(_NAME, stream, schema, spelling, lambda _: None)
    table = OpenTable(source, delimited.read(source))
    if len(table.head) != 1:
        raise InputError(f"{_NAME} must hold one row, and has {len(table.head):,}")
    (row,) = rows_of(table, needs_labels=False)
    if isinstance(row, Fault):
        raise row.error
    assert row.features is not None
    # The comma in 4,500 makes one cell too many, which could pass for a label or an unused one.
    cut, cells, columns = _THOUSANDS.search(text), table.head[0].cells, schema.columns or ()
    has_spare = row.label or len(cells) > sum(column.is_used for column in columns)
    if cut and has_spare and not any(cut[0] in cell for cell in cells):
        pairs = zip(columns, row.features.tolist(), strict=False)
        is_far = any(cell == cell and column.excess(cell) for column, cell in pairs)
        if is_far or (row.label and schema.labels and row.label not in schema.labels):
            raise InputError(
                f"{_NAME} has {quote(cut[0])}, which may be one number or two: write it plainly, "
                "or part the cells with tabs"
            )
    return row.features
