"""Which columns a model uses, and which of them would mislead it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import spearmanr
from sklearn.tree import DecisionTreeClassifier

from eqs_builder.features import identifiers
from eqs_builder.features.columns import category_sizes, rare_among, with_categories
from eqs_builder.tasks import Task
from eqs_serve.encoders import Column, expand
from eqs_serve.encoders.columns import column_title, is_missing
from eqs_serve.errors import InputError

_FEW_ROWS, _MAX_CATEGORIES, _MAX_SCREENED = 10, 1000, 2000
UNUSED = Column(is_used=False, may_be_missing=True)
_BY_NAME = "looks like an identifier, as its name says so"
_GIVES_AWAY = (
    "alone gives the target away: if it will not be known when you predict, leave it out with "
    "--ignore"
)


class ColumnLeftOut(str):
    """A warning that a column of the user's is not used."""

    __slots__ = ()


def screen(
    columns: tuple[Column, ...],
    cells: NDArray[Any],
    labels: list[str],
    names: tuple[str, ...] | None,
    may_drop: bool,
    task: Task,
) -> tuple[tuple[Column, ...], list[str]]:
    """The columns, without identifiers and rare texts if `may_drop`, and warnings about them.

    Raises:
        InputError: A column may be a row number or a measurement, and the model depends on which.
    """
    kept, reasons, targets = list(columns), {}, task.targets(labels)
    leaks = _gives_label_away if task.kind.has_classes else _gives_number_away
    for index, column in enumerate(columns):
        name = names[index] if names else None
        if column.categories is None:
            reason = _why_no_measurement(column, cells[:, index], name, task)
        else:
            kept[index], reason = _listed(column, cells[:, index], may_drop)
            if not reason and identifiers.is_named_code(column.categories, name):
                reason = _BY_NAME
        if reason:
            reasons[index] = reason
    for index, column in enumerate(kept) if may_drop else ():
        if (
            index in reasons
            or column.categories
            or not identifiers.numbers_rows(_values(column, cells[:, index]))
        ):
            continue
        others = [c for c, other in enumerate(kept) if other.is_used and c not in (index, *reasons)]
        if not others:
            continue
        numbers = expand([kept[c] for c in (index, *others)], cells[:, [index, *others]])
        if task.kind.is_supervised and identifiers.bears_on(numbers, targets):
            raise InputError(
                f"{column_title(names, index)} numbers the rows, and bears on the target. If it is "
                "a row number, leave it out with --ignore. If it is a measurement, pass "
                "--identifiers keep"
            )
        reasons[index] = "looks like an identifier, as it numbers the rows"
    warnings = list[str]()
    for index, column in enumerate(kept):
        title = column_title(names, index)
        if index in reasons and may_drop:
            kept[index] = UNUSED
            effect = "it has no influence on the answer (--identifiers keep uses it)"
            warnings.append(ColumnLeftOut(f"{title} {reasons[index]}: {effect}"))
        elif index in reasons:
            stored = ", and the bundle holds its texts" if column.categories else ""
            warnings.append(f"{title} {reasons[index]}, and yet the model uses it{stored}")
        elif (
            len(columns) > 1 and task.kind.is_supervised and leaks(column, cells[:, index], targets)
        ):
            warnings.append(f"{title} {_GIVES_AWAY}")
    return tuple(kept), warnings


def _listed(column: Column, cells: NDArray[Any], may_drop: bool) -> tuple[Column, str | None]:
    """A column of texts with the categories to keep, and any reason to think it free text."""
    sizes = category_sizes(cells)
    rare, filled = rare_among(sizes), sizes.total() - sizes[""]
    texts, common = len(sizes) - ("" in sizes), filled - sum(sizes[word] for word in rare)
    if common < filled / 10 or texts - len(rare) > _MAX_CATEGORIES:
        reason = f"looks like an identifier, as it has {texts:,} different texts in {filled:,} rows"
        return with_categories(column, sizes, set()), reason
    return with_categories(column, sizes, rare if may_drop else set()), None


def _why_no_measurement(
    column: Column, cells: NDArray[Any], name: str | None, task: Task
) -> str | None:
    values = _values(column, cells)
    is_stamp = column.is_date and column.high >= 1  # A time of day comes round again.
    if not task.kind.is_supervised and (is_stamp or identifiers.is_time_stamp(values, name)):
        return "says when a row is from, which would make every later row an outlier"
    if not column.is_date and identifiers.is_named_identifier(values, name):
        return _BY_NAME
    return None


def _values(column: Column, cells: NDArray[Any]) -> NDArray[np.float64]:
    """The numbers of a column's filled cells."""
    if not column.is_used:
        return np.empty(0)
    is_filled = ~np.isnan(cells) if cells.dtype.kind == "f" else [not is_missing(c) for c in cells]
    return expand([column], cells[is_filled, None])[:, 0]


def _gives_label_away(column: Column, cells: NDArray[Any], targets: NDArray[Any]) -> bool:
    """Whether a small rule on this column alone makes next to none of a constant's errors."""
    labels = targets.argmax(axis=1)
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
    return bool(np.ptp(numbers) and abs(spearmanr(numbers, targets[:, 0]).statistic) > 0.999)
