"""Columns that would mislead a model, and targets that are no classes."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import spearmanr
from sklearn.tree import DecisionTreeClassifier

from eqs_serve.encoders import Column, expand
from eqs_serve.encoders.columns import column_title, is_missing
from eqs_serve.errors import InputError
from eqs_serve.sources.tables.numerals import numbers_of

_FEW_ROWS, _MANY_LABELS, _MAX_CATEGORIES, _MAX_SCREENED = 10, 20, 1000, 2000
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+|#")
# A heading that ends in one of these. "number of visits" does not.
_ID_WORDS = {"id", "idx", "index", "key", "no", "nr", "number", "row", "serial", "unnamed", "#"}
# Of whole numbers that are measured, about one pair is equal for each two that differ by 1.
_NEIGHBOURS_WITHOUT_TIES = 16


class ColumnLeftOut(str):
    """A warning that a column of the user's is not used."""

    __slots__ = ()


def screen(
    columns: tuple[Column, ...],
    cells: NDArray[Any],
    labels: list[str],
    names: tuple[str, ...] | None,
    may_drop: bool,
    task: str = "classify",
) -> tuple[tuple[Column, ...], list[str]]:
    """The columns, with identifiers out of use if `may_drop`, and warnings about them."""
    kept, warnings, (misleads, how) = list(columns), list[str](), _MISLEADING[task]
    targets = numbers_of(labels) if task == "regress" else np.unique(labels, return_inverse=True)[1]
    for index, column in enumerate(columns):
        name, title = names[index] if names else None, column_title(names, index)
        if reason := _why_identifier(column, cells[:, index], name):
            looks = f"{title} looks like an identifier, as {reason}"
            if may_drop and sum(other.is_used for other in kept) > 1:
                kept[index] = Column(is_used=False, may_be_missing=True)
                effect = "it has no influence on the answer (--identifiers keep uses it)"
                warnings.append(ColumnLeftOut(f"{looks}: {effect}"))
            else:
                warnings.append(f"{looks}, and yet the model uses it")
        elif len(columns) > 1 and misleads(column, cells[:, index], targets):
            warnings.append(f"{title} {how}")
    return tuple(kept), warnings


def _why_identifier(column: Column, cells: NDArray[Any], name: str | None) -> str | None:
    """What shows that a column only tells rows apart, or None if nothing does."""
    if column.categories is not None:
        filled, texts = sum(not is_missing(cell) for cell in cells), len(column.categories)
        is_free = texts > max(_MANY_LABELS, filled // 2) or texts >= filled >= _FEW_ROWS
        if is_free or texts > _MAX_CATEGORIES:
            return f"it has {texts:,} different texts in {len(cells):,} rows"
        return None
    values = cells.astype(np.float64) if column.is_used else np.empty(0)
    values, words = values[~np.isnan(values)], [w.lower() for w in _WORDS.findall(name or "")]
    if len(values) < _FEW_ROWS or (values != np.rint(values)).any():
        return None
    if len(distinct := np.unique(values)) > _MANY_LABELS and "id" in (*words[:1], *words[-1:]):
        return "its name says so"
    if len(distinct) < 0.8 * len(values):
        return None
    steps = np.diff(values)
    is_sorted = (steps > 0).all() or (steps < 0).all()
    if is_sorted and np.unique(steps, return_counts=True)[1].max() >= len(steps) / 3:
        return "it counts the rows"
    if len(distinct) == len(values) and (np.diff(distinct) == 1).sum() >= _NEIGHBOURS_WITHOUT_TIES:
        return "it gives each row a number of its own"
    if _ID_WORDS.intersection(words[-1:]):
        return "its name says so, and hardly a number in it repeats"
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.7])
    if values.min() >= 100_000 and high - low < 0.02 * middle:
        return "it holds long serial numbers"
    return None


def _gives_label_away(column: Column, cells: NDArray[Any], labels: NDArray[Any]) -> bool:
    """Whether a small rule on this column alone makes next to none of a constant's errors."""
    taken = np.unique(np.linspace(0, len(cells) - 1, _MAX_SCREENED).astype(np.int64))
    sizes = np.unique(labels[taken], return_counts=True)[1]
    leaves, errors = max(len(sizes), column.width), len(taken) - sizes.max()
    if not column.is_used or errors < _FEW_ROWS or 5 * leaves > len(taken):
        return False
    numbers = expand([column], cells[taken, None])
    # Ranks, since a tree works in single precision.
    ranks = np.unique(numbers, return_inverse=True)[1].reshape(numbers.shape)
    rule = DecisionTreeClassifier(max_leaf_nodes=leaves, random_state=0).fit(ranks, labels[taken])
    return bool((rule.predict(ranks) != labels[taken]).sum() <= 0.02 * errors)


def _gives_number_away(column: Column, cells: NDArray[Any], targets: NDArray[Any]) -> bool:
    """Whether it puts the rows in the targets' order, as the same number in other units does."""
    if not column.is_used or column.categories is not None or len(cells) < 2 * _FEW_ROWS:
        return False
    numbers = expand([column], cells[:, None])[:, 0]
    return bool(np.ptp(numbers) and abs(spearmanr(numbers, targets).statistic) > 0.999)


def _is_constant(column: Column, cells: NDArray[Any], targets: NDArray[Any]) -> bool:
    return column.is_used and not np.ptp(expand([column], cells[:, None]), axis=0).any()


_GIVES_AWAY = (
    "alone gives the target away: if it will not be known when you predict, leave it out with "
    "--ignore"
)
_CONSTANT = (
    "is the same in all rows, so another value in it makes no outlier, and only gets a warning. "
    "If it is the label, name it with --target"
)
_MISLEADING: dict[str, tuple[Callable[[Column, NDArray[Any], NDArray[Any]], bool], str]] = {
    "classify": (_gives_label_away, _GIVES_AWAY),
    "regress": (_gives_number_away, _GIVES_AWAY),
    "novelty": (_is_constant, _CONSTANT),
}


def check_classes(target: str, labels: list[str], noun: str = "row") -> None:
    """Refuse a target that holds measurements or names, and no classes."""
    names, sizes = np.unique(labels, return_counts=True)
    has = f"{target} has {len(names):,} different values in {len(labels):,} {noun}s"
    insist = "pass --task classify to take each value for a class"
    try:
        values = np.char.replace(names, ",", ".").astype(np.float64)
    except ValueError:
        values = np.empty(0)
    is_whole = (values == np.rint(values)).all()
    # Numbered classes are each about as common, and a measurement thins out at its ends.
    is_numbered = is_whole and sizes.min() >= max(3, sizes.mean() / 5)
    if len(values) > (_MANY_LABELS if is_whole else _MANY_LABELS // 2) and not is_numbered:
        raise InputError(
            f"{has}, so it looks like a measurement: pass --task regress to predict it as a "
            f"number, or {insist}"
        )
    if len(names) > max(_MANY_LABELS, len(labels) // 2):
        raise InputError(f"{has}, so it holds no classes: check --target, or {insist}")
