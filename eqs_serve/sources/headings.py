"""Finding a header under any titles, and a column by its heading: for tables and manifests."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from eqs_serve.encoders.words import clean_label
from eqs_serve.sources.text import Line

MAX_TITLE_ROWS = 20


def heading_key(heading: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", clean_label(heading).casefold())


def columns_headed(cells: Sequence[str], heading: str) -> list[int]:
    """The columns with exactly this heading or, failing that, with one spelled nearly so."""
    exact = [c for c, cell in enumerate(cells) if clean_label(cell) == clean_label(heading)]
    key = heading_key(heading)
    return exact or [c for c, cell in enumerate(cells) if key and heading_key(cell) == key]


def find_header(rows: Iterable[Line], fits: Callable[[list[str]], object]) -> Line | None:
    """The first row whose cells fit, unless it is too far down to be a header."""
    return next((row for row in islice(rows, MAX_TITLE_ROWS) if fits(row.cells)), None)
