"""Two models' answers to the same samples: which is better, how surely, and on which of them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.encoders import FeatureEncoder, expand
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import quote
from eqs_serve.inference.chance import BY_CHANCE, p_value, standard_error
from eqs_serve.sources import Sample
from eqs_serve.sources.samples import columns_of

Part = tuple[str, NDArray[np.bool_]]  # a title, and which samples belong to it
_MAX_PARTS, _MAX_TESTED = 10, 30


def difference_of(gains: Floats, groups: NDArray[Any] | None) -> dict[str, Any]:
    """`gains` is what each sample adds to the second model's lead."""
    return {
        "difference": float(gains.mean()),
        "standard_error": standard_error(gains, groups),
        "p_value": (chance := p_value(gains, groups)),
        "is_clear": chance <= BY_CHANCE,
    }


def clear_parts(
    parts: Sequence[Part], gains: Floats, groups: NDArray[Any] | None
) -> list[dict[str, Any]]:
    """Those in which the models differ by more than chance, even among so many parts."""
    found = []
    largest = sorted(
        parts, key=lambda part: -abs(gains[part[1]].sum()) / (np.linalg.norm(gains[part[1]]) or 1)
    )
    for title, is_in in largest[:_MAX_TESTED]:
        chance = p_value(gains[is_in], None if groups is None else groups[is_in])
        if chance * len(parts) <= BY_CHANCE:
            share = float(gains[is_in].sum() / len(gains))
            found.append({"part": title, "samples": int(is_in.sum()), "difference": share})
    return found[:_MAX_PARTS]


def label_parts(truth: Sequence[str]) -> Iterator[Part]:
    labels = np.array(truth, object)
    return ((f"the label is {quote(label)}", labels == label) for label in sorted({*truth}))


def column_parts(samples: Sequence[Sample], encoder: FeatureEncoder | None) -> Iterator[Part]:
    """The rows of each category, and of each third of a column's numbers."""
    for title, column, cells in columns_of(samples, encoder):
        numbers = expand([column], cells[:, None])
        if column.categories is not None:
            for word, flags in zip(column.categories, numbers.T, strict=False):
                yield f"{title} is {quote(word) if word else 'missing'}", flags > 0
        elif column.is_used:
            values = numbers[:, 0]
            thirds = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
            for is_in in (thirds == third for third in np.unique(thirds)):
                ends = dict.fromkeys(map(column.spell, (values[is_in].min(), values[is_in].max())))
                yield f"{title} is {' to '.join(ends)}", is_in
